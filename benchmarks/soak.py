"""python -m benchmarks.soak: the panel's memory and file descriptors must stay flat over 2,000 units.

It drives `pytest-devices panel` through its API, as a PLC would, and reads /proc, so it needs Linux.
"""

import argparse
import contextlib
import json
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import httpx

from benchmarks.speed.support import write_project

PLAN = """
import pytest

def test_supply(cdm, measure, unit):
    measure("supply", cdm.analog(0), low=13 if unit.label.endswith("07") else 11, high=14, unit="V")

def test_look(operator):
    operator.pass_fail("Is it lit?")

@pytest.mark.irreversible
def test_serial(cdm, serials):
    with serials.claim("cdm") as claim:
        cdm.write_serial(claim.number)
        claim.confirm()
"""
TABLES = '[devices.cdm]\nport = "emulated"\n[serials.cdm]\nfirst = 1000\nlast = 99999\n[slots.A]\n[slots.B]\n'
#: Between the second tenth of the units and the last: megabytes, then descriptors.
ALLOWED_GROWTH = (2.0, 2)


def _usage(panel):
    """Of the processes that outlive a unit: the panel, its fork server and that one's helper."""
    threads = Path(f"/proc/{panel}/task").glob("*/children")
    pids, megabytes, descriptors = [panel], 0.0, 0
    for children in threads:
        with contextlib.suppress(OSError):  # the thread has just ended
            pids += children.read_text().split()
    for pid in pids:
        megabytes += int(re.search(r"VmRSS:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024
        descriptors += len(list(Path(f"/proc/{pid}/fd").iterdir()))
    return megabytes, descriptors


def _drive(api, panel, units):
    usages = []
    while True:
        slots = api.get("state").json()["slots"]
        for slot in slots:
            if slot["busy"] and (prompt := slot["unit"]["prompt"]):
                api.post("answer", json={"prompt": prompt["id"], "answer": "pass"}).raise_for_status()
            elif not slot["busy"] and len(usages) < units:
                api.post("start", json={"label": f"U{len(usages)}", "slot": slot["name"]}).raise_for_status()
                usages.append(_usage(panel))
                slot["busy"] = True
        if not any(slot["busy"] for slot in slots):
            return usages
        time.sleep(0.05)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__)
    parser.add_argument("--units", type=int, default=2000)
    units = parser.parse_args().units
    command = [sys.executable, "-m", "pytest_devices", "panel", "--station=station.toml", "--port=0"]
    with tempfile.TemporaryDirectory(prefix="pytest-devices-soak-") as scratch:
        folder, began = write_project(Path(scratch), PLAN, TABLES), time.perf_counter()
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as panel:
            try:
                url = next(found[0] for text in panel.stdout if (found := re.search(r"http://\S+", text)))
                with httpx.Client(base_url=f"{url}api/", trust_env=False) as api:
                    usages = _drive(api, panel.pid, units)
            finally:
                panel.terminate()
        records = [json.loads(path.read_text()) for path in folder.glob("reports/*/run.json")]
        reports = len(list(folder.glob("reports/*/report.html")))
    outcomes = Counter(record["outcome"] for record in records)
    numbers = {record["serial"] for record in records} - {None}
    print(f"{dict(outcomes)}, {reports} reports, {len(numbers)} numbers, {time.perf_counter() - began:.0f} s")
    sound = outcomes["pass"] + outcomes["fail"] == reports == units and len(numbers) == outcomes["pass"]
    tenth = units // 10  # its least value leaves out what is held only while a unit runs
    for name, values, allowed in zip(
        ("MB", "descriptors"), zip(*usages, strict=True), ALLOWED_GROWTH, strict=True
    ):
        tenths = [min(values[at * tenth : (at + 1) * tenth]) for at in range(10)]
        print(f"{name}, the least of each tenth: {', '.join(f'{each:.1f}' for each in tenths)}")
        sound &= tenths[-1] - tenths[1] <= allowed
    return int(not sound)


if __name__ == "__main__":
    sys.exit(main())
