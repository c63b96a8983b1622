"""A run's numeric values as one array, so that statistics need not read a row for each."""

import functools
import json
import math
import sys
import zlib
from array import array
from typing import NamedTuple

from pytest_devices.records.model import RunRecord
from pytest_devices.records.run_json import to_json


class Column(NamedTuple):
    """One measurement. Its values are `values[start:stop]`: one, unless it is a series."""

    step: str
    name: str
    unit: str | None
    low: float | None
    high: float | None
    marginal_low: float | None
    marginal_high: float | None
    series: bool
    start: int
    stop: int


def finite(value: object) -> float | None:
    """The value as a float, or None if it is not a finite number. True and False are not numbers."""
    if type(value) is not float:
        if isinstance(value, bool) or not isinstance(value, int | float) or abs(value) > sys.float_info.max:
            return None
        value = float(value)
    return value if math.isfinite(value) else None


def pack(record: RunRecord) -> tuple[bytes, bytes]:
    """The layout, which runs of one plan and limits have in common, and the values."""
    columns, values = [], array("d")
    for step in record.steps:
        for each in step.measurements:
            start, series = len(values), isinstance(each.value, list)
            for value in each.value if isinstance(each.value, list) else (each.value,):
                if (number := finite(value)) is not None:
                    values.append(number)
            if len(values) > start:
                limits = (each.low, each.high, each.marginal_low, each.marginal_high)
                columns.append((step.name, each.name, each.unit, *limits, series, start, len(values)))
    return zlib.compress(to_json(columns).encode(), 1), _little_endian(values).tobytes()


@functools.lru_cache(maxsize=256)
def unpack_layout(layout: bytes) -> tuple[Column, ...]:
    columns = json.loads(zlib.decompress(layout))
    return tuple(Column(*each[:3], *map(finite, each[3:7]), *each[7:]) for each in columns)


def unpack_values(packed: bytes) -> "array[float]":
    return _little_endian(array("d", packed))


def _little_endian(values: "array[float]") -> "array[float]":
    if sys.byteorder == "big":
        values.byteswap()
    return values
