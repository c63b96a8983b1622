"""`pytest-devices quality` on a made-up history of units with 50 measurements. A million take 4.5 GB."""

import os
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

from benchmarks.records.support import make_record
from pytest_devices.reporting.quality.sample import fill_history

#: More units than this are copies under other names, since saving each takes milliseconds.
MADE_UP = 10_000
# A filter makes the command look up each unit's attempts outside it, even if it lets every run through.
CASES = {"no filter": [], "with --since": ["--since", "2000-01-01"]}


def fill(database, units):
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


def measure(database, page, options):
    command = [sys.executable, "-c", "from pytest_devices.cli import main; main()", "quality"]
    started = time.perf_counter()
    child = subprocess.Popen(
        [*command, "--db", database, "--emulated", "--output", page, *options], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0
    megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return time.perf_counter() - started, usage.ru_utime + usage.ru_stime, megabytes
