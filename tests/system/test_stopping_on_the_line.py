"""However a unit on the line ends: first its programs, then its power, and there is a record."""

import os
import signal
import subprocess
import sys

import pytest

from pytest_devices._common import system
from tests.line.line_support import finished, line_of, records, write_project
from tests.system.station_support import flashing_station
from tests.system.system_support import HUNG, eventually, wait_for

RUN = [sys.executable, "-m", "pytest_devices", "run", "--station=station.toml"]


def test_an_abort_and_a_crash_end_the_flasher_before_the_power(tmp_path):
    body = "os._exit(3) if unit.label == 'crash' else script.wait()"
    with flashing_station(tmp_path, body) as supply, line_of(tmp_path) as line:
        unit = line.start("abort")
        wait_for(tmp_path / "waiting")
        line.abort()
        assert (finished(unit).outcome, supply.switchings) == ("aborted", ["on", "off"])
        (tmp_path / "flasher.started").unlink()
        assert (finished(line.start("crash")).outcome, supply.switchings) == ("aborted", ["on", "off"] * 2)


@pytest.mark.parametrize("how", ["kill", "quit"])
def test_the_power_goes_off_when_the_runner_ends_under_a_bare_except(tmp_path, how):
    if how == "quit" and sys.platform == "win32":
        pytest.skip("Windows has no SIGQUIT")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL}
    with (
        flashing_station(tmp_path, "swallow_everything(lamp)", patience=0.3) as supply,
        system.start_tree(RUN, cwd=tmp_path, **pipes) as (runner, _),
        runner.stdin,
    ):
        runner.stdin.write(b"unit-1\n")
        runner.stdin.flush()
        wait_for(tmp_path / "waiting")
        if how == "kill":
            runner.kill()
        else:
            os.killpg(runner.pid, signal.SIGQUIT)
            assert runner.wait(HUNG) == 1
        (record,) = eventually(lambda: records(tmp_path))
        assert (record["outcome"], supply.switchings) == ("aborted", ["on", "off"])


def test_the_slot_is_ready_at_the_verdict_and_no_report_holds_up_the_next_unit(tmp_path):
    plan = "import os, time\ndef test_a():\n    while not os.path.exists(__file__ + '.go'):\n"
    write_project(tmp_path, plan + "        time.sleep(0.02)\n")
    with (tmp_path / "conftest.py").open("a") as conftest:
        conftest.write(
            "def pytest_devices_record(folder):\n    import time\n"
            "    while not (folder.parent / 'sent').exists():\n        time.sleep(0.02)\n"
        )
    with line_of(tmp_path) as line:
        slot, ready_at_verdict = line.slots["1"], []
        line.listeners.append(
            lambda unit, event: event is unit.verdict and ready_at_verdict.append(slot.ready)
        )
        first = line.start("1")
        eventually(lambda: first.step and slot.ready)
        (tmp_path / "test_plan.py.go").touch()
        eventually(lambda: first.verdict)
        second = line.start("2")
        eventually(lambda: second.verdict)
        assert (ready_at_verdict[0], first.late_problems) == (True, None)
        (tmp_path / "reports/sent").touch()
        assert [finished(unit).outcome for unit in (first, second)] == ["pass", "pass"]
