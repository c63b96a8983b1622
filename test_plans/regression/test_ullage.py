"""The stand-alone ullage sensor against chapter 6 of the CDM development document.

Each test puts the flags back. The time format cannot be read, and the clock and the sequence number cannot be
put back, so tests that change those are destructive.
"""

import re
from datetime import date, time

import pytest

from pytest_devices import ReplyError
from pytest_devices.devices.sensors import Flags, TimeFormat

pytestmark = pytest.mark.regression
CHANGED_FLAGS = Flags.METRIC | Flags.UNITS | Flags.COUNTS | Flags.NAMES | Flags.ECHO


@pytest.fixture(autouse=True)
def flags(ullage):
    """The flags of the document's examples."""
    before = ullage.flags()
    try:
        ullage.write_flags(on=Flags.UNITS | Flags.NAMES | Flags.METRIC, off=Flags.COUNTS | Flags.ECHO)
        yield
    finally:
        ullage.write_flags(on=before, off=CHANGED_FLAGS & ~before)


@pytest.fixture
def clock(ullage):
    ullage.write_time_format(0x07)
    yield
    ullage.write_time_format(0x07)
    ullage.set_time()
    ullage.set_date()


def assert_unanswered(ullage, *phrases):
    with pytest.raises(ReplyError):
        ullage.ask(*phrases)


def test_selection(ullage):
    """Testing: S~ selects the sensor with that serial number, and no other"""
    serial = int(ullage.identify()["serial"])
    assert ullage.ask(f"S~{serial}", "d?")
    assert_unanswered(ullage, f"S~{serial + 1}", "d?")


@pytest.mark.destructive
def test_repeated_sequence(ullage):
    """Testing: a sentence with the last one's sequence number is dropped"""
    assert ullage.ask_once("d?")
    number = next(each for each in (1, 2) if _answers(ullage, f"s~{each}"))
    assert_unanswered(ullage, f"s~{number}", "d?")


def _answers(ullage, phrase):
    try:
        return bool(ullage.ask(phrase, "d?"))
    except ReplyError:
        return False


@pytest.mark.destructive
def test_set_time(ullage, clock):
    """Setting: T= sets the clock, which then runs"""
    assert re.search(r"12:34:5[67]$", ullage.ask("T=12,34,56", "T?")[0])
    assert ullage.clock_runs()


@pytest.mark.destructive
@pytest.mark.parametrize(
    ("form", "pattern"), [(0x01, "20191[89]"), (0x05, "20:19:1[89]"), (0x85, r"20:19:1[89]\.\d{3}")]
)
def test_time_formats(ullage, clock, form, pattern):
    """Time Format Byte: the time, with delimiters and milliseconds"""
    ullage.write_time_format(form)
    assert re.fullmatch(pattern, ullage.ask("T=20,19,18", "T?")[0])
    assert time(20, 19, 18) <= ullage.timestamp(TimeFormat(form)).time_of_day < time(20, 19, 25)


def test_units_off(ullage):
    """Mode Flags: units can be left off"""
    ullage.write_flags(off=Flags.UNITS)
    assert re.fullmatch(r"[-+\d.]+", ullage.ask("a?")[0])


@pytest.mark.parametrize(
    "change",
    [{"on": Flags.ECHO}, {"on": Flags.COUNTS}, {"off": Flags.NAMES}],
    ids=["echo", "counts", "names"],
)
def test_other_flags(ullage, change):
    """Mode Flags: echo, raw counts and names change a reply's form and not its value"""
    before = ullage.pressures().ambient
    ullage.write_flags(**change)
    after = ullage.pressures().ambient
    assert (after.value, after.unit) == (pytest.approx(before.value, rel=0.01), before.unit)


def test_pressures(ullage):
    """Reporting: d? is the signed difference between a? and b?"""
    pressures = ullage.pressures()
    assert pressures.difference.value == pytest.approx(
        pressures.ambient.value - pressures.ullage.value, abs=1
    )
    assert re.fullmatch(r"[-+]\d+\.\dmB", ullage.ask("d?")[0])


def test_psi(ullage):
    """Mode Flags: without the metric flag, pressures are in PSI"""
    before = ullage.pressures().ambient
    ullage.write_flags(off=Flags.METRIC)
    after = ullage.pressures().ambient
    assert (after.unit.lower(), after.to("mbar")) == ("psi", pytest.approx(before.value, abs=7))


@pytest.mark.destructive
@pytest.mark.parametrize(
    ("form", "text"), [(0x52, "25Dec13"), (0x02, "131225"), (0x0E, "12-25-13"), (0x07, "13-12-25,20:19:1")]
)
def test_date_formats(ullage, clock, form, text):
    """Time Format Byte: the date in three orders"""
    ullage.write_time_format(form)
    assert ullage.ask("T=20,19,18", "D=13,12,25", "T?")[0].startswith(text)
    assert ullage.timestamp(form).day == date(2013, 12, 25)


@pytest.mark.destructive
def test_midnight(ullage, clock, station):
    """Command Reference, D: the date follows the clock past midnight"""
    ullage.ask("T=23,59,58", "D=13,5,31")
    station.sleep(3)
    assert ullage.day() == date(2013, 6, 1)


def test_fault(ullage):
    """Command Reference, f: a good sensor shows no fault"""
    assert ullage.fault() is None


def test_description(ullage):
    """Command Reference, l: the bootstrap string names the sensor"""
    assert "ullage" in ullage.description().lower()


def test_programmed_response(ullage):
    """Command Reference, m: the programmed response has values"""
    assert ullage.report()


def test_memory(ullage):
    """Command Reference, g: an EEPROM byte reads the same twice"""
    assert ullage.memory(0x200) == ullage.memory(0x200) != ""


def test_pump_cycle(ullage):
    """Command Reference, p: p=1 starts a cycle, which ends in phase 0"""
    assert len(ullage.run_pump_cycle()) > 1
    assert ullage.pump_phase() == 0


@pytest.mark.destructive
def test_interval(ullage, station):
    """Command Reference, i: requests are still answered between automatic reports"""
    serial = ullage.identify()["serial"]
    ullage.write_interval(0.5)
    station.sleep(1.2)
    during = ullage.identify()["serial"]
    ullage.write_interval(0)
    assert during == serial


@pytest.mark.destructive
def test_reset(ullage, clock):
    """Command Reference, r: after a reset the clock counts elapsed time"""
    ullage.set_date()
    ullage.reset()
    assert (ullage.day(), ullage.time_of_day().hour) == (0, 0)
