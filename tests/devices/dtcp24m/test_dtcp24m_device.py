import pytest
from hypothesis import given
from hypothesis import strategies as st

from pytest_devices.devices.dtcp24m import DEVICE, protocol
from pytest_devices.devices.dtcp24m.emulator import Dtcp24mEmulator
from pytest_devices.emulation.line_faults import parse_line_fault
from pytest_devices.emulation.virtual_serial import connect
from pytest_devices.errors import (
    DevicesError,
    InvalidValueError,
    NoReplyError,
    ProtocolError,
    ReadBackError,
    StationError,
    UnitError,
)
from pytest_devices.modbus.framing import RTU
from tests.support import Scripted, needs_pty, on_pty, run_plan

PLAN, STATION = "test_plans/test_dtcp24m_eol.py", "stations/dtcp24m.toml"


def frame(text):
    data = bytes.fromhex(text)
    return RTU.encode(data[0], data[1:])


def all_registers(address):
    return frame(f"{address:02x} 03 0a 00{address:02x} 0003 1700 0000 0000")


def sensor(*devices, faults=(), seed=0, **keys):
    settings = DEVICE.settings(**keys)
    link = connect(*devices, faults=map(parse_line_fault, faults), seed=seed, echo=settings.echo)
    return DEVICE.driver(link, settings)


@pytest.mark.parametrize(
    ("register", "celsius"), [("1980", 25.5), ("FF80", -0.5), ("8000", -128), ("7FFE", 127 + 254 / 256)]
)
def test_temperature_is_read_with_its_error_code(register, celsius):
    device = Scripted(frame(f"01 03 04 {register} 0000"))
    assert sensor(device, address=1).temperature() == celsius
    assert device.requests == [bytes.fromhex("01 03 0002 0002 65CB")]


@pytest.mark.parametrize(
    ("registers", "words"),
    [
        ("7FFF 0002", "not connected"),
        ("7FFF 0003", "wired wrongly"),
        ("7FFF 0004", "shorted"),
        ("7FFF 0005", "supply is unstable"),
        ("7FFF 0006", "too slowly"),
        ("7FFF 0009", r"undocumented error \(error code 9\)"),
        ("7FFF 0000", "marked invalid"),
        ("1980 0002", "not connected"),
    ],
)
def test_each_error_is_put_in_words(registers, words):
    with pytest.raises(UnitError, match=words):
        sensor(Scripted(frame(f"01 03 04 {registers}")), address=1).temperature()


def test_start_up_is_waited_out_but_not_for_ever():
    driver = sensor(Dtcp24mEmulator(startup_seconds=3))
    assert driver.temperature() == 23
    assert driver.link.clock.now() < 3.1
    with pytest.raises(UnitError, match="after 2 s: the sensor is still starting up"):
        sensor(Dtcp24mEmulator(startup_seconds=3), startup_timeout=2).temperature()


@given(st.integers(0, 0xFFFF), st.integers(0, 7))
def test_readings_round_trip(word, code):
    reading = protocol.decode_reading(word, code)
    if code or word == 0x7FFF:
        assert reading.celsius is None
    else:
        assert protocol.encode_temperature(reading.celsius) == word


def test_address_0_finds_the_sensor():
    device = Scripted(frame("81 03 0a 5581 0003 1700 0000 0000"))  # only the low byte is the address
    driver = sensor(device)
    assert driver.identify() == {"address": "129", "type": "3"}
    assert device.requests == [frame("00 03 0000 0005")]


@pytest.mark.parametrize("answers_from", [1, 17])
def test_the_move_may_be_answered_from_either_address(answers_from):
    device = Scripted(all_registers(1), frame(f"{answers_from:02x} 06 0000 0011"), all_registers(17))
    sensor(device).set_address(17)
    assert device.requests[1:] == [frame("01 06 0000 0011"), frame("11 03 0000 0005")]


@pytest.mark.parametrize(
    "fault", ["drop@2", "corrupt@2", "late@2", "power_cut@2", "drop@3", "double", "echo"]
)
def test_the_move_survives(fault):
    emulator = Dtcp24mEmulator()
    driver = sensor(emulator, faults=[fault])
    driver.set_address(17)
    assert (emulator.address, driver.identity["address"], emulator.broadcast_writes) == (17, "17", 0)


def test_an_address_that_does_not_stick_fails_the_unit():
    emulator = Dtcp24mEmulator()
    emulator.stores_address = False
    with pytest.raises(ReadBackError, match="acknowledged address 17, but does not answer there"):
        sensor(emulator).set_address(17)


@pytest.mark.parametrize("echo", [True, False])
def test_a_lone_echo_is_no_move(echo):
    with pytest.raises(NoReplyError):
        sensor(Scripted(), faults=["echo"], address=1, echo=echo).set_address(17)


@pytest.mark.parametrize("address", [0, 248, "17"])
def test_a_bad_address_is_refused(address):
    with pytest.raises(InvalidValueError, match="from 1 to 247"):
        sensor(Scripted()).set_address(address)


@pytest.mark.parametrize("second", [1, 2])
def test_two_sensors_that_collide_are_left_alone(second):
    emulators = Dtcp24mEmulator(1), Dtcp24mEmulator(second)
    with pytest.raises(ProtocolError, match="connect only one"):
        sensor(*emulators).set_address(17)
    assert [(each.address, each.broadcast_writes) for each in emulators] == [(1, 0), (second, 0)]


def test_two_sensors_that_answer_in_turn_are_left_alone():
    device = Scripted([(0.004, all_registers(1)), (0.04, all_registers(2))])
    with pytest.raises(StationError, match="from addresses 1 and 2"):
        sensor(device).set_address(17)
    assert len(device.requests) == 1


def test_on_a_shared_bus_only_a_free_address_is_given():
    emulators = Dtcp24mEmulator(1), Dtcp24mEmulator(2)
    driver = sensor(*emulators, address=1)
    with pytest.raises(StationError, match="another device has address 2"):
        driver.set_address(2)
    driver.set_address(3)
    assert [each.address for each in emulators] == [3, 2]


def test_scan():
    other_product, shown = Dtcp24mEmulator(9), []
    other_product.device_type = 2
    driver = sensor(Dtcp24mEmulator(3), other_product, Dtcp24mEmulator(247), faults=["corrupt@3"])
    assert driver.scan(progress=lambda *counts: shown.append(counts)) == [3, 247]
    assert shown[-1] == (247, 247)
    with pytest.raises(ProtocolError, match="Two devices may share address 5"):
        sensor(Dtcp24mEmulator(5), Dtcp24mEmulator(5)).scan([5])


@pytest.mark.parametrize(
    ("request_text", "reply"),
    [
        ("00 03 0000 0005", "81 03 0a 0081 0003 ff80 0000 0000"),
        ("81 03 0002 0002", "81 03 04 ff80 0000"),
        ("81 03 0004 0002", "81 83 02"),
        ("81 04 0000 0001", "81 84 01"),
        ("81 06 0000 0011", "81 06 0000 0011"),
        ("00 06 0000 0011", "81 06 0000 0011"),
        ("81 06 0000 0000", "81 86 03"),
        ("81 06 0001 0003", "81 86 02"),
    ],
)
def test_emulator_replies(request_text, reply):
    [output] = Dtcp24mEmulator(0x81, -0.5).receive(frame(request_text), 1.0)
    assert output.data == frame(reply)


@pytest.mark.parametrize(("pause", "replies"), [(0.5, 1), (1.5, 0)])
def test_a_pause_of_over_one_character_ends_a_packet(pause, replies):
    emulator, request = Dtcp24mEmulator(), frame("01 03 0000 0001")
    emulator.receive(request[:4], 1.0)
    assert len(emulator.receive(request[4:], 1.0 + (4 + pause) * emulator.byte_time)) == replies


def passes(faults, seed):
    """The plan's calls. Whatever they return must be true."""
    emulator = Dtcp24mEmulator()
    driver = sensor(emulator, faults=faults, seed=seed)
    try:
        assert (driver.find(), driver.device_type(), driver.temperature()) == (1, 3, 23)
        driver.set_address(17)
        assert (driver.identify()["address"], emulator.address) == ("17", 17)
    except DevicesError:
        return False
    finally:
        assert emulator.broadcast_writes == 0
    return True


def test_good_units_pass_on_a_poor_line():
    assert sum(passes(["drop=0.01", "corrupt=0.01"], seed) for seed in range(300)) >= 297


def test_nothing_is_misread_on_a_terrible_line():
    names = ("drop", "corrupt", "split", "late", "double", "noise", "echo", "power_cut")
    assert 0 < sum(passes([f"{name}=0.2" for name in names], seed) for seed in range(100)) < 100


def test_plan(tmp_path):
    run = run_plan(tmp_path, PLAN, STATION)
    assert run.outcome == "pass", run.output
    assert run.values == {"device_type": 3, "temperature": 23, "address": 17}
    assert run.steps["test_display"] == "skipped"


def test_a_faulty_sensor_gets_no_address(tmp_path):
    run = run_plan(tmp_path, PLAN, STATION, "--station-fault=dtcp24m:probe_shorted")
    assert run.outcome == "fail"
    assert "shorted" in run.record["reason"]
    assert not [entry for entry in run.trace if entry["meaning"].startswith("write")]


@needs_pty
def test_plan_in_real_time(tmp_path):
    emulator = Dtcp24mEmulator(200)
    with on_pty(emulator) as port:
        run = run_plan(tmp_path, PLAN, STATION, f"--station-port=dtcp24m={port}")
    assert (run.outcome, emulator.address) == ("pass", 17), run.output


def test_regression_suite(tmp_path):
    run = run_plan(tmp_path, "test_plans/regression/test_dtcp24m.py", STATION)
    assert set(run.steps.values()) == {"pass"}, run.output
