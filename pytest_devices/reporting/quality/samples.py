"""Gathers each measurement's values from first attempts: a retest would count its unit twice."""

from array import array
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, repeat
from typing import NamedTuple

import sqlalchemy as sa

from pytest_devices.reporting.quality.statistics import mean
from pytest_devices.reporting.quality.units import Stages
from pytest_devices.reporting.wording import NOT_FINITE
from pytest_devices.store.database import Database
from pytest_devices.store.queries import Column, NumericRun
from pytest_devices.store.schema import measurements, runs, steps

Limits = tuple[float | None, float | None]
_REMEMBERED_LAYOUTS = 256
_REDUCERS: dict[str, Callable[[Sequence[float]], float]] = {"lowest": min, "highest": max, "mean": mean}


class Name(NamedTuple):
    """What must be equal for two values to belong together."""

    product: str
    variant: str
    step: str
    measurement: str
    #: Which number stands for a series: "lowest", "highest" or "mean".
    part: str
    #: Counts up when a step measures one name several times.
    occurrence: int
    unit: str


@dataclass
class Sample:
    values: "array[float]" = field(default_factory=lambda: array("d"))
    #: For each value, its unit's place in `Units.chosen`.
    owners: "array[int]" = field(default_factory=lambda: array("I"))
    #: Each entry of `limits` holds from the value at that entry of `changes`.
    changes: "array[int]" = field(default_factory=lambda: array("I"))
    limits: list[Limits] = field(default_factory=list)

    def limits_of_each(self) -> Iterator[Limits]:
        ends = chain(self.changes[1:], [len(self.values)])
        lengths = (end - start for start, end in zip(self.changes, ends, strict=True))
        return chain.from_iterable(map(repeat, self.limits, lengths))


class _Route(NamedTuple):
    """Where the values of runs with one layout go."""

    #: Held so that its `id` stays its own.
    columns: tuple[Column, ...]
    samples: list[Sample]
    limits: list[Limits]
    #: None if every measurement is a single value.
    reducers: list[tuple[Callable[[Sequence[float]], float], int, int]] | None


@dataclass
class _Block:
    """Runs in a row with one layout. Dealing out their values one by one would take most of the time."""

    route: _Route
    rows: "array[float]" = field(default_factory=lambda: array("d"))
    owners: "array[int]" = field(default_factory=lambda: array("I"))

    def deal_out(self) -> None:
        width = len(self.route.samples)
        for column, (sample, limits) in enumerate(zip(self.route.samples, self.route.limits, strict=True)):
            if not sample.limits or sample.limits[-1] != limits:
                sample.changes.append(len(sample.values))
                sample.limits.append(limits)
            sample.values.extend(self.rows[column::width])
            sample.owners.extend(self.owners)


class Samples:
    def __init__(self) -> None:
        self.by_name: dict[Name, Sample] = {}
        #: Values such as NaN, by product, variant, step and measurement.
        self.not_numbers: Counter[tuple[str, ...]] = Counter()
        self._routes: dict[tuple[str, str, int], _Route] = {}
        self._blocks: dict[tuple[str, str], _Block] = {}

    def add(self, numeric: NumericRun, owner: int) -> None:
        """The values reach `by_name` by the next `flush`."""
        run, columns, packed = numeric
        model = (run.product, run.variant or "")
        route = self._routes.get((*model, id(columns))) or self._route(model, columns)
        block = self._blocks.get(model)
        if not block or block.route is not route:
            if block:
                block.deal_out()
            block = self._blocks[model] = _Block(route)
        if route.reducers:
            block.rows.extend(_reduced(reduce, packed[start:stop]) for reduce, start, stop in route.reducers)
        else:
            block.rows.extend(packed)
        block.owners.append(owner)

    def flush(self) -> None:
        for block in self._blocks.values():
            block.deal_out()
        self._blocks.clear()

    def count_not_numbers(self, database: Database, failed_ids: Sequence[str], stages: Stages) -> None:
        """They are not among a run's packed values. As they never pass, only failed runs can have them."""
        if not failed_ids:
            return
        in_step = (measurements.c.run_key == steps.c.run_key) & (measurements.c.step == steps.c.step)
        query = (
            sa.select(runs.c.product, runs.c.plan, runs.c.variant, steps.c.name)
            .add_columns(measurements.c.name, measurements.c.text)
            .select_from(runs.join(steps).join(measurements, in_step))
            .where(
                runs.c.id.in_(failed_ids), measurements.c.outcome == "fail", measurements.c.value.is_(None)
            )
        )
        with database.reading() as connection:
            for product, plan, variant, step, name, text in connection.execute(query):
                if text is None or any(word in text for word in (*NOT_FINITE, "null")):
                    self.not_numbers[stages.name(product, plan), variant or "", step, name] += 1

    def _route(self, model: tuple[str, str], columns: tuple[Column, ...]) -> _Route:
        samples, limits, reducers = [], [], []
        seen: dict[tuple[str, str], int] = {}
        for column in columns:
            title = (column.step, column.name)
            seen[title] = occurrence = seen.get(title, 0) + 1
            for part, pair in _parts(column):
                name = Name(*model, *title, part, occurrence, column.unit or "")
                samples.append(self.by_name.get(name) or self.by_name.setdefault(name, Sample()))
                limits.append(pair)
                reducers.append((_REDUCERS.get(part, min), column.start, column.stop))
        if len(self._routes) >= _REMEMBERED_LAYOUTS:
            self._routes.clear()
        has_series = any(column.series for column in columns)
        route = _Route(columns, samples, limits, reducers if has_series else None)
        self._routes[*model, id(columns)] = route
        return route


def _parts(column: Column) -> list[tuple[str, Limits]]:
    """A series passes or fails by its extremes, and its points are not independent samples."""
    if not column.series:
        return [("", (column.low, column.high))]
    sides = [("lowest", (column.low, None)), ("highest", (None, column.high))]
    return [side for side in sides if side[1] != (None, None)] or [("mean", (None, None))]


def _reduced(reduce: Callable[[Sequence[float]], float], series: Sequence[float]) -> float:
    try:
        return reduce(series)
    except OverflowError:
        return max(series, key=abs)
