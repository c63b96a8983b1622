"""The driver on a bad line, judged by what the emulator truly holds."""

import pytest

from pytest_devices.devices.da07 import DEVICE
from pytest_devices.errors import ConfigError, NoReplyError, PortError, ProtocolError, ReplyError, UnitError
from pytest_devices.ports.trace import Trace
from tests.devices.da07.da07_support import SMALL, driver_for, emulator, frame, replies
from tests.support import Scripted

WANTED = {"name": "COLD ROOM 1", "update_interval": 30, "local_ip": "192.168.2.18"}
EVERY_FAULT = [f"{name}=0.04" for name in ("drop", "corrupt", "split", "late", "double", "noise")]


def commission(station, *faults, **options):
    """What the plan does and judges."""
    driver = driver_for(station, *faults, **options)
    before = driver.snapshot()
    driver.set_clock()
    after = driver.write_settings(**WANTED)
    return abs(after.clock_error) <= 3 and len(before.compare(after)) == len(WANTED)


def holds_what_was_wanted(station):
    changed = {"name": b"COLD ROOM 1     ", "update_interval": 30, "local_ip": bytes([192, 168, 2, 18])}
    return station.memory.settings == station.initial_memory.settings | changed


@pytest.mark.parametrize("faults", [["drop=0.01", "corrupt=0.01"], EVERY_FAULT], ids=["one in 100", "all"])
def test_hundreds_of_frames_come_right(faults):
    clean = driver_for(emulator(variant="07C", pods=16)).snapshot()
    for seed in range(8):
        snapshot = driver_for(emulator(variant="07C", pods=16), *faults, seed=seed).snapshot()
        assert (snapshot.compare(clean), snapshot.device_types) == ([], clean.device_types)


def test_good_units_pass_with_one_reply_in_a_hundred_lost_or_corrupted():
    for seed in range(50):
        station = emulator(**SMALL)
        assert commission(station, "drop=0.01", "corrupt=0.01", seed=seed)
        assert holds_what_was_wanted(station)


@pytest.mark.parametrize("fault", ["split", "double", "noise", "late=0.3", "power_cut@20", "power_cut@75"])
def test_faults_that_cost_only_time(fault):
    station = emulator(**SMALL)
    assert commission(station, fault)
    assert holds_what_was_wanted(station)


# The plan itself judges the others, which are values that a station arrives with, and a
# clock's rate, which shows only over the time that a whole station's snapshot takes.
MISBEHAVIOURS = [each for each in DEVICE.faults if not each.name.endswith(("_mac", "_subnet", "fast_clock"))]


@pytest.mark.parametrize("fault", MISBEHAVIOURS, ids=lambda fault: fault.name)
def test_no_defect_passes(fault):
    station = emulator(**SMALL)
    fault.apply(station)
    try:
        passed = commission(station)
    except UnitError:
        passed = False
    assert not passed


def test_an_adapter_that_echoes():
    assert commission(emulator(**SMALL), "echo", echo=True)
    with pytest.raises(ConfigError, match="echo = true"):
        commission(emulator(**SMALL), "echo")


def test_a_pulled_cable_is_the_stations_fault():
    with pytest.raises(PortError):
        commission(emulator(**SMALL), "unplug@30")


@pytest.mark.parametrize(
    ("reply", "error", "words"),
    [
        (None, NoReplyError, "power"),
        (b"~A000701100A1E100800\r", ProtocolError, "bad checksum: 7E 41 30"),
        ([(0.1 * at, b"0") for at in range(30)], ProtocolError, "no whole frame"),
        (b"~Z20A\r", ReplyError, "no refresh came"),
    ],
    ids=["silence", "checksum", "drip", "only idle frames"],
)
def test_one_deadline_holds(reply, error, words):
    driver = driver_for(Scripted(*[reply] * 2000))
    with pytest.raises(error, match=words):
        driver.snapshot()
    assert driver.link.clock.now() < 8


def test_a_refresh_that_never_ends():
    endless = [[(0.4, frame(f"A{1 + index % 2:02X}0100x\t"))] for index in range(500)]
    driver = driver_for(Scripted(replies()[0], *endless))
    with pytest.raises(ProtocolError, match="refresh_timeout"):
        driver.snapshot()
    assert driver.link.clock.now() < 182


@pytest.mark.parametrize("victim", [b"~ABF\r", b"~Z109\r", b"~Z20A\r"])
@pytest.mark.parametrize("instead", [b"", b"~Z!00\r"], ids=["lost", "damaged"])
def test_a_frame_on_its_way_to_the_station(victim, instead):
    station, swaps = emulator(**SMALL), {victim: instead}
    hear = station.receive
    station.receive = lambda data, now: hear(swaps.pop(data, data), now)
    clean = driver_for(emulator(**SMALL)).snapshot()
    assert (driver_for(station).snapshot().compare(clean), swaps) == ([], {})


def test_a_slow_station_is_not_hurried_into_skipping():
    class Slow(type(emulator())):
        def receive(self, data, now):
            return [type(each)(each.at + 0.6, each.data) for each in super().receive(data, now)]

    clean = driver_for(emulator(**SMALL)).snapshot()
    assert driver_for(Slow(emulator(**SMALL).table)).snapshot().compare(clean) == []


def test_a_clean_snapshot_waits_for_nothing_but_the_wire():
    trace, entries = Trace(), []
    trace.listeners.append(entries.append)
    driver = driver_for(emulator(), trace=trace)
    driver.snapshot()
    assert {entry["kind"] for entry in entries} == {"tx", "rx", "input"}
    sent = sum(len(bytes.fromhex(entry.get("hex", ""))) for entry in entries)
    assert driver.link.clock.now() <= sent * 10 / 9600
