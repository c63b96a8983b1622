"""A dry run, and a regression suite without its destructive tests, leave a unit as it arrived."""

import pytest

from tests.devices.odd_units import ARRIVALS
from tests.support import run_plan

SMALL_DA07 = '[devices.da07]\nport = "emulated"\nemulator = { pods = 1, device_types = 2 }\n'


def run_on(folder, case, plan, *options):
    name = case.partition("-")[0]
    station = f"stations/{name}.toml"
    if name == "da07":
        (station := folder / "station.toml").write_text(SMALL_DA07)
    plugin = "-ptests.devices.odd_units"
    run = run_plan(folder, plan.format(name), station, plugin, *options, env={"ODD_UNIT": case})
    assert (folder / "after.txt").read_text() == (folder / "before.txt").read_text()
    return run


@pytest.mark.parametrize("case", ARRIVALS)
def test_a_suite_changes_nothing_that_it_cannot_put_back(tmp_path, case):
    run = run_on(tmp_path, case, "test_plans/regression/test_{}.py", "-m", "not destructive")
    outcomes = set(run.steps.values())
    assert "pass" in outcomes and not outcomes & {"fail", "error"}, run.output


@pytest.mark.parametrize("case", ["awp300-numbered", "da07", "dtcp24m"])
def test_a_dry_run_writes_nothing_and_blames_nobody(tmp_path, case):
    run = run_on(tmp_path, case, "test_plans/test_{}_eol.py", "-m", "not irreversible")
    assert run.outcome == "incomplete", run.output
