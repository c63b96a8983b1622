"""`pytest-devices quality` on units of 50 measurements: 100,000 in 4 s, and a million in 40 s and 1 GB.

python -m benchmarks.quality_page [--units 1000000] [--keep line.db]

A million units take about 4 GB of disk.
"""

import argparse
import multiprocessing
import os
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

from benchmarks.records.support import make_record, scratch
from pytest_devices.reporting.quality.sample import fill_history

SECONDS_A_MILLION, LEAST_SECONDS, MEGABYTES = 40, 4, 1000
#: More units than this are copies under other names, since saving each takes milliseconds.
MADE_UP = 10_000
# A filter makes the command look up each unit's attempts outside it, even if it lets every run through.
CASES = {"no filter": [], "with --since": ["--since", "2000-01-01"]}


def _fill(database, units):
    template = make_record(steps=10, measurements=5, product="board")
    for step in template.steps:
        step.duration = 1.5
    fill_history(str(database), [template], min(units, MADE_UP))
    with closing(sqlite3.connect(database)) as connection:
        connection.execute("PRAGMA synchronous = OFF")
        (runs,) = connection.execute("SELECT max(key) FROM runs").fetchone()
        for copy in range(1, units // MADE_UP):
            with connection:
                _copy(connection, runs, copy)


def _copy(connection, runs, copy):
    """The first runs again, some weeks later. The page reads no other tables than these two."""
    changes = {name: f"{name} + {runs * copy}" for name in ("key", "run_key")}
    changes |= {name: f"{name} || '-{copy}'" for name in ("id", "unit", "unit_key", "label", "lot")}
    changes |= {
        name: f"date(substr({name}, 1, 10), '+{35 * copy} days') || substr({name}, 11)"
        for name in ("started", "started_utc", "ordered_utc")
    }
    for table, key in (("runs", "key"), ("run_contents", "run_key")):
        columns = [row[1] for row in connection.execute(f"PRAGMA table_info({table})")]
        cells = ", ".join(changes.get(name, f'"{name}"') for name in columns)
        connection.execute(f"INSERT INTO {table} SELECT {cells} FROM {table} WHERE {key} <= {runs}")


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
            # In a process of its own, since a child's peak memory starts from its parent's.
            filler = multiprocessing.Process(target=_fill, args=(database, options.units))
            filler.start()
            filler.join()
            assert filler.exitcode == 0
        for name, flags in CASES.items():
            wall, cpu, megabytes = sorted(_measure(database, page, flags) for _ in range(3))[1]
            size = page.stat().st_size / 1000
            print(f"{name}: {wall:.1f} s wall, {cpu:.1f} s CPU, {megabytes:.0f} MB, a page of {size:.0f} kB")
            met &= (
                wall < max(SECONDS_A_MILLION * options.units / 1e6, LEAST_SECONDS) and megabytes < MEGABYTES
            )
    sys.exit(not met)


if __name__ == "__main__":
    main()
