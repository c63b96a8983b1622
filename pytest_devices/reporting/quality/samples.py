"""Keeps the first readings of many runs in eight bytes each, and gives them back by measurement."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pytest_devices.reporting.quality.statistics import Floats, Indices
from pytest_devices.store.packing import Column, Origin, Tried, unpack_layout

_REMEMBERED_LAYOUTS = 4096
_CHUNK_BYTES = 1 << 21


class Name(NamedTuple):
    """What must be equal for two values to belong together."""

    product: str
    variant: str
    step: str
    measurement: str
    #: Which number stands for a series.
    part: str
    #: Counts up when a step measures one name several times.
    occurrence: int
    unit: str


class Course(NamedTuple):
    """How a run went, apart from its values."""

    product: str
    plan: str
    steps: tuple[Tried, ...]
    origin: Origin


class Sample(NamedTuple):
    """One measurement, with an entry for each unit in the order of testing."""

    values: Floats
    #: The unit's place in `Units`.
    owners: Indices
    #: The value's row in `limits`.
    judged_by: Indices
    #: A row for each different set: low, high, and 1 if each is exclusive. An open side is infinite.
    limits: Floats


class _Block:
    """The runs that have the same columns."""

    def __init__(self, width: int) -> None:
        self.width = width
        self.runs, self.judged_by, self.limits = array("i"), array("i"), array("d")
        self.pending = bytearray()
        self._chunks: list[Floats] = []

    def settle(self) -> None:
        """Turn the waiting rows into columns."""
        if self.pending:
            self._chunks.append(np.frombuffer(self.pending, "<f8").reshape(-1, self.width).T.copy())
            self.pending = bytearray()

    def column(self, place: int) -> Floats:
        self.settle()
        return np.concatenate([chunk[place] for chunk in self._chunks])


class Samples:
    def __init__(self) -> None:
        self.courses: dict[Course, int] = {}
        self._count = 0
        self._blocks: dict[tuple[str, str, tuple[Column, ...]], _Block] = {}
        #: The block, the row of its limits and the course.
        self._routes: dict[tuple[str, str | None, str, bytes], tuple[_Block, int, int]] = {}

    def add(
        self,
        products: Sequence[str],
        variants: Sequence[str | None],
        plans: Sequence[str],
        layouts: Sequence[bytes],
        values: Sequence[bytes],
    ) -> Indices:
        """Take the next runs, and return each one's number in `courses`."""
        courses, filled = [], set()
        keys = zip(products, variants, plans, layouts, strict=True)
        for run, (key, packed) in enumerate(zip(keys, values, strict=True), self._count):
            block, limits, course = self._routes.get(key) or self._route(*key)
            block.pending += packed
            block.runs.append(run)
            block.judged_by.append(limits)
            courses.append(course)
            filled.add(block)
        self._count += len(courses)
        for block in filled:
            if len(block.pending) > _CHUNK_BYTES:
                block.settle()
        return np.array(courses, np.int32)

    def names(self) -> set[Name]:
        return {name for shape in self._blocks for name in names_of(*shape)}

    def by_name(self, unit_of_run: Indices) -> Iterator[tuple[Name, Sample]]:
        """Runs whose unit is -1 are left out: a retest would count its unit twice."""
        sources: dict[Name, list[tuple[_Block, int]]] = defaultdict(list)
        kept: dict[_Block, tuple[Indices, Indices]] = {}
        for (product, variant, columns), block in self._blocks.items():
            owners = unit_of_run[np.frombuffer(block.runs, np.intc)]
            if len(rows := np.flatnonzero(owners >= 0)):
                kept[block] = rows, owners[rows]
                for place, name in enumerate(names_of(product, variant, columns)):
                    sources[name].append((block, place))
        for name, found in sources.items():
            yield name, _gathered([(block, place, *kept[block]) for block, place in found])

    def _route(self, product: str, variant: str | None, plan: str, packed: bytes) -> tuple[_Block, int, int]:
        layout = unpack_layout(packed)
        shape = (product, variant or "", layout.columns)
        block = self._blocks.get(shape) or self._blocks.setdefault(shape, _Block(len(layout.columns)))
        row = len(block.limits) // (4 * block.width or 1)
        for low, high, *exclusive in layout.limits:
            block.limits.extend(
                (-math.inf if low is None else low, math.inf if high is None else high, *exclusive)
            )
        course = self.courses.setdefault(
            Course(product, plan, layout.steps, layout.origin), len(self.courses)
        )
        if len(self._routes) >= _REMEMBERED_LAYOUTS:
            self._routes.clear()
        self._routes[product, variant, plan, packed] = block, row, course
        return block, row, course


def names_of(product: str, variant: str, columns: Sequence[Column]) -> Iterator[Name]:
    seen: dict[tuple[str, ...], int] = {}
    for column in columns:
        seen[column[:3]] = occurrence = seen.get(column[:3], 0) + 1
        yield Name(product, variant, column.step, column.name, column.part, occurrence, column.unit)


def _gathered(sources: list[tuple[_Block, int, Indices, Indices]]) -> Sample:
    """Each source is a block, the column in it, the rows to take and their units."""
    values = np.concatenate([block.column(place)[rows] for block, place, rows, _ in sources])
    owners = np.concatenate([each[3] for each in sources])
    tables = [
        np.frombuffer(block.limits).reshape(-1, block.width, 4)[:, place] for block, place, _, _ in sources
    ]
    limits = np.concatenate(tables)
    if (limits == limits[0]).all():
        limits, judged_by = limits[:1], np.zeros(len(values), np.intc)
    else:
        limits, distinct = np.unique(limits, axis=0, return_inverse=True)
        starts = np.cumsum([0, *map(len, tables[:-1])])
        own = [np.frombuffer(block.judged_by, np.intc)[rows] for block, _, rows, _ in sources]
        judged_by = distinct.ravel()[np.concatenate(list(map(np.add, own, starts)))]
    order = np.argsort(owners, kind="stable")
    return Sample(values[order], owners[order], judged_by[order], limits)
