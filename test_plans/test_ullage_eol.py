"""Stand-alone ullage sensor: check its transducers, set its clock, and run the pump."""

from datetime import date
from types import SimpleNamespace

import pytest

BLANK_SERIALS = (0, 0xFFFF, 0xFFFFFFFF)


@pytest.fixture(scope="module", autouse=True)
def limits(params):
    """Read before anything is sent. Without its limits, a value is recorded and not judged."""
    return SimpleNamespace(
        pressure=(params.number("pressure_low", default=None), params.number("pressure_high", default=None)),
        offset=params.number("max_offset", default=None, low=0),
        difference_error=params.number("max_difference_error", default=None, low=0),
        pump_rise=params.number("min_pump_rise", default=None, low=0),
    )


def test_identify(ullage, unit):
    """Identify the sensor"""
    ullage.make_readable()
    serial = int(ullage.identify()["serial"])
    assert serial not in BLANK_SERIALS, "The sensor has no serial number."
    unit.serial = serial


def test_pressures(ullage, limits, measure):
    """Check both transducers with the pump at rest"""
    pressures = ullage.pressures()
    ambient, inside = pressures.ambient.to("mbar"), pressures.ullage.to("mbar")
    difference = pressures.difference.to("mbar")
    measure("ambient_pressure", ambient, *limits.pressure, unit="mbar")
    measure("ullage_pressure", inside, *limits.pressure, unit="mbar")
    measure("offset", abs(difference), high=limits.offset, unit="mbar")
    error = round(abs(difference - (ambient - inside)), 3)
    measure("difference_error", error, high=limits.difference_error, unit="mbar")


def test_clock(ullage, measure):
    """Set the date and time, and see the clock run"""
    ullage.set_time()
    ullage.set_date()
    measure("clock_runs", ullage.clock_runs(), equals=True)
    measure("clock_error", ullage.clock_error(), low=-5, high=5, unit="s")


def test_pump(ullage, limits, station, measure):
    """Run a pump cycle"""
    rest = ullage.pressures().difference.to("mbar")
    started = station.now()
    samples = ullage.run_pump_cycle()
    measure("pump_cycle", round(station.now() - started, 1), unit="s")
    rise = round(max(abs(each.difference.to("mbar") - rest) for each in samples), 3)
    measure("pump_rise", rise, low=limits.pump_rise, unit="mbar")


def test_no_fault(ullage, measure):
    """Check that the sensor reports no fault and has not restarted"""
    measure("fault", ullage.fault() or "none", equals="none")
    # A restart clears the date, and stops the pump just as the end of its cycle does.
    assert isinstance(ullage.day(), date), "The sensor restarted during the test. Check its supply."
