import math
from datetime import UTC, datetime

import pytest

from pytest_devices import (
    CanEmulator,
    Frame,
    InvalidValueError,
    NoReplyError,
    Output,
    PortError,
    ProtocolError,
    ReadBackError,
    UnitError,
)
from pytest_devices.devices import awp300 as family
from pytest_devices.devices.awp300 import Awp300, NotNowError, Reading, Register, Series
from pytest_devices.devices.awp300.emulator import Awp300Emulator, Awp300EmulatorSettings, EmulatedGauge
from pytest_devices.emulation.line_faults import parse_line_fault
from pytest_devices.emulation.virtual_can import connect


class Script(CanEmulator):
    """Answers each frame with the next literal replies, each written as IDENTIFIER#DATA."""

    def __init__(self, *replies):
        self.replies, self.requests = list(replies), []

    def receive(self, data, now):
        self.requests.append(f"{data.id:03X}#{'R' if data.remote else data.data.hex().upper()}")
        replies = [reply.split("#") for reply in (self.replies.pop(0) if self.replies else "").split()]
        return [Output(now, Frame(int(id_, 16), bytes.fromhex(data))) for id_, data in replies]


def scripted(*replies):
    script = Script(*replies)
    return Awp300(connect(script)), script


def emulated(*faults, seed=0, **table):
    bus = Awp300Emulator(Awp300EmulatorSettings(**table))
    return Awp300(connect(bus, faults=map(parse_line_fault, faults), seed=seed)), bus


@pytest.mark.parametrize(
    ("call", "sent", "reply", "result"),
    [
        (lambda d: d.serial_number(5), "04400001", "04021234", 0x1234),
        (lambda d: d.serial_number(5), "04400001", "0402123400000000", 0x1234),
        (lambda d: d.date_of_manufacture(5), "42400101", "420453BB3480", datetime(2014, 7, 8, tzinfo=UTC)),
        (lambda d: d.versions(5), "04400202", "040400010102", (1, 258)),
        (lambda d: d.device_id(5), "04400601", "04020005", 5),
        (lambda d: d.error_count(5), "04400701", "04020009", 9),
        (lambda d: d.immersion_depth(5), "04C00201", "04020032", 50),
        (lambda d: d.cable_length(5), "04C00B01", "0402012C", 300),
        (lambda d: d.reading(5).sample, "R", "04068CC400010005", -29500),
        (lambda d: d.write(5, 0xC002, 50), "06C0020032", "06C0020032", None),
        (lambda d: d.write_multiple(5, 0xC000, [0x1234, 5]), "10C0000212340005", "10C00002", None),
        (lambda d: d.write_32(5, 0xC010, 0x01020304), "43C01001020304", "43C01001020304", None),
        (lambda d: d.execute_config(5), "0680000000", "0680000000", None),
        (lambda d: d.clear_config(5), "0680010000", "0680010000", None),
        (lambda d: d.adjust_min_max(5), "0680020000", "0680020000", None),
        (lambda d: d.reset_error_count(5), "0680050000", "0680050000", None),
        (lambda d: d.prepare_for_calibration(5), "0680060000", "0680060000", None),
        (lambda d: d.factory_reset(5), "0680070000", "0680070000", None),
    ],
)
def test_literal_frames(call, sent, reply, result):
    driver, script = scripted(f"0A0#{reply}")
    assert call(driver) == result
    assert script.requests == [f"005#{sent}"]


@pytest.mark.parametrize(
    ("code", "name"),
    {
        0x01: "IllegalFunctionError",
        0x02: "IllegalAddressError",
        0x03: "IllegalValueError",
        0x04: "DeviceFailureError",
        0x05: "AcknowledgeError",
        0x06: "BusyError",
        0x08: "MemoryParityError",
        0x40: "NotSupportedError",
        0x41: "ReadOnlyError",
        0x42: "WriteOnlyError",
        0x43: "RangeError",
        0x44: "NotNowError",
        0x45: "InvalidDeviceIdError",
        0x77: "GaugeRefusedError",
    }.items(),
)
def test_each_exception_code_has_its_error(code, name):
    with pytest.raises(family.GaugeRefusedError, match=f"exception 0x{code:02X}") as caught:
        scripted(f"020#84{code:02X}")[0].serial_number(1)
    assert (caught.type, caught.value.code) == (getattr(family, name), code)


@pytest.mark.parametrize("code", ["06", "44"])
def test_adjusting_too_early_has_two_codes(code):
    with pytest.raises(NotNowError):
        scripted(f"020#86{code}")[0].adjust_min_max(1)


def test_adjusting_waits_for_a_config_that_is_still_running():
    driver, script = scripted("020#0680000000", "020#8644", "020#040400010001", "020#0680020000")
    driver.execute_config(1)
    driver.adjust_min_max(1)
    assert script.requests.count("001#0680020000") == 2


@pytest.mark.parametrize("identifier", ["680", "020"], ids=["old", "new"])
def test_an_id_is_acknowledged_from_either_identifier(identifier):
    driver, script = scripted(f"000#9045 {identifier}#10C00002", "020#04021234", "020#040400010007")
    assert driver.assign_ids([0x1234]) == {0x1234: 1}
    assert script.requests == ["01F#10C0000212340001", "001#04400001", "001#04400202"]
    assert (driver.identity["firmware"], driver.link.clock.now() < 0.01) == ("7", True)


@pytest.mark.parametrize(
    ("reply", "named"),
    [
        ("040#04021234", "gauge 1 was asked"),
        ("020#040412341234", "wrong function, register or count"),
        ("020#0680000000", "wrong function, register or count"),
        ("020#040212", r"04 02 12.*no AWP-300 reply"),
    ],
)
def test_the_wrong_reply_is_rejected_and_named(reply, named):
    with pytest.raises(ProtocolError, match=named):
        scripted(reply)[0].request(1, bytes.fromhex("04400001"))


def test_the_echo_of_a_write_is_no_acknowledgement():
    driver = Awp300(connect(Script(), faults=[parse_line_fault("echo")]))
    with pytest.raises(NoReplyError):
        driver.write(1, Register.IMMERSION_DEPTH, 50)


@pytest.mark.parametrize("fault", ["double", "late=0.3", "noise", "corrupt", "split", "echo", "drop=0.2"])
def test_no_line_fault_gives_a_wrong_value(fault):
    right = 0
    for seed in range(20):
        driver, _ = emulated(fault, "double=0.3", seed=seed, serials=[777], ids=[3])
        for read, truth in [(driver.serial_number, 777), (driver.device_id, 3), (driver.error_count, 0)] * 2:
            try:
                assert read(3) == truth
                right += 1
            except (NoReplyError, ProtocolError):
                pass
    assert right >= 100


def test_a_doubled_reply_is_not_discovered_as_a_gauge():
    driver, _ = emulated("double", serials=[777], ids=[3])
    driver.error_count(3)
    assert driver.discover().serials == [777]


def test_a_reset_is_never_repeated_and_is_waited_out():
    driver, script = scripted("", "", "020#040400010001", "020#04021234")
    driver.reset(1)
    assert [request for request in script.requests if "#06" in request] == ["001#0680040000"]
    assert not script.replies


@pytest.mark.parametrize(
    "call",
    [
        lambda d: d.serial_number(0),
        lambda d: d.serial_number(31),
        lambda d: d.clear_config(0),
        lambda d: d.read(1, 0x4000, 4),
        lambda d: d.write(1, 0xC002, 65536),
        lambda d: d.write_multiple(1, 0xC000, [1, 2, 3]),
        lambda d: d.set_immersion_depth(1, 9),
        lambda d: d.set_cable_length(1, -1),
        lambda d: d.discover(31),
        lambda d: d.assign_ids(range(31)),
        lambda d: d.assign_ids([5, 5]),
        lambda d: d.assign_ids([65536]),
        lambda d: d.sample(10, 0),
    ],
)
def test_bad_values_are_refused_before_anything_is_sent(call):
    driver, script = scripted()
    with pytest.raises(InvalidValueError):
        call(driver)
    driver.link.drain()
    assert (script.requests, driver.link.clock.now()) == ([], 0)


def test_a_write_that_does_not_stick_fails():
    driver, bus = emulated(serials=[1], ids=[1])
    bus.gauges[0].forgets = {Register.CABLE_LENGTH}
    with pytest.raises(ReadBackError, match="cable length 0, not the 300"):
        driver.set_cable_length(1, 300)


def test_a_dead_bus_is_the_stations_fault():
    with pytest.raises(PortError, match="bus is dead"):
        scripted()[0].identify()
    driver, bus = emulated(serials=[1], ids=[1])
    assert driver.ids == [1]
    bus.gauges[0].dead = True
    with pytest.raises(PortError, match="bus is dead"):
        driver.sample(50, 3)


def test_identify_changes_nothing_and_names_a_collision():
    driver, bus = emulated(serials=[96, 64, 95])
    assert driver.identify() == {"serial": "64, 95, 96"}
    assert [gauge.device_id for gauge in bus.gauges] == [0, 0, 0]
    with pytest.raises(UnitError, match=r"found: 9\..*identifier 0x0A0.*ID 5.*leaves 5"):
        emulated(serials=[5, 69, 9])[0].identify()


@pytest.mark.parametrize(
    ("serials", "ids"),
    [
        pytest.param([5, 69, 133], [0, 0, 0], id="64 apart"),
        pytest.param([10, 20, 30], [2, 2, 2], id="duplicate IDs"),
        pytest.param([10, 20, 30], [3, 1, 2], id="shuffled IDs"),
        pytest.param([66, 129, 192], [0, 0, 0], id="sources that become IDs"),
    ],
)
def test_known_serials_resolve_any_bus(serials, ids):
    driver, bus = emulated(serials=serials, ids=ids)
    driver.assign_ids(reversed(serials))
    assert [gauge.device_id for gauge in bus.gauges] == [1, 2, 3]
    assert (driver.discover(3).serials, driver.strangers) == (serials, [])


def test_a_serial_that_is_not_on_the_bus_is_named():
    with pytest.raises(ReadBackError, match="serial number 8 does not answer to ID 2"):
        emulated(serials=[7])[0].assign_ids([7, 8])


@pytest.mark.parametrize(("serial", "source"), [(40, 40), (64, 0), (66, 2)])
def test_a_gauge_without_an_id_is_a_stranger(serial, source):
    driver, _ = emulated(serials=[1, 2, serial])
    driver.assign_ids([1, 2])
    driver.sample(50, 3)
    assert driver.strangers == [source]


def test_two_gauges_that_take_turns_under_one_id_are_noticed():
    first, second = EmulatedGauge(1, 1), EmulatedGauge(2, 1)
    answer = second.receive
    second.receive = lambda frame, now: answer(frame, now + 0.001)
    driver = Awp300(connect(first, second))
    driver.sample(50, 5)
    assert driver.strangers == [1]


def test_thirty_gauges_at_the_ceiling():
    driver, _ = emulated(gauges=30)
    driver.assign_ids(driver.discover(30).serials)
    sampling = driver.sample(82, 20)
    assert (sampling.missed, sampling.rate) == (0, pytest.approx(82))
    assert [len(series.samples) for series in sampling.series.values()] == [20] * 30
    with pytest.raises(InvalidValueError, match="ceiling is 82"):
        driver.sample(83, 1)


def test_missed_replies_are_counted_for_each_gauge():
    driver, bus = emulated(serials=[1, 2], ids=[1, 2])
    bus.gauges[1].answers_scans = 0.5
    assert [series.missed for series in driver.sample(100, 10).series.values()] == [0, 5]
    bus.gauges[1].answers_scans = 0
    with pytest.raises(NoReplyError, match="no sample from gauge 2"):
        driver.scan()


def test_doubled_frames_hide_no_missed_reply():
    driver, bus = emulated("double", serials=[1, 2], ids=[1, 2])
    bus.gauges[1].answers_scans = 0.5
    assert [series.missed for series in driver.sample(100, 10).series.values()] == [0, 5]


def test_a_steady_gauge_whose_replies_are_held_up_misses_nothing():
    driver, _ = emulated("split=0.5", serials=[1, 2], ids=[1, 2], amplitude=0, noise=0)
    assert driver.sample(200, 20).missed == 0


def test_an_adapters_latency_costs_no_scans():
    driver, _ = emulated("split", serials=[1, 2], ids=[1, 2])
    sampling = driver.sample(200, 20)
    assert (sampling.missed, sampling.rate, driver.strangers) == (0, pytest.approx(200), [])


def test_noise_is_measured_beneath_the_wave():
    series = emulated(serials=[1], ids=[1], noise=100)[0].sample(100, 400).series[1]
    assert max(series.samples) > 7500
    assert (series.noise, series.mean) == (pytest.approx(100, rel=0.15), pytest.approx(0, abs=50))
    assert math.isnan(Series([Reading(1, 0, 0)], 0).noise)
