"""A full or read-only disk under the reports, the database or the station's state gives an error and no PASS.

Each is a small tmpfs in a private mount namespace, so this needs Linux and leaves nothing behind.
"""

import argparse
import collections
import os
import re
import subprocess
import sys

from benchmarks.records.cluster import running_cluster
from benchmarks.records.plans import start_plan
from benchmarks.records.support import ROOT, query, scratch
from pytest_devices.records.run_json import read_run_json

UNSHARE = ["unshare", "--mount"] + (
    [] if sys.platform == "win32" or os.getuid() == 0 else ["--map-root-user"]
)
PLACES = ("reports", "data", ".pytest-devices")
_STATION = "[serials.main]\nfirst = 1\nlast = 99999\nlease = 2\n"
_PLAN = """
def test_supply(measure):
    for rail in range(40):
        measure(f"rail {rail}", 3.3, low=3, high=4)

def test_number(serials):
    with serials.claim("main") as claim:
        claim.confirm()
"""


def _run(folder, address, label):
    options = ["--station=station.toml", f"--station-db={address}", f"--station-unit={label}"]
    process = start_plan(folder, folder / "output.txt", "test_plan.py", *options)
    process.join()
    return process.exitcode, (folder / "output.txt").read_text(encoding="utf-8")


def _mount(*arguments):
    subprocess.run(["mount", *map(str, arguments)], check=True)


def _trial(folder, address, place, room):
    """Leave `room` KB free in one place, or make it read-only if that is None. Returns how the run ended."""
    disk, label = folder / place, f"{place}-{room}".strip(".")
    if room is None:
        _mount("-o", "remount,ro", disk)
    else:
        space = os.statvfs(disk)
        (disk / "filler").write_bytes(bytes(max(space.f_bavail * space.f_frsize - room * 1024, 0)))
    code, output = _run(folder, address, label)
    _mount("-o", "remount,rw", disk)
    (disk / "filler").unlink(missing_ok=True)
    assert _run(folder, address, "after")[0] == 0, "the station did not recover"

    runs = map(read_run_json, folder.glob("reports/*/run.json"))
    verdicts = [run.outcome for run in runs if run.unit == label]
    verdicts += [outcome for (outcome,) in query(address, f"SELECT outcome FROM runs WHERE unit = '{label}'")]
    assert "Traceback" not in output and "INTERNALERROR" not in output, output
    if code == 0:
        assert verdicts == ["pass", "pass"], (label, verdicts)
        return "passed, and recorded in both places"
    assert "pass" not in verdicts and not re.search(r"\bPASS\b", output), (label, verdicts, output)
    assert re.search("space|room|[Rr]ead-only", output), output
    return "clear error, no pass"


def prove(address, folder, rooms, places):
    (folder / "station.toml").write_text(_STATION, encoding="utf-8")
    (folder / "test_plan.py").write_text(_PLAN, encoding="utf-8")
    places = [place for place in places if not (address and place == "data")]
    address, ends = address or str(folder / "data" / "line.db"), collections.Counter()
    for place in places:
        (folder / place).mkdir()
        _mount("-t", "tmpfs", "-o", "size=64m", "tmpfs", folder / place)
    try:
        assert _run(folder, address, "before")[0] == 0
        for place in places:
            for room in (None, *rooms):
                end = _trial(folder, address, place, room)
                assert room or "error" in end, f"{place} took no writes, yet the unit passed"
                ends[end] += 1
    finally:
        for place in places:
            subprocess.run(["umount", "--lazy", folder / place], check=True)
    return dict(ends)


def in_namespace(address, rooms, places):
    """`address` is a server's, or empty for SQLite."""
    command = [*UNSHARE, sys.executable, "-m", __spec__.name, "--inside", "--rooms", *map(str, rooms)]
    done = subprocess.run(
        [*command, "--places", *places], input=address, cwd=ROOT, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--rooms", type=int, nargs="*", default=[0, 4, 8, 12, 16, 24, 32, 48, 64, 96, 128, 256]
    )
    parser.add_argument("--places", nargs="+", choices=PLACES, default=PLACES)
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.inside:
        with scratch() as scratch_folder:
            print(prove(sys.stdin.read(), scratch_folder, options.rooms, options.places))
    else:
        print("SQLite:", in_namespace("", options.rooms, options.places), flush=True)
        with running_cluster() as cluster:
            print("PostgreSQL:", in_namespace(cluster.new_database(), options.rooms, options.places))
