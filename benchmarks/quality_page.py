"""`pytest-devices quality` must take under 10 s and 500 MB for 100,000 units of 50 measurements.

python -m benchmarks.quality_page [--units N] [--keep line.db]
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.records.support import make_record, scratch
from pytest_devices.reporting.quality.sample import fill_history

SECONDS, MEGABYTES = 10, 500
# A filter makes the command look up each unit's attempts outside it, even if it lets every run through.
CASES = {"no filter": [], "with --since": ["--since", "2000-01-01"]}


def _fill(database, units):
    """In a process of its own, since a child's peak memory starts from its parent's."""
    template = make_record(steps=10, measurements=5, product="board")
    for step in template.steps:
        step.duration = 1.5
    arguments = (str(database), [template], units)
    filler = multiprocessing.Process(target=fill_history, args=arguments)
    filler.start()
    filler.join()
    assert filler.exitcode == 0


def _measure(database, page, options):
    command = [sys.executable, "-c", "from pytest_devices.cli import main; main()", "quality"]
    started = time.perf_counter()
    child = subprocess.Popen(
        [*command, "--db", database, "--emulated", "--output", page, *options], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0
    megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return time.perf_counter() - started, usage.ru_utime + usage.ru_stime, megabytes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--units", type=int, default=100_000)
    parser.add_argument("--keep", type=Path, help="A database to fill once and use again.")
    options = parser.parse_args()
    met = True
    with scratch() as folder:
        database, page = options.keep or folder / "line.db", folder / "quality.html"
        if not database.exists():
            _fill(database, options.units)
        for name, flags in CASES.items():
            wall, cpu, megabytes = sorted(_measure(database, page, flags) for _ in range(3))[1]
            size = page.stat().st_size / 1000
            print(f"{name}: {wall:.1f} s wall, {cpu:.1f} s CPU, {megabytes:.0f} MB, a page of {size:.0f} kB")
            met &= wall < SECONDS and megabytes < MEGABYTES
    sys.exit(not met)


if __name__ == "__main__":
    main()
