"""Follows each unit through its attempts. An attempt is a production run that was judged pass or fail."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pytest_devices.reporting.quality.history import UNNAMED, Attempts, History, Place
from pytest_devices.reporting.quality.statistics import Flags, Floats, Indices


class Cause(NamedTuple):
    product: str
    step: str
    measurement: str


@dataclass
class Yield:
    units: int
    first_passes: int
    #: First passes in which no step was retried.
    clean_passes: int
    final_passes: int
    retested: int
    unnamed: int
    #: First failures, and those of them whose unit passed in the end.
    causes: Counter[Cause]
    recovered: Counter[Cause]

    @property
    def first_failures(self) -> int:
        return self.units - self.first_passes


class Units:
    """The units whose first attempt is among the chosen runs, wherever their retests took place.

    Each array has an entry for each unit, in the order of first attempts, and describes that attempt.
    """

    def __init__(self, history: History) -> None:
        runs, self._causes, self.places = history.runs, history.causes, history.places
        judged = np.flatnonzero(runs.judged)
        chosen = (runs.key, runs.started, history.products[runs.place], runs.name, runs.passed)
        columns = zip((column[judged] for column in chosen), history.hidden, strict=True)
        attempts = Attempts._make(map(np.concatenate, columns))
        moved = np.isin(attempts.key, list(history.reordered))
        attempts.started[moved] = [history.reordered[key] for key in attempts.key[moved].tolist()]
        first, last, count = _followed(attempts, len(judged))
        visible = first < len(judged)
        #: Attempts among the chosen runs on units that were first tested outside them.
        self.foreign_retests = len(judged) - int(count[visible].sum())
        order = np.flatnonzero(visible)[np.argsort(first[visible])]
        #: Its place in the history's runs.
        self.run: Indices = judged[first[order]]
        self.place: Indices = runs.place[self.run]
        self.batch: Indices = runs.batch[self.run]
        self.course: Indices = runs.course[self.run]
        self.started: Floats = runs.started[self.run]
        self.passed_first: Flags = runs.passed[self.run]
        self.passed_last: Flags = attempts.passed[last[order]]
        self.retested: Flags = last[order] != first[order]
        retried = [any(step.retried for step in course.steps) for course in history.samples.courses]
        self.retried: Flags = np.array(retried, bool)[self.course]
        self._cause, self._unnamed = runs.cause[self.run], runs.name[self.run] == UNNAMED
        #: For each of the history's runs, the unit whose first attempt it is, or -1.
        self.of_run: Indices = np.full(len(runs.key), -1, np.int32)
        self.of_run[self.run] = np.arange(len(self.run))

    def yield_of(self, some: Indices) -> Yield:
        passed = self.passed_first[some]
        failed = some[~passed]
        return Yield(
            units=len(some),
            first_passes=int(passed.sum()),
            clean_passes=int((passed & ~self.retried[some]).sum()),
            final_passes=int(self.passed_last[some].sum()),
            retested=int(self.retested[some].sum()),
            unnamed=int(self._unnamed[some].sum()),
            causes=self._count_causes(failed),
            recovered=self._count_causes(failed[self.passed_last[failed]]),
        )

    def _count_causes(self, failed: Indices) -> Counter[Cause]:
        found: Counter[Cause] = Counter()
        pairs = Counter(zip(self.place[failed].tolist(), self._cause[failed].tolist(), strict=True))
        for (place, cause), count in pairs.items():
            step, measurement = self._causes[cause]
            found[Cause(self.places[place].product, step or "", measurement or "")] += count
        return found


def _followed(attempts: Attempts, chosen: int) -> tuple[Indices, Indices, Indices]:
    """For each unit: its first attempt, its last, and how many it has among the first `chosen` entries."""
    size = len(attempts.key)
    # A run with no name is a unit of its own.
    names = np.where(attempts.name == UNNAMED, -1 - np.arange(size), attempts.name)
    order = np.lexsort((attempts.key, attempts.started, attempts.product, names))
    changes = np.ones(size + 1, bool)
    changes[1:-1] = (np.diff(names[order]) != 0) | (np.diff(attempts.product[order]) != 0)
    edges = np.flatnonzero(changes)
    among_chosen = np.concatenate(([0], np.cumsum(order < chosen)))
    return order[edges[:-1]], order[edges[1:] - 1], np.diff(among_chosen[edges])


def by_place(places: list[Place], codes: Indices) -> dict[Place, Indices]:
    """The entries of `codes` that have each place, in their order."""
    order = np.argsort(codes.astype(np.min_scalar_type(len(places))), kind="stable")
    ends = np.cumsum(np.bincount(codes, minlength=len(places)))
    return dict(zip(places, np.split(order, ends)[:-1], strict=True))
