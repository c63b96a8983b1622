"""What spans stages: the rolled yield of each route, and repairs against the failures that led to them."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from pytest_devices.reporting.quality.history import UNNAMED, History
from pytest_devices.reporting.quality.statistics import Indices
from pytest_devices.reporting.quality.units import Units
from pytest_devices.reporting.wording import shortened
from pytest_devices.store.database import Database
from pytest_devices.store.queries import RunFilter, conditions
from pytest_devices.store.schema import repairs, runs


class StageYield(NamedTuple):
    name: str
    units: int
    first_passes: int


class Route(NamedTuple):
    #: In the order in which units go through them.
    stages: list[StageYield]

    @property
    def rolled(self) -> float:
        """The chance that a unit passes every stage at its first attempt."""
        return math.prod(each.first_passes / each.units for each in self.stages)


class Failure(NamedTuple):
    """All empty for a repair that followed no failure."""

    stage: str = ""
    step: str = ""
    measurement: str = ""

    def in_words(self) -> str:
        cause = ": ".join(filter(None, [self.step, self.measurement])) or "(no step)"
        return shortened(f"{cause} at {self.stage}", 160) if any(self) else "no failure"


@dataclass
class Remedy:
    """The repairs with one code and part."""

    code: str
    part: str
    failures: Counter[Failure] = field(default_factory=Counter)
    #: Those after which the unit's next result at that stage was a pass.
    cured: int = 0

    @property
    def count(self) -> int:
        return self.failures.total()


def find_routes(history: History, units: Units) -> list[Route]:
    """A stage leads to another if half of that one's units came through it, or both are one product's."""
    names = {int(code): place.product for code, place in zip(history.products, history.places, strict=True)}
    if len(names) < 2:
        return []
    stage_of = history.products[units.place]
    sizes, passes = (
        np.bincount(each, minlength=len(names)) for each in (stage_of, stage_of[units.passed_first])
    )
    codes, firsts = np.unique(stage_of, return_index=True)
    oldest_first: list[int] = codes[np.argsort(firsts)].tolist()
    before = _came_through(stage_of, history.runs.name[units.run], sizes)
    owners = {code: owner for code in oldest_first if (owner := history.named_stages.get(names[code]))}
    for older, newer in combinations(owners, 2):
        if owners[older] == owners[newer] and newer not in before[older]:
            before[newer].add(older)
    ways = {code: _leading_to(code, before) for code in oldest_first}
    long = {way for way in ways.values() if len(way) > 1}
    in_order = sorted(oldest_first, key=lambda code: len(ways[code]))
    routes = [
        Route(
            [StageYield(names[code], int(sizes[code]), int(passes[code])) for code in in_order if code in way]
        )
        for way in long
        if not any(way < other for other in long)
    ]
    return sorted(routes, key=lambda each: (-each.stages[-1].units, each.stages))


def _came_through(stage_of: Indices, name_of: Indices, sizes: Indices) -> dict[int, set[int]]:
    """For each stage, those that half of its units had been at. The arrays are in the order of time."""
    travelled = (np.bincount(name_of)[name_of] > 1) & (name_of != UNNAMED)
    stage_of, name_of = stage_of[travelled], name_of[travelled]
    before: dict[int, set[int]] = defaultdict(set)
    turns = np.arange(len(name_of))
    for earlier in np.unique(stage_of).tolist():
        there, was_there = stage_of == earlier, np.full(int(name_of.max()) + 1, len(turns))
        was_there[name_of[there]] = turns[there]
        came = np.bincount(stage_of[was_there[name_of] < turns], minlength=len(sizes))
        for later in np.flatnonzero((2 * came >= sizes) & (came > 0)).tolist():
            before[later].add(earlier)
    return before


def _leading_to(stage: int, before: dict[int, set[int]]) -> frozenset[int]:
    way = {stage}
    while more := {earlier for each in way for earlier in before[each]} - way:
        way |= more
    return frozenset(way)


def find_remedies(database: Database, where: RunFilter) -> list[Remedy]:
    """The repairs that followed the chosen runs, the commonest first."""
    later = runs.alias("later")
    next_result = (
        sa.select(later.c.outcome)
        .where(later.c.unit_key == repairs.c.unit_key, later.c.ordered_utc > repairs.c.ordered_utc)
        .where(later.c.practice == repairs.c.practice, later.c.stage == runs.c.stage)
        .where(later.c.kind == "production", later.c.outcome.in_(("pass", "fail")))
        .order_by(later.c.ordered_utc)
        .limit(1)
    )
    failure = (runs.c.stage, runs.c.failed_step, runs.c.failed_measurement)
    query = sa.select(repairs.c.code, repairs.c.part, runs.c.outcome, next_result.scalar_subquery(), *failure)
    query = query.join_from(repairs, runs, repairs.c.run_id == runs.c.id).where(*conditions(where))
    found: dict[tuple[str, str], Remedy] = {}
    with database.reading() as connection:
        for code, part, outcome, then, *cause in connection.execute(query.order_by(repairs.c.at)):
            remedy = found.setdefault((code.casefold(), (part or "").casefold()), Remedy(code, part or ""))
            remedy.failures[Failure() if outcome == "pass" else Failure(*(each or "" for each in cause))] += 1
            remedy.cured += then == "pass"
    return sorted(found.values(), key=lambda each: (-each.count, each.code, each.part))
