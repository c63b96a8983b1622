"""The CDM plan's cycle time, on the maker's compiled firmware if `CDM_FIRMWARE` names its folder."""

import contextlib
import json
import os
import runpy
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.speed.support import Row, emulated

ROOT = Path(__file__).parents[2]
_UNITS = 3
_EVERY_CHECK = ("dump_rows=16", "confirm_laser=true")
_CASES = (
    ("CDM over the bus, whole dump and two laser cycles", "cdm-bus", _EVERY_CHECK, 27),
    ("CDM over the bus, shipped station", "cdm-bus", (), 20),
    ("CDM on its own port, shipped station", "cdm", (), 1.2),
)


def cdm(folder, _options):
    """The emulator echoes a request after its end, not during it, so it is not held to the targets."""
    tool = os.environ.get("CDM_FIRMWARE")
    firmware = runpy.run_path(str(Path(tool, "firmware.py")))["Firmware"] if tool else None
    for work, station, params, most in _CASES:
        times = []
        for _ in range(_UNITS):
            own = Path(tempfile.mkdtemp(dir=folder))
            with _fresh_unit(firmware, own, adapter=station == "cdm-bus") as port:
                times.append(_cycle_time(own, station, port, params))
        median = statistics.median(times)
        measured = f"{median:.2f} s ({min(times):.2f} to {max(times):.2f})"
        yield Row(work, measured, f"{most} s", median <= most) if tool else Row(f"{work}, emulated", measured)


@contextlib.contextmanager
def _fresh_unit(firmware, folder, adapter):
    if firmware:
        with firmware(adapter=adapter) as unit:
            yield unit.port
    else:
        with emulated("cdm", folder / "port", f"adapter={str(adapter).lower()}") as port:
            yield port


def _cycle_time(folder, station, port, params):
    # A copy, because a station keeps notes on its database beside its file.
    (folder / "station.toml").write_bytes((ROOT / "stations" / f"{station}.toml").read_bytes())
    options = ["--station=station.toml", f"--station-port=cdm={port}", "--station-reports=reports"]
    options += ["--station-db=line.db", *(f"--station-param={each}" for each in params)]
    command = [sys.executable, "-m", "pytest", "-pno:cacheprovider", ROOT / "test_plans/test_cdm_eol.py"]
    done = subprocess.run([*command, *options], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    return json.loads(next(folder.glob("reports/*/run.json")).read_text(encoding="utf-8"))["cycle_time"]
