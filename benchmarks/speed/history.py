"""Pages and queries on a long history. With `--databases`, each is filled once and used again."""

import contextlib
import io
import multiprocessing
import os
import shutil
from functools import partial

from benchmarks.records import routes as route_queries
from benchmarks.records.support import make_record
from benchmarks.speed import quality_page
from benchmarks.speed.support import Row, seconds_of
from pytest_devices.reporting.exports import FORMATS

_SMALL, _LARGE = 10_000, 1_000_000


def _filled(folder, name, fill, units):
    if not (database := folder / f"{name}-{units}" / "line.db").exists():
        unfinished = folder / f"{name}-{units}.partial"
        with contextlib.suppress(FileNotFoundError):
            shutil.rmtree(unfinished)
        unfinished.mkdir(parents=True)
        # In a process of its own, since a child's peak memory starts from its parent's.
        filler = multiprocessing.Process(target=fill, args=(str(unfinished / database.name), units))
        filler.start()
        filler.join()
        assert filler.exitcode == 0
        unfinished.rename(database.parent)
    return database


def quality(folder, options):
    for units, runs, most in ((100_000, 3, 4), (_LARGE, 1, 40)):
        database = _filled(options.databases or folder, "quality", quality_page.fill, units)
        for case, flags in quality_page.CASES.items():
            taken = sorted(quality_page.measure(database, folder / "page.html", flags) for _ in range(runs))
            seconds, _, megabytes = taken[runs // 2]
            yield Row(
                f"The quality page, {units:,} units of 50 measurements, {case}",
                f"{seconds:.1f} s, {megabytes:.0f} MB",
                f"{most} s, 1 GB",
                seconds <= most and megabytes <= 1000,
            )


def routes(folder, options):
    # Each check uses up a retest, and in the small database the same units would soon be drawn again.
    small = _filled(folder, "routes", route_queries.fill, _SMALL)
    large = _filled(options.databases or folder, "routes", route_queries.fill, _LARGE)
    for is_cached in (False, True):
        _set_cached(large, is_cached)
        figures = route_queries.compare([str(small), str(large)], folder, (_SMALL, _LARGE), 300)
        for task, took in figures.items():
            work = f"A {task}, at {_LARGE:,} units against {_SMALL:,}"
            measured = f"{took['ratio']:.2f} x the time ({took['large']:.2f} ms; {took['small']:.2f} ms)"
            if is_cached:
                yield Row(work, measured, "2 x", took["ratio"] <= 2)
            else:
                yield Row(f"{work}, with only the small one in the system's cache", measured)


def _set_cached(database, is_cached):
    """Or the figure would depend on how long ago the file was filled."""
    with database.open("rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        while is_cached and file.read(2**24):
            pass


def exports(_folder, _options):
    runs, rates = [make_record(steps=10, measurements=5) for _ in range(200)], []
    for name, each in FORMATS.items():
        each.write(runs[:1], io.BytesIO())  # for its imports
        rates.append(f"{len(runs) / seconds_of(partial(each.write, runs, io.BytesIO())):,.0f} to {name}")
    yield Row("Exporting runs of 50 measurements, a second", ", ".join(rates))
