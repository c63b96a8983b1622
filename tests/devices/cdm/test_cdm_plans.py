"""The shipped plan and regression suite, run as a user runs them."""

import runpy

import pytest

from pytest_devices.devices.cdm import Style
from pytest_devices.devices.cdm.emulated_module import Module
from pytest_devices.devices.cdm.emulator import CdmEmulator
from tests.support import ROOT, needs_pty, on_pty, run_plan

PLAN, STATION, BUS = "test_plans/test_cdm_eol.py", "stations/cdm.toml", "stations/cdm-bus.toml"
problems = runpy.run_path(str(ROOT / "benchmarks/truth/cdm.py"))["problems"]


def claims(run):
    return [(each["number"], each["state"]) for each in run.record["claims"]]


@needs_pty
def test_plan_in_real_time_and_again_on_the_numbered_unit(tmp_path):
    device = CdmEmulator(Module())
    with on_pty(device) as port:
        options = (f"--station-port=cdm={port}", "--station-param=style=serial")
        first = run_plan(tmp_path, PLAN, STATION, *options)
        again = run_plan(tmp_path, PLAN, STATION, *options, "--station-param=dump_eeprom=no")
    assert (first.outcome, claims(first)) == ("pass", [(1000, "confirmed")]), first.output
    assert (again.outcome, claims(again), again.record["serial"]) == ("pass", [(1000, "kept")], 1000)
    assert problems(device, first.record) == []
    assert problems(CdmEmulator(Module(7, Style.GSM)), first.record)
    (dump,) = first.folder.glob("attachments/*eeprom.txt")
    assert "model           LASER-2" in dump.read_text(encoding="utf-8")


def test_plan_over_the_bus_checks_the_laser(tmp_path):
    run = run_plan(tmp_path, PLAN, BUS, "--station-param=distance_low=1.5")
    assert (run.outcome, run.steps["test_works_in_style"]) == ("fail", "fail"), run.output
    assert (run.values["distance"], claims(run)) == (0.999, [(1000, "confirmed")])


def test_plan_over_the_bus_sends_an_sms(tmp_path):
    run = run_plan(tmp_path, PLAN, BUS, "--station-param=style=gsm", "--station-param=send_sms=true")
    assert (run.outcome, run.values["sms_sent"]) == ("pass", True), run.output


def test_a_number_stored_wrongly_is_withheld_twice_over(tmp_path):
    run = run_plan(tmp_path, PLAN, STATION, "--station-fault=cdm:serial_bit_stuck")
    assert (run.outcome, claims(run)) == ("fail", [(1000, "in_doubt"), (0x40000000 + 1000, "kept")])


def test_a_bad_param_sends_nothing(tmp_path):
    run = run_plan(tmp_path, PLAN, STATION, "--station-param=model=LASER 2")
    assert (run.outcome, claims(run)) == ("error", [])
    assert "drops spaces" in run.record["reason"]
    assert not [entry for entry in run.trace if entry["kind"] == "tx"]


@pytest.mark.parametrize("station", [STATION, BUS])
def test_regression_suite(tmp_path, station):
    run = run_plan(tmp_path, "test_plans/regression/test_cdm.py", station)
    assert run.exit_code == 0, run.output
    assert list(run.steps.values()).count("pass") >= 50
