"""The AWP-300 against its Digital Wave Height Gauge Command Protocol, issue 0.6.

Most tests need IDs. Only a factory reset takes an ID away again, so giving them is destructive.
"""

import itertools
import statistics
from datetime import UTC, datetime

import pytest

from pytest_devices import InvalidValueError, NoReplyError
from pytest_devices.devices.awp300 import (
    FULL_SCALE,
    IllegalAddressError,
    IllegalFunctionError,
    IllegalValueError,
    InvalidDeviceIdError,
    NotNowError,
    RangeError,
    ReadOnlyError,
    Register,
    WriteOnlyError,
    scan_ceiling,
)

pytestmark = pytest.mark.regression
DEPTHS = range(10, 101)


@pytest.fixture(scope="module")
def count(params):
    return params.integer("gauges", default=1, low=1, high=30)


def numbering(awp300, count, *, assign):
    """The serial numbers by ID. None if a gauge has no ID, unless IDs may be assigned."""
    census = awp300.discover(expected=count)
    assert not census.collisions, str(census)
    held = awp300.read_all(Register.DEVICE_ID)
    if all(1 <= each.source <= 30 and held.get(each.source) == (each.source,) for each in census.gauges):
        return {each.source: each.serial for each in census.gauges}
    return {gauge: serial for serial, gauge in awp300.assign_ids(census.serials).items()} if assign else None


@pytest.fixture(scope="module")
def serials_by_id(awp300, count, pytestconfig):
    return numbering(awp300, count, assign=pytestconfig.getoption("--station-destructive")) or pytest.skip(
        "a gauge has no ID, and would keep one. Pass --station-destructive, or run the plan first"
    )


@pytest.fixture
def gauge(awp300, serials_by_id):
    """The lowest ID. Its settings are put back afterwards."""
    gauge = min(serials_by_id)
    depth, cable = awp300.immersion_depth(gauge), awp300.cable_length(gauge)
    yield gauge
    if awp300.cable_length(gauge) != cable:
        awp300.set_cable_length(gauge, cable)
    if awp300.immersion_depth(gauge) != depth and depth in DEPTHS:
        awp300.set_immersion_depth(gauge, depth)


@pytest.fixture
def restorable_depth(awp300, gauge):
    if (depth := awp300.immersion_depth(gauge)) not in DEPTHS:
        pytest.skip(f"the depth is {depth}, which is out of range and could not be put back")


@pytest.fixture
def free_id(serials_by_id):
    free = sorted(set(range(1, 31)) - set(serials_by_id))
    return free[-1] if free else pytest.skip("all 30 IDs are in use")


def id_request(serial, gauge):
    return bytes.fromhex(f"10 C0 00 02 {serial:04X} {gauge:04X}")


def test_discovery(awp300, count):
    """3.1: every gauge gives its serial number to a multicast, whether or not it has an ID"""
    census = awp300.discover(expected=count)
    assert not census.collisions, str(census)
    assert len(census.gauges) >= count, str(census)


def test_multicast_exception(awp300):
    """2.4, 2.4.1: each gauge refuses an unknown function with the top bit set, and code 1"""
    assert set(awp300.multicast(bytes.fromhex("03 40 00 01")).values()) == {bytes.fromhex("83 01")}


@pytest.mark.destructive
def test_numbering(awp300, count):
    """3.1: gauges take the IDs that they are given"""
    for gauge, serial in numbering(awp300, count, assign=True).items():
        assert awp300.serial_number(gauge) == serial


def test_multicast_reaches_numbered_gauges(awp300, serials_by_id):
    """2.1, 3: every gauge answers the multicast address, from its own ID"""
    assert awp300.read_all(Register.SERIAL_NUMBER) == {key: (value,) for key, value in serials_by_id.items()}


def test_unicast_reaches_one_gauge(awp300, serials_by_id):
    """2.1: each ID reaches its own gauge"""
    assert {gauge: awp300.serial_number(gauge) for gauge in serials_by_id} == serials_by_id


def test_unused_id_is_silent(awp300, gauge, free_id):
    """2.1: nobody answers an ID that nobody holds"""
    with pytest.raises(NoReplyError):
        awp300.request(free_id, bytes.fromhex("04 40 00 01"))
    assert awp300.device_id(gauge) == gauge  # so the silence was not a dead bus


def test_read_layout(awp300, gauge):
    """2.1, 2.5.1: a read gives a byte count and big-endian values"""
    assert awp300.request(gauge, bytes.fromhex("04 40 06 01")) == bytes((4, 2, 0, gauge))


def test_three_registers_in_one_read(awp300, gauge):
    """2.3.1.1: sample, status and ID come in one reply"""
    assert awp300.read(gauge, Register.DATA_SAMPLE, 3)[2] == gauge


def test_versions(awp300, gauge):
    """2.3, Table 4: the versions read the same alone and together"""
    alone = awp300.read(gauge, Register.BOOTLOADER_VERSION) + awp300.read(gauge, Register.APPLICATION_VERSION)
    assert awp300.versions(gauge) == alone


def test_date_of_manufacture(awp300, gauge):
    """2.3, Table 4, 2.5.4: the date of manufacture is a 32-bit Unix time"""
    assert datetime(2000, 1, 1, tzinfo=UTC) < awp300.date_of_manufacture(gauge) < awp300.link.wall_time()


def test_holding_registers_mirror_inputs(awp300, gauge, serials_by_id):
    """2.3.1: serial number and ID read the same as input and as holding registers"""
    assert awp300.read(gauge, Register.HOLDING_SERIAL_NUMBER, 2) == (serials_by_id[gauge], gauge)


@pytest.mark.parametrize("percent", [10, 100])
def test_immersion_depth(awp300, gauge, restorable_depth, percent):
    """2.3, Table 5, 2.5.2: the immersion depth takes 10 to 100, and the write is echoed"""
    request = bytes((0x06, 0xC0, 0x02, 0, percent))
    assert awp300.request(gauge, request) == request
    assert awp300.immersion_depth(gauge) == percent


@pytest.mark.parametrize("percent", [9, 101])
def test_immersion_depth_range(awp300, gauge, restorable_depth, percent):
    """2.4.1: a depth out of range gives exception 0x43 and changes nothing"""
    before = awp300.immersion_depth(gauge)
    with pytest.raises(RangeError):
        awp300.write(gauge, Register.IMMERSION_DEPTH, percent)
    assert awp300.immersion_depth(gauge) == before


def test_cable_length(awp300, gauge):
    """2.3, Table 5, 2.5.3: Write Multiple Registers sets the cable length and echoes the count"""
    assert awp300.request(gauge, bytes.fromhex("10 C0 0B 01 01 2C")) == bytes.fromhex("10 C0 0B 01")
    assert awp300.cable_length(gauge) == 300


def test_id_can_be_changed(awp300, gauge, serials_by_id, free_id):
    """2.3.1.2.2, 3.1: the gauge whose serial number matches takes the ID, and the others refuse"""
    serial = serials_by_id[gauge]
    try:
        replies = awp300.multicast(id_request(serial, free_id))
        assert awp300.serial_number(free_id) == serial
    finally:
        awp300.multicast(id_request(serial, gauge))
    assert sorted(reply.hex() for reply in replies.values()) == ["10c00002"] + ["9045"] * (
        len(serials_by_id) - 1
    )
    assert awp300.serial_number(gauge) == serial


def test_id_needs_the_right_serial(awp300, gauge, serials_by_id):
    """2.4.1: an ID with another serial number gives exception 0x45"""
    with pytest.raises(InvalidDeviceIdError):
        awp300.write_multiple(gauge, Register.HOLDING_SERIAL_NUMBER, [serials_by_id[gauge] ^ 1, gauge])
    assert awp300.serial_number(gauge) == serials_by_id[gauge]


def test_id_needs_a_serial(awp300, gauge):
    """2.4.1: an ID with no serial number gives exception 0x45"""
    with pytest.raises(InvalidDeviceIdError):
        awp300.write(gauge, Register.HOLDING_DEVICE_ID, gauge)


@pytest.mark.destructive
@pytest.mark.parametrize("reserved", [0, 31])
def test_reserved_ids(awp300, gauge, serials_by_id, reserved):
    """2.1: the master's and the multicast address are refused as IDs"""
    try:
        with pytest.raises((RangeError, InvalidDeviceIdError)):
            awp300.request(gauge, id_request(serials_by_id[gauge], reserved))
    finally:
        awp300.multicast(id_request(serials_by_id[gauge], gauge))


@pytest.mark.parametrize(
    ("request_hex", "error"),
    [
        pytest.param("03 40 00 01", IllegalFunctionError, id="unknown function"),
        pytest.param("04 40 FF 01", IllegalAddressError, id="unknown register"),
        pytest.param("04 40 07 02", IllegalAddressError, id="past the last register"),
        pytest.param("04 40 04 04", IllegalValueError, id="reading four registers"),
        pytest.param("10 C0 00 03 00 00 00 00", IllegalValueError, id="writing three registers"),
        pytest.param("42 40 01 02", IllegalValueError, id="reading two 32-bit registers"),
        pytest.param("06 40 04 00 00", ReadOnlyError, id="writing an input register"),
        pytest.param("04 80 00 01", WriteOnlyError, id="reading an action register"),
    ],
)
def test_exceptions(awp300, gauge, request_hex, error):
    """2.4.1: a bad request gives its exception code"""
    with pytest.raises(error):
        awp300.request(gauge, bytes.fromhex(request_hex))


def test_write_32_to_unknown_register(awp300, gauge):
    """2.5.5: Write Single 32-bit Register is a known function, which checks its address"""
    with pytest.raises(IllegalAddressError):
        awp300.write_32(gauge, 0xC0FF, 0)


def test_remote_frame_to_one_gauge(awp300, gauge):
    """3: a remote frame to an ID gives that gauge's sample"""
    assert awp300.reading(gauge).status == awp300.read(gauge, Register.DATA_STATUS)[0]


def test_scan(awp300, serials_by_id):
    """3: a multicast remote frame gives a sample from every gauge"""
    assert sorted(awp300.scan()) == sorted(serials_by_id)


def test_scan_order(awp300, serials_by_id):
    """3: gauges answer a scan in the order of their IDs"""
    series = awp300.sample(rate=20, scans=5).series
    arrivals = [
        statistics.median(each.time for each in series[key].readings) for key in sorted(serials_by_id)
    ]
    assert arrivals == sorted(arrivals)


def test_scan_at_the_ceiling(awp300, serials_by_id):
    """3: no reply is lost at the highest scan rate, and a higher one is refused"""
    ceiling = scan_ceiling(max(serials_by_id))
    assert awp300.sample(rate=ceiling, scans=40).missed == 0
    with pytest.raises(InvalidValueError):
        awp300.sample(rate=ceiling + 1, scans=40)


def test_update_rate(awp300, gauge, serials_by_id):
    """3: above 200 scans a second, samples repeat"""
    if scan_ceiling(max(serials_by_id)) < 400:
        pytest.skip("this bus cannot be scanned at 400 a second")
    samples = awp300.sample(rate=400, scans=40).series[gauge].samples
    assert any(first == second for first, second in itertools.pairwise(samples))


@pytest.mark.destructive
def test_adjust_needs_config(awp300, gauge):
    """2.3, Table 3: Adjust Min/Max is refused after Clear Config"""
    awp300.clear_config(gauge)
    with pytest.raises(NotNowError):
        awp300.adjust_min_max(gauge)


@pytest.mark.destructive
def test_reset_error_count(awp300, gauge):
    """2.3, Table 3: Reset Sample Error Count leaves zero"""
    awp300.reset_error_count(gauge)
    assert awp300.error_count(gauge) == 0


@pytest.mark.destructive
def test_prepare_for_calibration(awp300, gauge):
    """2.3, Table 3: Prepare For Calibration is accepted and leaves the gauge on the bus"""
    awp300.prepare_for_calibration(gauge)
    assert awp300.device_id(gauge) == gauge


@pytest.mark.destructive
def test_reset(awp300, gauge, serials_by_id):
    """2.3, Table 3; 3: a gauge comes back from Reset Sensor with its ID"""
    awp300.reset(gauge)
    assert awp300.serial_number(gauge) == serials_by_id[gauge]


@pytest.mark.destructive
def test_factory_reset(awp300, gauge, serials_by_id):
    """2.3, Table 3: Factory Reset restores the defaults and keeps the serial number"""
    depths = []
    for percent in (33, 66):
        awp300.set_immersion_depth(gauge, percent)
        awp300.factory_reset(gauge)
        awp300.multicast(id_request(serials_by_id[gauge], gauge))
        depths.append(awp300.immersion_depth(gauge))
    assert depths[0] == depths[1]
    assert awp300.serial_number(gauge) == serials_by_id[gauge]


@pytest.mark.destructive
def test_configuration(awp300, serials_by_id):
    """3.1; 2.3, Table 3: after Clear Config, Execute Config and Adjust Min/Max, samples are within range"""
    awp300.clear_config()
    awp300.execute_config()
    awp300.adjust_min_max()
    readings = awp300.scan()
    assert all(abs(readings[gauge].sample) <= FULL_SCALE for gauge in serials_by_id)
