"""The stand-alone laser sensor against chapter 2 of the CDM development document.

Each test puts the flags back. The time format cannot be read, and the clock and the sequence number cannot be
put back, so tests that change those are destructive.
"""

import re
from datetime import time

import pytest

from pytest_devices import ReplyError
from pytest_devices.devices.sensors import Flags, TimeFormat

pytestmark = pytest.mark.regression
CHANGED_FLAGS = Flags.METRIC | Flags.UNITS | Flags.COUNTS | Flags.NAMES | Flags.ECHO


@pytest.fixture(autouse=True)
def flags(laser):
    """The flags of the document's examples."""
    before = laser.flags()
    try:
        laser.write_flags(on=Flags.UNITS | Flags.NAMES, off=Flags.METRIC | Flags.COUNTS | Flags.ECHO)
        yield
    finally:
        laser.write_flags(on=before, off=CHANGED_FLAGS & ~before)


@pytest.fixture
def clock(laser):
    laser.write_time_format(0x07)
    yield
    laser.write_time_format(0x07)
    laser.set_time()


def assert_unanswered(laser, *phrases):
    with pytest.raises(ReplyError):
        laser.ask(*phrases)


def test_selection(laser):
    """Testing: s~ selects the sensor with that serial number, and no other"""
    serial = int(laser.identify()["serial"])
    assert laser.ask(f"s~{serial}", "d?")
    assert_unanswered(laser, f"s~{serial + 1}", "d?")


@pytest.mark.destructive
def test_repeated_sequence(laser):
    """Testing: a sentence with the last one's sequence number is dropped"""
    assert laser.ask_once("d?")
    number = next(each for each in (1, 2) if _answers(laser, f"S~{each}"))
    assert_unanswered(laser, f"S~{number}", "d?")


def _answers(laser, phrase):
    try:
        return bool(laser.ask(phrase, "d?"))
    except ReplyError:
        return False


@pytest.mark.destructive
def test_set_time(laser, clock):
    """Setting: T= sets the clock, which then runs"""
    assert re.search(r"12:34:5[67]$", laser.ask("T=12,34,56", "T?")[0])
    assert laser.clock_runs()


@pytest.mark.destructive
@pytest.mark.parametrize(
    ("form", "pattern"), [(0x01, "20191[89]"), (0x05, "20:19:1[89]"), (0x85, r"20:19:1[89]\.\d{3}")]
)
def test_time_formats(laser, clock, form, pattern):
    """Time Format Byte: the time, with delimiters and milliseconds"""
    laser.write_time_format(form)
    assert re.fullmatch(pattern, laser.ask("T=20,19,18", "T?")[0])
    assert time(20, 19, 18) <= laser.timestamp(TimeFormat(form)).time_of_day < time(20, 19, 25)


def test_units_off(laser):
    """Mode Flags: units can be left off"""
    laser.write_flags(off=Flags.UNITS)
    assert re.fullmatch(r"[-+\d.]+", laser.ask("a?")[0])


@pytest.mark.parametrize(
    "change",
    [{"on": Flags.ECHO}, {"on": Flags.COUNTS}, {"off": Flags.NAMES}],
    ids=["echo", "counts", "names"],
)
def test_other_flags(laser, change):
    """Mode Flags: echo, raw counts and names change a reply's form and not its value"""
    before = laser.distance()
    laser.write_flags(**change)
    after = laser.distance()
    assert (after.value, after.unit) == (pytest.approx(before.value, rel=0.01), before.unit)


def test_readings(laser):
    """Reporting: a? and t? give inches and degrees Fahrenheit"""
    distance, temperature = laser.ask("a?", "t?")
    assert re.fullmatch(r"\d+\.\d{3}in", distance)
    assert re.fullmatch(r"-?\d+\.\dF", temperature)


def test_metric(laser):
    """Mode Flags: the metric flag changes the units and not the distance"""
    before = laser.distance()
    laser.write_flags(on=Flags.METRIC)
    after = laser.distance()
    assert after.unit != before.unit
    assert after.to("mm") == pytest.approx(before.to("mm"), abs=10)
