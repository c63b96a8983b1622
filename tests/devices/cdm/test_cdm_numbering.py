"""Every way to put one number in two units, or to lock in the wrong model or style."""

import contextlib
import itertools

import pytest

from pytest_devices import (
    ConfigError,
    DevicesError,
    NoReplyError,
    NotWrittenError,
    ReadBackError,
    RefusedError,
    StationError,
)
from pytest_devices.devices.cdm import SerialBits, Style
from pytest_devices.devices.cdm.emulator import Module
from pytest_devices.emulation.machine import Output
from tests.devices.cdm.cdm_support import FRESH, answer, at_sentence, bench, drive, programmed, sealed, spy
from tests.support import Scripted

BEFORE = answer(b"S:_;S:_;h:0B;H:A")
AFTER = answer(b"S:123;S:123;h:0B;H:A;S:123")
EITHER_WAY = pytest.mark.parametrize("adapter", [False, True], ids=["port", "bus"])
SILENCED = pytest.mark.parametrize("style", [Style.LASER, Style.GSM])


def fault_at_the_write(fault, style):
    """A programmed unit on its own port, where the fault strikes the exchange that carries the number."""
    cdm, device = bench()
    requests = []
    spy(device, lambda data, now: requests.append(data))
    cdm.write_product("LASER-2", style)
    cdm.write_serial(1000)
    return programmed(f"{fault}@{len(requests)}", style=style)


def lose_replies(module, lost):
    broadcast, count = module.broadcast, itertools.count()
    module.broadcast = lambda text: None if next(count) in lost else broadcast(text)


def in_doubt(cdm, kind):
    with pytest.raises(kind) as caught:
        cdm.write_serial(1000)
    assert not isinstance(caught.value, NotWrittenError)


def test_literal_write():
    device = Scripted(FRESH, BEFORE, AFTER)
    cdm = drive(device)
    cdm.write_serial(4227)
    assert device.requests[2] == sealed(b"h~0B;S=123;S?;h?;H?;S?") + b"\r"
    assert cdm.identity["serial"] == "4227"


@EITHER_WAY
@pytest.mark.parametrize("style", Style)
def test_every_style(style, adapter):
    cdm, device = programmed(style=style, adapter=adapter)
    cdm.write_serial(1000)
    assert (device.unit.serial, device.unit.model, device.unit.style) == (1000, "LASER-2", style)


@SILENCED
def test_the_proof_fits_a_sentence_with_the_longest_number_and_leaves_the_count_alone(style):
    cdm, device = programmed(style=style)
    cdm.write_serial(2**30 + 5)
    assert (cdm.serial, device.unit.serial) == (2**30 + 5,) * 2
    assert device.unit.memory.raw("sequence") == b"\xff"


@SILENCED
def test_a_silenced_unit_that_stores_another_number_gives_no_proof(style):
    cdm, device = programmed(style=style)
    device.unit.memory.dead_cells = {11}
    in_doubt(cdm, NoReplyError)
    assert (cdm.serial, device.unit.serial) == (None, 1023)


@SILENCED
@pytest.mark.parametrize("baudrate", [1200, 2400, 4800, 115200])
def test_a_port_too_slow_for_the_proof_is_refused_before_any_write(style, baudrate):
    cdm, device = bench()
    cdm.write_port_mode(baudrate=baudrate)
    if baudrate < 4800:
        with pytest.raises(ConfigError, match="4800 baud or more"):
            cdm.write_product("A", style)
        assert device.unit.model == "N/A"
    cdm.write_style(style)
    with pytest.raises(NotWrittenError) if baudrate < 4800 else contextlib.nullcontext():
        cdm.write_serial(1000)
    assert device.unit.serial == (None if baudrate < 4800 else 1000)


@SILENCED
@pytest.mark.parametrize("unknown", [b"F1=", b"~", b"s?"])
def test_firmware_that_could_give_no_proof_stays_fresh(style, unknown):
    cdm, device = programmed(style=style)
    receive = device.receive
    device.receive = lambda data, now: [] if unknown in data else receive(data, now)
    with pytest.raises(NotWrittenError, match="could not prove"):
        cdm.write_serial(1000)
    assert device.unit.serial is None


@EITHER_WAY
def test_a_laser_unit_is_never_locked_with_its_echo_on(adapter):
    cdm, device = bench(adapter=adapter)
    cdm.write_style("laser")
    device.unit.memory.dead_cells = {0x1F}
    with pytest.raises(NotWrittenError, match="echo"):
        cdm.write_serial(1000)
    device.unit.memory.dead_cells = set()
    cdm.write_serial(1000)
    assert not device.unit.memory.number("port_mode") & SerialBits.ECHO


def test_an_echo_a_banner_or_an_old_reply_proves_nothing():
    echo = sealed(b"h~0B;S=Fe;S?;h?;H?;S?") + b"\rControl/Data Virgin 1, 1.1.105 2014-10-19\r\n"
    device = Scripted(FRESH, BEFORE, echo + BEFORE, *[BEFORE] * 20)
    in_doubt(drive(device), NoReplyError)
    assert sum(b"S=" in each for each in device.requests) == 1


def test_a_lost_reply_from_a_unit_that_falls_silent_leaves_doubt():
    cdm, device = fault_at_the_write("drop", Style.LASER)
    in_doubt(cdm, NoReplyError)
    assert device.unit.serial == 1000


@pytest.mark.parametrize(
    ("fault", "style"), [("late", Style.LASER), ("drop", Style.SERIAL), ("power_cut", Style.LASER)]
)
def test_an_outcome_that_can_be_learnt_is(fault, style):
    cdm, device = fault_at_the_write(fault, style)
    cdm.write_serial(1000)
    assert device.unit.serial == cdm.serial == 1000


def test_on_the_bus_a_lost_reply_is_asked_for_again():
    cdm, device = programmed(neighbours=[Module(5, Style.LASER)], adapter=True)
    broadcast = device.unit.broadcast

    def lose_one(text):
        if "S:Fe" in text:
            device.unit.broadcast = broadcast
        else:
            broadcast(text)

    device.unit.broadcast = lose_one
    cdm.write_serial(1000)
    assert cdm.serial == 1000


def test_firmware_that_cannot_test_its_style_is_still_numbered():
    cdm, device = programmed(style=Style.SERIAL)
    receive = device.receive
    device.receive = lambda data, now: [] if b"~" in data else receive(data, now)
    cdm.write_serial(1000)
    assert device.unit.serial == 1000


@EITHER_WAY
def test_only_a_unit_proven_fresh_releases_its_number(adapter):
    cdm, device = programmed(adapter=adapter)
    device.unit.memory.dead_cells = set(range(8, 12))
    with pytest.raises(NotWrittenError) as caught:
        cdm.write_serial(1000)
    assert caught.value.number == 1000


@EITHER_WAY
def test_a_half_written_number_is_named(adapter):
    cdm, device = programmed(adapter=adapter, style=Style.LASER if adapter else Style.SERIAL)
    device.unit.memory.dead_cells = {11}
    in_doubt(cdm, ReadBackError)
    assert cdm.serial == device.unit.serial == 1023


def test_a_half_written_number_is_named_on_the_bus_though_its_reply_is_lost():
    cdm, device = programmed(adapter=True, neighbours=[Module(5, Style.LASER)], residents=(5,))
    device.unit.memory.dead_cells = {11}
    at_sentence(device, b"S=", lambda: lose_replies(device.unit, [0]))
    in_doubt(cdm, ReadBackError)
    assert cdm.serial == device.unit.serial == 1023


@EITHER_WAY
def test_settings_lost_after_their_read_back_are_not_locked_in(adapter):
    cdm, device = programmed(adapter=adapter)
    device.unit.memory.set_text("model", "N/A")
    with pytest.raises(NotWrittenError, match="N/A"):
        cdm.write_serial(1000)
    assert device.unit.serial is None


def test_a_failed_write_that_the_plan_ignored_is_not_locked_in():
    cdm, device = bench()
    device.unit.memory.dead_cells = {0x16}
    with pytest.raises(ReadBackError):
        cdm.write_style("laser")
    with pytest.raises(NotWrittenError):
        cdm.write_serial(1000)
    assert device.unit.serial is None


@EITHER_WAY
def test_settings_lost_at_the_last_moment_are_not_locked_in(adapter):
    cdm, device = programmed(adapter=adapter)

    def initialise_again(data, now):
        if b"S=" in data:
            device.unit.memory.data[0x20] = 0xFF
            device.unit.memory.initialise()

    spy(device, initialise_again)
    in_doubt(cdm, ReadBackError)
    assert device.unit.serial is None


def test_a_unit_swapped_in_after_a_lost_reply_does_not_get_the_number_too():
    device = Scripted(FRESH, BEFORE, None, FRESH, answer(b"S:_;h:00;H:N/A"))
    in_doubt(drive(device), ReadBackError)
    assert sum(b"S=" in each for each in device.requests) == 1


def test_a_numbered_unit_is_refused():
    cdm, device = bench(unit=Module(5))
    in_doubt(cdm, RefusedError)
    with pytest.raises(RefusedError, match="locks its model"):
        cdm.write_model("A")
    assert device.unit.serial == 5


@pytest.mark.parametrize("style", [Style.TEST, Style.LASER, Style.SNAP])
def test_a_number_that_a_neighbour_holds_is_neither_written_nor_released(style):
    cdm, device = programmed(neighbours=[Module(1000, style)], adapter=True)
    in_doubt(cdm, RefusedError)
    assert device.unit.serial is None


@pytest.mark.parametrize("phase", [0.0, 0.01, 0.5, 0.99])
def test_two_fresh_modules_are_refused(phase):
    twin = Module()
    cdm, device = bench(neighbours=[twin], adapter=True)
    twin.phase = phase
    twin.volts[1] = 0.02 * (phase == 0)  # in step, only their readings tell them apart
    with pytest.raises(StationError, match="2 fresh modules"):
        cdm.identify()
    with pytest.raises(NotWrittenError, match="2 fresh modules"):
        cdm.write_serial(1000)
    assert device.unit.serial is twin.serial is None


def test_one_lost_reply_does_not_hide_a_second_fresh_module():
    twin = Module()
    cdm, device = bench(neighbours=[twin], adapter=True)
    lose_replies(twin, [0])
    with pytest.raises(NotWrittenError):
        cdm.write_serial(1000)
    assert device.unit.serial is None


@pytest.mark.parametrize("phase", [0.01, 0.5, 0.99])
@pytest.mark.parametrize("pause", [0.0, 1.5, 60.0])
def test_a_second_fresh_module_must_lose_three_replies_to_hide(phase, pause):
    for lost in itertools.combinations(range(3), 2):
        twin = Module()
        cdm, device = bench(neighbours=[twin], adapter=True)
        twin.phase = phase
        lose_replies(twin, lost)
        with pytest.raises((StationError, NotWrittenError), match="2 fresh modules"):
            cdm.write_product("LASER-2", "laser")
            cdm.link.clock.sleep(pause)
            cdm.write_serial(1000)
        assert device.unit.serial is twin.serial is None


@pytest.mark.parametrize("in_one_sentence", [False, True])
def test_one_lost_reply_does_not_hide_a_module_that_was_plugged_in_later(in_one_sentence):
    twin = Module(style=Style.LASER)
    cdm, device = bench(neighbours=[twin], adapter=True)
    twin.phase, broadcast, twin.broadcast = 0.5, twin.broadcast, lambda text: None
    if in_one_sentence:
        cdm.write_product("LASER-2", "laser")
    else:
        cdm.write_style("laser")
    cdm.link.clock.sleep(5)
    cdm.link.drain()
    twin.broadcast = broadcast
    lose_replies(twin, [0])
    with pytest.raises(NotWrittenError, match="2 fresh modules"):
        cdm.write_serial(1000)
    assert device.unit.serial is twin.serial is None


def test_the_read_back_of_the_product_saves_a_roll_call():
    cdm, device = programmed(adapter=True)
    requests = []
    spy(device, lambda data, now: requests.append(data))
    cdm.write_serial(1000)
    assert sum(b"a1?" in each for each in requests) == 1


def test_two_answers_to_the_write_are_never_confirmed():
    cdm, device = programmed(adapter=True)
    wake = device.wake
    device.wake = lambda now: [
        Output(each.at, each.data * (2 if b"S:Fe" in each.data else 1)) for each in wake(now)
    ]
    in_doubt(cdm, StationError)


def run_unit(faults, seed, adapter):
    """The outcome of the plan's calls, once it has been checked against the emulator's state."""
    cdm, device = bench(*faults, seed=seed, adapter=adapter)
    unit, outcome = device.unit, "pass"
    try:
        cdm.identify()
        assert cdm.analog(0) == 12.0
        cdm.write_model("LASER-2")
        cdm.write_style("laser")
        cdm.write_serial(1000)
    except NotWrittenError:
        outcome = "released"
    except DevicesError:
        outcome = "doubt" if unit.serial else "failed"
    cdm.link.clock.sleep(20)
    if "unplug" not in str(faults):
        cdm.link.drain()
    assert unit.serial in {"pass": [1000], "released": [None]}.get(outcome, [None, 1000])
    assert unit.serial is None or (unit.model, unit.style) == ("LASER-2", Style.LASER)
    return outcome


@EITHER_WAY
def test_one_reply_in_a_hundred_lost_or_damaged(adapter):
    outcomes = [run_unit(["drop=0.005", "corrupt=0.005"], seed, adapter) for seed in range(200)]
    assert outcomes.count("pass") >= 0.99 * (200 - outcomes.count("doubt")) > 190


@EITHER_WAY
def test_a_terrible_line_never_misleads(adapter):
    faults = [f"{each}=0.12" for each in ("drop", "corrupt", "late", "double", "noise", "split", "echo")]
    assert {run_unit([*faults, "power_cut=0.03"], seed, adapter) for seed in range(100)} > {"pass"}


@EITHER_WAY
@pytest.mark.parametrize("fault", ["power_cut", "unplug", "drop", "late", "double", "corrupt"])
def test_a_fault_at_each_exchange(fault, adapter):
    assert "pass" in [run_unit([f"{fault}@{at}"], at, adapter) for at in range(1, 17)]
