"""A project with the lamp of tests/lamp.py, and ways to watch a line that runs it."""

import json
import shutil
import time

from pytest_devices.line.launch import Launch
from pytest_devices.line.line import Line
from pytest_devices.station.file import Overrides
from tests import lamp

TWO_SLOTS = "[slots.A]\n[slots.B]\n"
# Warnings are errors here, as they are in many users' projects.
_INI = "[pytest]\nfilterwarnings = error\naddopts = -pno:hypothesispytest -pno:xdist -pno:xdist.looponfail\n"


def write_project(folder, plan=lamp.PLAN, keys="", tables="", devices=lamp.STATION):
    shutil.copy(lamp.__file__, folder / "conftest.py")
    (folder / "pytest.ini").write_text(_INI)
    (folder / "test_plan.py").write_text(plan, encoding="utf-8")
    station = f'[station]\nplan = "test_plan.py"\nreports = "reports"\n{keys}\n{devices}\n{tables}'
    (folder / "station.toml").write_text(station, encoding="utf-8")
    return folder


def line_of(folder, **overrides):
    return Line(Launch(station=folder / "station.toml", overrides=Overrides(**overrides)))


def eventually(look, seconds=90):
    deadline = time.monotonic() + seconds
    while not (seen := look()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return seen


def finished(unit):
    eventually(lambda: unit.late_problems is not None)
    return unit.verdict


def records(folder):
    found = (json.loads(path.read_text(encoding="utf-8")) for path in folder.glob("reports/*/run.json"))
    return sorted(found, key=lambda record: record["started"])
