"""End of line for a bus of AWP-300 wave gauges: number them, configure them and check their samples."""

from types import SimpleNamespace

import pytest

from pytest_devices import ConfigError
from pytest_devices.devices.awp300 import FULL_SCALE, scan_ceiling


@pytest.fixture(scope="module")
def job(params):
    """Every param, checked before a gauge is changed."""
    count = params.integer("gauges", low=1, high=30)
    listed = params.texts("gauge_serials", default=None)
    return SimpleNamespace(
        count=count,
        serials=serial_numbers(listed, count) if listed else None,
        scan_serials=params.flag("scan_serials", default=False),
        depth=params.integer("immersion_depth", default=None, low=10, high=100),
        cable=params.integer("cable_length", default=None, low=0, high=65535),
        reset_errors=params.flag("reset_error_count", default=False),
        rate=params.number("scan_rate", default=50, low=1, high=scan_ceiling(count)),
        scans=params.integer("scans", default=20, low=3),
        max_missed=params.number("max_missed_percent", default=20, low=0, high=50),
        max_errors=params.integer("max_errors", default=0, low=0),
        max_noise=params.number("max_noise", default=None, low=0),
        min_span=params.integer("min_span", default=0, low=0),
        status=params.integer("good_status", default=None, low=0, high=65535),
        done=set(),
    )


def needs(job, step):
    """A dry run leaves out the irreversible steps, and what follows them would blame good gauges."""
    if step not in job.done:
        pytest.skip(f"the gauges have not been {step}")


def serial_numbers(texts, count):
    numbers = {int(text) for text in texts if text.strip().isdecimal() and int(text) <= 65535}
    if not len(numbers) == len(texts) == count:
        raise ConfigError(
            f"The gauges' serial numbers were given as {', '.join(texts)}. "
            f"Give {count} different numbers from 0 to 65535, one for each gauge."
        )
    return sorted(numbers)


@pytest.mark.optional
def test_scan_serials(job, operator):
    """Scan the gauges' labels"""
    if not job.scan_serials:
        pytest.skip("the param scan_serials is off")
    labels = [operator.scan(f"Scan gauge {n + 1} of {job.count}") for n in range(job.count)]
    job.serials = serial_numbers(labels, job.count)


def test_discover(awp300, job, measure):
    """Find the gauges"""
    if job.serials:  # with these known, gauges that collide can still be given their IDs
        census = awp300.discover()
        assert set(census.serials) <= set(job.serials), f"A gauge is not among those listed. {census}"
        return
    census = awp300.discover(expected=job.count)
    assert not census.collisions, f"{census} Give all serial numbers in the param gauge_serials."
    measure("serials found", ", ".join(map(str, census.serials)))
    measure("gauges found", len(census.gauges), equals=job.count)
    assert len(set(census.serials)) == len(census.serials), f"Two gauges share a serial number. {census}"
    job.serials = census.serials


@pytest.mark.irreversible
def test_assign_ids(awp300, job, unit):
    """Give the gauges their IDs"""
    ids = awp300.assign_ids(job.serials)
    unit.info["gauges"] = [{"serial": serial, "id": gauge} for serial, gauge in ids.items()]
    if blank := [serial for serial in ids if serial in (0, 0xFFFF)]:
        unit.warn(f"The serial number {blank[0]} may be blank memory. Compare it with the gauge's label.")
    job.done.add("numbered")


def test_read_back(awp300, job, measure):
    """Read the IDs back"""
    needs(job, "numbered")
    census = awp300.discover(expected=job.count)
    assert not census.collisions, f"Another gauge is on the bus. {census}"
    assert census.serials == job.serials, f"Expected the serial numbers {job.serials}. {census}"
    for gauge, serial in enumerate(job.serials, 1):
        measure(f"gauge {gauge} serial", awp300.serial_number(gauge), equals=serial)
        measure(f"gauge {gauge} firmware", awp300.versions(gauge)[1])
        measure(f"gauge {gauge} ID", awp300.device_id(gauge), equals=gauge)


@pytest.mark.irreversible
def test_configure(awp300, job):
    """Configure the gauges for their probes"""
    awp300.clear_config()
    for gauge in awp300.ids:
        if job.depth is not None:
            awp300.set_immersion_depth(gauge, job.depth)
        if job.cable is not None:
            awp300.set_cable_length(gauge, job.cable)
    awp300.execute_config()
    awp300.adjust_min_max()
    if job.reset_errors:
        awp300.reset_error_count()
    job.done.add("configured")


def test_scan(awp300, job, measure, unit):
    """Sample the water level"""
    needs(job, "configured")
    seen = {}
    for gauge, series in awp300.sample(job.rate, job.scans).series.items():
        name = f"gauge {gauge}"
        measure(f"{name} missed", 100 * series.missed / job.scans, high=job.max_missed, unit="%")
        # The gauge clamps its output, so a sample at full scale is no reading.
        measure(f"{name} samples", series.samples, low=1 - FULL_SCALE, high=FULL_SCALE - 1, unit="counts")
        measure(f"{name} mean", round(series.mean, 1), unit="counts")
        measure(f"{name} noise", round(series.noise, 1), high=job.max_noise, unit="counts")
        measure(f"{name} status", series.statuses, equals=job.status)
        seen[gauge] = series.samples

    if not all(map(span, seen.values())):  # a quiet gauge gets longer to show that it is alive
        for gauge, series in awp300.sample(job.rate, max(job.scans, 100)).series.items():
            seen[gauge] += series.samples
    # The maker promises no noise, so only another gauge can show that there was something to see.
    least = max(job.min_span, int(any(map(span, seen.values()))))
    for gauge, samples in seen.items():
        measure(f"gauge {gauge} span", span(samples), low=least or None, unit="counts")
    if not least:
        unit.warn("No sample changed, so a frozen gauge would pass. Stir the water, or set min_span.")


def span(samples):
    return max(samples, default=0) - min(samples, default=0)


def test_error_counts(awp300, job, measure):
    """Check the error counts"""
    needs(job, "configured")
    for gauge in awp300.ids:
        measure(f"gauge {gauge} errors", awp300.error_count(gauge), high=job.max_errors)


def test_no_other_gauge(awp300, job):
    """Check that no other gauge has answered"""
    needs(job, "numbered")
    assert not awp300.strangers, (
        f"Another gauge answered, from source {awp300.strangers}. Take it off the bus."
    )
