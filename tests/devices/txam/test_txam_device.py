import contextlib
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pytest_devices.devices.txam import (
    DEVICE,
    BatchTimer,
    CyclesPerMinute,
    GallonsPerDay,
    OnOffTimer,
    PumpConfiguration,
    QuartsPerDay,
    Readings,
    VariableSpeed,
    programs,
    protocol,
)
from pytest_devices.devices.txam.emulator import EmulatorSettings, TxamEmulator
from pytest_devices.emulation.line_faults import parse_line_fault
from pytest_devices.emulation.virtual_serial import connect
from pytest_devices.errors import DevicesError, InvalidValueError, ReadBackError, UnitError
from pytest_devices.modbus.framing import RTU
from tests.support import Scripted, needs_pty, on_pty, run_plan

PLAN, STATION = "test_plans/test_txam_eol.py", "stations/txam.toml"
IDLE = "01 02 01 0c"


def frame(text):
    data = bytes.fromhex(text)
    return RTU.encode(data[0], data[1:])


def scripted(*replies):
    """A driver that has read the status once, and the device that then gives `replies`."""
    device = Scripted(*map(frame, (IDLE, *replies)))
    txam = DEVICE.driver(connect(device), DEVICE.settings())
    txam.status()
    device.requests.clear()
    return txam, device


def emulated(*faults, seed=0, **table):
    pump = TxamEmulator(settings=EmulatorSettings(**{"startup_seconds": 0, **table}))
    for fault in DEVICE.faults:
        if fault.name in faults:
            fault.apply(pump)
    line_faults = filter(None, map(parse_line_fault, faults))
    return DEVICE.driver(connect(pump, faults=line_faults, seed=seed), DEVICE.settings()), pump


def started(program, **table):
    """An emulator that was started at time 0."""
    pump = TxamEmulator(settings=EmulatorSettings(running=True, **table))
    pump.timer_type, pump.parameters = program.timer_type, programs.encode_parameters(program)
    pump.power_on(0)
    return pump


@pytest.mark.parametrize(
    ("program", "timer_type", "parameters"),
    [
        (CyclesPerMinute(2, 5), "0000", "0205"),
        (CyclesPerMinute(6, 5), "0000", "0605"),
        (CyclesPerMinute(7, 5), "0000", "0705"),
        (CyclesPerMinute(10, 3), "0000", "0a03"),
        (CyclesPerMinute(3, 1), "0000", "0301"),
        (CyclesPerMinute(4, 4), "0000", "0404"),
        (OnOffTimer(on_seconds=0.5, off_seconds=120), "0001", "f001"),
        (QuartsPerDay(17), "0002", "0011"),
        (GallonsPerDay(24), "0003", "0018"),
        (VariableSpeed(0), "0004", "0000"),
        (BatchTimer(days=28, quarts=100), "0005", "1c64"),
    ],
    ids=str,
)
def test_programs_on_the_wire(program, timer_type, parameters):
    writes = f"01 06 0000 {timer_type}", f"01 06 0001 {parameters}"
    held = f"01 03 04 {timer_type} {parameters}"
    txam, device = scripted(writes[0], held, writes[1], held, held)
    txam.set_program(program)
    assert txam.program() == program
    assert device.requests[0:3:2] == [frame(write) for write in writes]
    pump = TxamEmulator()
    requests = [*writes, "01 03 0000 0002"]
    replies = [pump.receive(frame(request), now)[0].data for now, request in enumerate(requests)]
    assert replies == [frame(reply) for reply in (*writes, held)]


@pytest.mark.parametrize(
    ("make", "problem"),
    [
        (lambda: CyclesPerMinute(11, 5), "cycles must be from 1 to 10 in steps of 1, not 11"),
        (lambda: CyclesPerMinute(1, 6), "seconds must be from 1 to 5"),
        (lambda: OnOffTimer(on_seconds=90.5, off_seconds=1), "from 0.5 to 90 in steps of 0.5"),
        (lambda: OnOffTimer(on_seconds=1, off_seconds=1.2), "off_seconds must be from 0.5 to 120"),
        (lambda: QuartsPerDay(0), "from 1 to 24"),
        (lambda: GallonsPerDay(math.nan), "not nan"),
        (lambda: VariableSpeed("5"), "not '5'"),
        (lambda: BatchTimer(29, 1), "days must be from 1 to 28"),
        (lambda: emulated()[0].set_program(2), "not a program"),
        (lambda: emulated()[0].adjust(QuartsPerDay(2)), "is in CyclesPerMinute mode"),
    ],
)
def test_values_out_of_range_are_refused(make, problem):
    with pytest.raises(InvalidValueError, match=problem):
        make()


@given(st.integers(0, 5), st.integers(0, 0xFFFF))
def test_any_word_clamps_to_a_program_that_round_trips(timer_type, word):
    clamped = programs.clamp_parameters(timer_type, word)
    assert programs.encode_parameters(programs.decode_program(timer_type, clamped)) == clamped
    assert (programs.decode_program(timer_type, word) is None) == (word != clamped)
    assert programs.decode_program(timer_type + 6, word) is None


@given(st.integers(0, 255), st.lists(st.integers(0, 1024), min_size=4, max_size=4), st.integers(0, 0xFFFF))
def test_readings_round_trip(battery, counts, word):
    configuration = protocol.encode_configuration(protocol.decode_configuration(word))
    assert configuration & ~word == 0
    registers = [battery, counts[0], word, counts[1], configuration, *counts[2:], word]
    assert protocol.encode_readings(protocol.decode_readings(registers)) == registers


def test_readings_with_the_figures_of_notes_1_to_3():
    reply = "01 04 10 00c0 0189 2823 00a4 12a4 01ec 0334 0003"  # 192, 393, 164, 492 and 820 counts
    txam, device = scripted(reply)
    configuration = PumpConfiguration(0.375, 0.75, "Woodpecker", True, False, True)
    assert txam.readings() == Readings(11.52, -2, 40, 35, (4, 12, 20), configuration, 3)
    assert txam.identity == {"address": "1", "firmware": "3"}
    pump = TxamEmulator(
        settings=EmulatorSettings(
            battery_volts=11.52, temperature_c=-2, loops_ma=(4, 12, 20), **vars(configuration)
        )
    )
    assert device.requests == [frame("01 04 0000 0008")]
    assert pump.receive(device.requests[0], 1)[0].data == frame(reply)


def test_status_bits():
    assert [str(scripted(f"01 02 01 {1 << bit:02x}")[0].status()) for bit in range(8)] == [
        "temperature sensor fault",
        "run requested",
        "initialised",
        "battery ok",
        "temperature inhibit",
        "voltage cutback",
        "fuse blown",
        "bad mode",
    ]


def test_the_run_coil_is_address_0_and_may_take_a_moment():
    txam, device = scripted("01 05 0000 ff00", IDLE, IDLE, "01 02 01 0e")
    assert txam.start().run_requested
    assert device.requests[0] == bytes.fromhex("01 05 0000 FF00 8C3A")


def test_the_worked_frame_of_note_4_does_not_start_the_pump():
    pump, worked = TxamEmulator(), bytes.fromhex("01 05 00 01 FF 00 DD FA")
    assert pump.receive(worked, 1)[0].data == worked
    assert not pump.run_requested


@pytest.mark.parametrize("fault", ["mode_not_stored", "parameters_not_stored", "high_byte_lost"])
def test_a_program_that_does_not_stick_fails_the_unit(fault):
    with pytest.raises(ReadBackError, match=r"acknowledged BatchTimer\(days=3, quarts=9\), but holds"):
        emulated(fault)[0].set_program(BatchTimer(3, 9))


def test_identify_changes_nothing():
    txam, pump = emulated(running=True)
    assert txam.identify()["firmware"] == "3"
    assert pump.run_requested


@pytest.mark.parametrize(
    "faults",
    [
        (),
        ("drop@1", "drop@2", "drop@3"),
        ("power_cut@1",),
        ("late",),
        ("echo", "power_cut@1"),
        ("ignores_stop",),
    ],
    ids=str,
)
def test_make_safe_stops_the_pump(faults):
    txam, pump = emulated(*faults, running=True)
    txam.make_safe()
    assert not pump.run_requested
    assert (pump.timer_type, pump.parameters) == (0, 0x0205)


@pytest.mark.parametrize("faults", [("drop",), ("corrupt",), ("drop", "echo"), ("no_controller",)], ids=str)
def test_make_safe_without_proof_still_stops_it_and_says_so(faults):
    txam, pump = emulated(*faults, running=True)
    with pytest.raises(UnitError, match="may still be running"):
        txam.make_safe()
    assert not pump.run_requested
    assert txam.link.clock.now() < 30


def test_make_safe_sends_the_stop_first_even_when_a_reply_is_owed():
    txam, device = scripted()
    with pytest.raises(UnitError):
        txam.start()
    device.requests.clear()
    device.replies = [frame("01 05 0000 0000"), frame(IDLE)]
    txam.make_safe()
    assert device.requests == [bytes.fromhex("01 05 0000 0000 CDCA"), frame("01 02 0000 0008")]


@pytest.mark.parametrize(
    ("program", "speeds"),
    [
        (CyclesPerMinute(6, 5), {4.9: 10, 5.1: 0, 10.1: 10}),
        (OnOffTimer(on_seconds=1.5, off_seconds=3), {1.4: 10, 1.6: 0, 4.4: 0, 4.6: 10}),
        (VariableSpeed(3), {1.9: 10, 2.1: 3}),
        (VariableSpeed(0), {1: 0}),
        # A quarter-inch plunger at 33 RPM pumps 40.4 quarts a day if it never rests.
        (QuartsPerDay(20), {29: 10, 30: 0, 61: 10}),
        (GallonsPerDay(5), {29: 10, 30: 0}),
        (BatchTimer(days=14, quarts=1), {2100: 10, 2200: 0, 86_401: 0, 2 * 86_400 + 1: 10}),
    ],
    ids=str,
)
def test_motor_timing(program, speeds):
    pump = started(program)
    assert {at: pump.motor_speed(at) for at in speeds} == speeds


def test_less_than_a_second_a_minute_is_not_pumped():
    assert started(QuartsPerDay(1), plunger_inches=0.5).motor_speed(0.1) == 0


def test_a_low_battery_stops_the_motor_until_it_recovers():
    pump, speeds = started(VariableSpeed(6), voltage_cutback=True), []
    for now, pump.battery_volts in enumerate([12.6, 11.4, 10.8, 12.6], 10):
        speeds.append(pump.motor_speed(now))
    assert speeds == [6, 3, 0, 10]


@pytest.mark.parametrize(("enabled", "speeds"), [(True, [10, 0, 0, 10]), (False, [10] * 4)])
def test_temperature_inhibit_has_two_set_points(enabled, speeds):
    pump = started(VariableSpeed(10), temperature_shutdown=enabled)
    for pump.temperature_c, speed in zip([38, 41, 38, 34], speeds, strict=True):
        assert pump.motor_speed(5) == speed
        assert pump.read("discrete_inputs", 4, 1, 5)[0] == (speed == 0)


def passes(faults, seed):
    """The plan's calls. Whatever they return must be true, and a pump that is called safe must be off."""
    txam, pump = emulated(*faults, seed=seed, startup_seconds=0.25)
    passed = False
    with contextlib.suppress(DevicesError):
        try:
            txam.wait_until_ready()
            assert txam.readings().loops_ma == (8, 12, 16)
            for program in (QuartsPerDay(7), GallonsPerDay(17), CyclesPerMinute(6, 5)):
                txam.set_program(program)
                assert programs.decode_program(pump.timer_type, pump.parameters) == program
            txam.start()
            assert pump.run_requested
        finally:
            txam.make_safe()
            assert not pump.run_requested
        passed = True
    return passed


def test_good_units_pass_on_a_poor_line():
    assert sum(passes(["drop=0.01", "corrupt=0.01"], seed) for seed in range(200)) >= 198


def test_nothing_is_misread_on_a_terrible_line():
    names = ("drop", "corrupt", "split", "late", "double", "noise", "echo", "power_cut")
    assert 0 < sum(passes([f"{name}=0.15" for name in names], seed) for seed in range(60)) < 60


def test_plan(tmp_path):
    run = run_plan(tmp_path, PLAN, STATION)
    assert run.outcome == "pass", run.output
    assert [run.values[name] for name in ("battery", "temperature", "loop_3")] == [12.78, 23, 16]


@needs_pty
def test_plan_in_real_time(tmp_path):
    pump = TxamEmulator(settings=EmulatorSettings(running=True))
    with on_pty(pump) as port:
        run = run_plan(tmp_path, PLAN, STATION, f"--station-port=txam={port}")
    assert run.outcome == "pass", run.output
    assert (pump.run_requested, pump.starts, len(pump.modes_set), pump.parameters) == (False, 1, 6, 0x0205)


def test_a_failed_unit_gets_its_program_back(tmp_path):
    run = run_plan(tmp_path, PLAN, STATION, "--station-fault=txam:ignores_start")
    sent = [bytes.fromhex(entry["hex"]) for entry in run.trace if entry["kind"] == "tx"]
    last_parameters = [each for each in sent if each[1:4] == bytes.fromhex("06 00 01")][-1]
    assert (run.outcome, last_parameters) == ("fail", frame("01 06 00 01 02 05"))


def test_a_pump_that_will_not_stop_fails_and_is_stopped_anyway(tmp_path):
    run = run_plan(tmp_path, PLAN, STATION, "--station-fault=txam:ignores_stop")
    assert (run.outcome, run.steps["test_start_and_stop"]) == ("fail", "fail")
    last_reply = [entry for entry in run.trace if entry["kind"] == "rx"][-1]
    assert bytes.fromhex(last_reply["hex"]) == frame(IDLE)


def test_regression_suite(tmp_path):
    run = run_plan(tmp_path, "test_plans/regression/test_txam.py", STATION)
    assert set(run.steps.values()) == {"pass"}, run.output


def test_a_reading_at_full_scale_fails_whatever_the_limits(tmp_path):
    (tmp_path / "station.toml").write_text(
        '[devices.txam]\nport = "emulated"\n'
        'faults = ["battery_reads_high", "probe_shorted", "loop_2_saturated"]\n'
        "[params]\nbattery_high_v = 16\ntemperature_high_c = 85\n"
    )
    run = run_plan(tmp_path, "test_plans/test_txam_eol.py", tmp_path / "station.toml", "--station-continue")
    failed = [name for name, outcome in run.steps.items() if outcome == "fail"]
    assert failed == ["test_battery", "test_temperature", "test_loops"], run.output
