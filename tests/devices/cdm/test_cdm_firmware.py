"""The driver, the plans and the emulator against the maker's compiled firmware. It runs in real time."""

import os
from datetime import datetime, timedelta

import pytest

from pytest_devices import open_device
from pytest_devices.devices.cdm import SerialBits, Style
from tests.devices.cdm.firmware_support import Case, differences, firmware, generate, needs_firmware
from tests.support import run_plan

pytestmark = needs_firmware
PLAN, SUITE = "test_plans/test_cdm_eol.py", "test_plans/regression/test_cdm.py"
EITHER_WAY = pytest.mark.parametrize("adapter", [False, True], ids=["port", "bus"])
VARIANTS = {
    "port": {},
    "late_increment": {"late_increment": True},
    "slow": {"SLOW": "10"},
    "bus": {"adapter": True},
}
RUNNING_TIME, PORT_MODE = slice(0x0C, 0x10), 0x1F


def run_on(unit, folder, adapter, *options, plan=PLAN):
    station = "stations/cdm-bus.toml" if adapter else "stations/cdm.toml"
    return run_plan(folder, plan, station, f"--station-port=cdm={unit.port}", *options, timeout=900)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("style", Style, ids=lambda each: each.name.lower())
def test_the_plan_numbers_a_good_unit(tmp_path, style, variant):
    with firmware(**VARIANTS[variant]) as unit:
        run = run_on(unit, tmp_path, variant == "bus", f"--station-param=style={style.name}")
        assert run.outcome == "pass", run.output
        assert (unit.serial, unit.model, unit.style) == (1000, "LASER-2", style)
        assert bool(unit.eeprom[PORT_MODE] & SerialBits.ECHO) == (style is not Style.LASER)
    assert run.values.get("laser_temperature") == (29.2 if (style, variant) == (Style.LASER, "bus") else None)


@EITHER_WAY
@pytest.mark.parametrize("count", ["0", "210", "1023"])
def test_a_bad_unit_stays_fresh(tmp_path, count, adapter):
    with firmware(adapter=adapter, A0=count) as unit:
        run = run_on(unit, tmp_path, adapter)
        assert (run.outcome, run.record["claims"], unit.serial, unit.model) == ("fail", [], None, "N/A")


@EITHER_WAY
def test_a_dry_run_leaves_the_unit_fresh(tmp_path, adapter):
    with firmware(adapter=adapter) as unit:
        run = run_on(unit, tmp_path, adapter, "-m", "not irreversible")
        assert (run.outcome, unit.serial) == ("incomplete", None), run.output


def test_a_laser_unit_with_no_head_fails(tmp_path):
    with firmware(adapter=True, NO_HEAD="1") as unit:
        run = run_on(unit, tmp_path, True)
    assert (run.outcome, "does not answer" in run.record["reason"]) == ("fail", True), run.output


def test_a_laser_unit_that_was_numbered_with_its_echo_on_is_mended(tmp_path):
    cells = Case(Style.LASER, adapter=True, echo=True).module().memory
    cells.set_text("model", "LASER-2")
    with firmware(adapter=True, eeprom=bytes(cells.data)) as unit:
        run = run_on(unit, tmp_path, True)
        assert (run.outcome, run.values["laser_temperature"], unit.eeprom[PORT_MODE]) == ("pass", 29.2, 3)


@pytest.mark.parametrize("when", [datetime(2014, 1, 1), datetime(2024, 2, 29, 23, 59, 30), None])
def test_the_clock_is_set(when):
    with firmware() as unit, open_device("cdm", unit.port) as cdm:
        cdm.set_clock(when)
        cdm.link.clock.sleep(2)
        assert (
            abs(cdm.clock() - (when + timedelta(seconds=2) if when else datetime.now())).total_seconds() < 3
        )


@pytest.mark.parametrize("variant", ["port", "late_increment", "bus"])
def test_the_regression_suite_passes_and_changes_nothing(tmp_path, variant):
    with firmware(**VARIANTS[variant]) as unit:
        before = bytearray(unit.eeprom)
        run = run_on(unit, tmp_path, variant == "bus", plan=SUITE)
        before[RUNNING_TIME] = unit.eeprom[RUNNING_TIME]
        assert (run.exit_code, unit.eeprom) == (0, before), run.output


@EITHER_WAY
def test_the_destructive_regression_suite_passes(tmp_path, adapter):
    with firmware(adapter=adapter) as unit:
        run = run_on(unit, tmp_path, adapter, "--station-destructive", plan=SUITE)
        assert (run.exit_code, unit.serial) == (0, 1000), run.output


@EITHER_WAY
@pytest.mark.parametrize(
    "style", [None, *Style], ids=lambda each: "fresh" if each is None else each.name.lower()
)
def test_the_emulator_gives_the_same_bytes_and_the_same_eeprom(style, adapter):
    case = generate(style, adapter, os.environ.get("CDM_SEED", "0"), 25 if adapter else 60)
    # A tick of the clock in mid-sentence, or a busy computer, makes a difference that does not come again.
    assert not (differences(case) and differences(case) and (found := differences(case))), found
