"""Follows each unit through its attempts. An attempt is a production run that was judged pass or fail."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import sqlalchemy as sa

from pytest_devices.store.database import Database
from pytest_devices.store.queries import NumericRun, RunFilter, RunSummary
from pytest_devices.store.schema import runs

JUDGED = ("pass", "fail")


class Place(NamedTuple):
    """Where a product was tested. The slot is empty at a station that has none."""

    product: str
    station: str
    slot: str


class Cause(NamedTuple):
    product: str
    step: str
    measurement: str


@dataclass(slots=True)
class Unit:
    """All but `attempts` and `passed` describe its first attempt."""

    place: Place
    #: Units of one lot and one day, which should be alike wherever they are tested.
    batch: int
    named: bool
    failure: Cause | None
    attempts: int = 1
    passed: bool = False


@dataclass
class Yield:
    units: int = 0
    first_passes: int = 0
    final_passes: int = 0
    retested: int = 0
    unnamed: int = 0
    #: First failures, and those of them whose unit passed in the end.
    causes: Counter[Cause] = field(default_factory=Counter)
    recovered: Counter[Cause] = field(default_factory=Counter)

    @property
    def first_failures(self) -> int:
        return self.units - self.first_passes


def yield_of(units: Iterable[Unit]) -> Yield:
    found = Yield()
    for unit in units:
        found.units += 1
        found.final_passes += unit.passed
        found.retested += unit.attempts > 1
        found.unnamed += not unit.named
        if unit.failure:
            found.causes[unit.failure] += 1
            found.recovered[unit.failure] += unit.passed
    found.first_passes = found.units - found.causes.total()
    return found


class _Past(NamedTuple):
    first_id: str
    attempts: int
    passed: bool


class Stages:
    """A product that goes through several plans has a yield at each: its second plan is not a retest."""

    def __init__(self, database: Database, where: RunFilter) -> None:
        query = sa.select(runs.c.product, runs.c.plan).distinct().where(*_attempts(where))
        with database.reading() as connection:
            plans = Counter(connection.scalars(query))
        self._staged = {product for product, count in plans.items() if count > 1}

    def name(self, product: str, plan: str) -> str:
        return f"{product} / {plan}" if product in self._staged else product

    def named(self, numeric: NumericRun) -> NumericRun:
        if (run := numeric.run).product not in self._staged:
            return numeric
        return numeric._replace(run=run._replace(product=self.name(run.product, run.plan)))


def _attempts(where: RunFilter) -> list[sa.ColumnElement[bool]]:
    return [runs.c.outcome.in_(JUDGED), runs.c.kind == where.kind, runs.c.emulated == where.emulated]


class Units:
    """The units whose first attempt is among the chosen runs, wherever their retests took place."""

    def __init__(self, database: Database, where: RunFilter) -> None:
        self.chosen: list[Unit] = []
        #: Attempts among the chosen runs on units that were first tested outside them.
        self.foreign_retests = 0
        self.stages = Stages(database, where)
        self._database, self._where = database, where
        hiding_nothing = RunFilter(emulated=where.emulated, kind=where.kind)
        self._sees_all = replace(where, product=None, unit=None, until=None) == hiding_nothing
        self._by_name: dict[tuple[str, str], Unit] = {}
        self._pasts: dict[tuple[str, str], _Past] = {}
        self._places: dict[tuple[str, str, str], Place] = {}
        self._batches: dict[tuple[str | None, str], int] = {}

    def prepare(self, coming: Sequence[RunSummary]) -> None:
        """Look up the attempts that the filter hides, so that a retest is not taken for a first pass."""
        if self._sees_all:
            return
        early = runs.c.started_utc < self._where.until if self._where.until else sa.true()
        query = sa.select(runs.c.product, runs.c.plan, runs.c.unit, runs.c.id, runs.c.outcome, early).where(
            runs.c.unit.in_(sa.bindparam("names", expanding=True)), *_attempts(self._where)
        )
        self._pasts = {}
        with self._database.reading() as connection:
            names = list({run.unit for run in coming if run.unit})
            rows = connection.execute(query.order_by(runs.c.started_utc, runs.c.key), {"names": names}).all()
        for product, plan, name, run_id, outcome, in_time in rows:
            if in_time:
                key = (self.stages.name(product, plan), name)
                first_id, attempts, _ = self._pasts.get(key, (run_id, 0, False))
                self._pasts[key] = _Past(first_id, attempts + 1, outcome == "pass")

    def add(self, run: RunSummary) -> Unit | None:
        """Take an attempt, in the order of time. Returns its unit if it is the unit's first."""
        key = (run.product, run.unit or "")
        if unit := self._by_name.get(key):
            if self._sees_all:
                unit.attempts, unit.passed = unit.attempts + 1, run.outcome == "pass"
            return None
        past = self._pasts.get(key) or _Past(run.id, 1, run.outcome == "pass")
        if past.first_id != run.id:
            self.foreign_retests += 1
            return None
        batch = self._batches.setdefault((run.lot, run.started[:10]), len(self._batches))
        failure = None
        if run.outcome == "fail":
            failure = Cause(run.product, run.failed_step or "", run.failed_measurement or "")
        unit = Unit(self.place_of(run), batch, bool(run.unit), failure, past.attempts, past.passed)
        self.chosen.append(unit)
        if run.unit:
            self._by_name[key] = unit
        return unit

    def place_of(self, run: RunSummary) -> Place:
        key = (run.product, run.station, run.slot or "")
        return self._places.get(key) or self._places.setdefault(key, Place(*key))
