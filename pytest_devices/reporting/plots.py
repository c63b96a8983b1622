"""The geometry of a series, a curve or a monitor inside its limits. `templates/plot.svg` draws it."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from pytest_devices.records.judging import is_within
from pytest_devices.records.model import Measurement
from pytest_devices.records.readings import OVERLOAD
from pytest_devices.reporting.wording import digits_to_tell_apart, is_number, number, ticks

RIGHT, TOP = 800, 4
_SERIES_BOTTOM, _CURVE_BOTTOM = 96, 150
_COLUMNS = 240
_DOTTED_POINTS = 64
#: Positive places are spread by their logarithm if the last is this many times the first.
_DECADES = 100


class Plot(NamedTuple):
    left: int
    bottom: int
    #: An SVG path, broken where a value is no reading.
    path: str
    #: x, y and whether the value is out of limits.
    dots: list[tuple[float, float, bool]]
    #: x of the values that are no readings.
    holes: list[int]
    #: y, label and kind: "limit", "marginal", or "level" for a mere mark on the scale.
    levels: list[tuple[float, str, str]]
    #: SVG paths: the area that passes, and the limits that differ from point to point.
    band: str
    mask: str
    #: x and label.
    ticks: list[tuple[float, str]]
    x_name: str


class _Point(NamedTuple):
    x: float
    #: None if it is no reading, or where a mask has no limit.
    value: float | None
    at: int


def plot(measurement: Measurement) -> Plot | None:
    series = measurement.value
    if not isinstance(series, list):
        return None
    values = [each if is_number(each) and abs(each) < OVERLOAD else None for each in series]
    numbers = [each for each in values if each is not None]
    is_curve = bool(measurement.x or measurement.lows or measurement.highs)
    if len(numbers) < (1 if is_curve else 3):
        return None
    bottom = _CURVE_BOTTOM if is_curve else _SERIES_BOTTOM
    y, levels = _y_axis(measurement, numbers, bottom)
    left = max(70, 12 + 6 * max(len(label) for _, label, _ in levels))
    places, x_ticks, x_name = _x_axis(measurement, len(values), left)
    order = sorted(range(len(values)), key=places.__getitem__)

    def along(column: Sequence[float | None]) -> list[_Point]:
        return _thinned([_Point(places[at], column[at], at) for at in order])

    def outside(point: _Point) -> bool:
        return point.value is not None and not is_within(measurement, point.at, point.value)

    points = along(values)
    # Under a mask, the lowest or highest value of a stretch need not be the one that fails.
    failing = [each for at in order if outside(each := _Point(places[at], values[at], at))]
    dotted = points if len(values) <= _DOTTED_POINTS else _thinned(failing)
    masks = [along(_drawable(side)) if side else None for side in (measurement.lows, measurement.highs)]
    return Plot(
        left,
        bottom,
        _line(points, y),
        [(each.x, y(each.value), outside(each)) for each in dotted if each.value is not None],
        sorted({round(places[at]) for at in order if values[at] is None}),
        levels,
        _band(measurement, masks, y, left, bottom),
        "".join(_line(side, y) for side in masks if side),
        x_ticks,
        x_name,
    )


def _drawable(limits: Sequence[float | None]) -> list[float | None]:
    return [each if is_number(each) else None for each in limits]


def _y_axis(
    measurement: Measurement, numbers: list[float], bottom: int
) -> tuple[Callable[[float], float], list[tuple[float, str, str]]]:
    named = [(each, "limit") for each in (measurement.low, measurement.high)]
    named += [(each, "marginal") for each in (measurement.marginal_low, measurement.marginal_high)]
    lines = [(value, kind) for value, kind in named if is_number(value)]
    mask = [each for each in (*(measurement.lows or ()), *(measurement.highs or ())) if is_number(each)]
    shown = [*numbers, *mask, *(value for value, _ in lines)]
    least, most = min(shown), max(shown)

    def y(value: float) -> float:
        share = (value - least) / (most - least) if most - least else 0.5
        return round(bottom - 6 - share * (bottom - TOP - 12), 1)

    marks = [value for value, _ in ticks(least, most, 6)] if mask or measurement.x else [least, most]
    lines += [(value, "level") for value in marks or [least]]
    digits = digits_to_tell_apart(*(value for value, _ in lines))
    levels: list[tuple[float, str, str]] = []
    for value, kind in lines:
        crowded = any(abs(y(value) - other) < 12 for other, label, _ in levels if label)
        if kind != "level" or not crowded:
            levels.append((y(value), "" if crowded else number(value, digits), kind))
    return y, levels


def _x_axis(
    measurement: Measurement, count: int, left: int
) -> tuple[list[float], list[tuple[float, str]], str]:
    """Each point's x, the ticks and the axis's name."""
    given = measurement.x if measurement.x and all(map(is_number, measurement.x)) else None
    name, places = (measurement.x_unit or "", given) if given else ("", list(range(1, count + 1)))
    if given and measurement.monitor:
        seconds, unit = next(
            each for each in ((3600, "h"), (60, "min"), (0, "s")) if max(given) >= 3 * each[0]
        )
        name, places = f"time, {unit}", [each / (seconds or 1) for each in given]
    least, most = min(places), max(places)
    # A sweep in even steps stays linear, however wide it is.
    is_wide = least > 0 and most >= _DECADES * least and sorted(places)[count // 2] < most / 4
    spread: Callable[[float], float] = math.log10 if is_wide and not measurement.monitor else float
    start, span = spread(least), spread(most) - spread(least)

    def x(place: float) -> float:
        return round(left + 6 + ((spread(place) - start) / span if span else 0.5) * (RIGHT - left - 36), 1)

    if spread is math.log10:
        powers = range(math.ceil(start), math.floor(start + span) + 1, math.ceil(span / 8))
        marks = [(10.0**power, number(10.0**power)) for power in powers]
    else:
        marks = ticks(least, most, 8) if given else []
    marks = marks or [(each, number(each, 12)) for each in sorted({least, most})]
    return list(map(x, places)), [(x(place), label) for place, label in marks], name


def _thinned(points: list[_Point]) -> list[_Point]:
    """The lowest and the highest of each column of the plot, so that no spike is lost."""
    if len(points) <= 2 * _COLUMNS:
        return points
    kept: list[_Point] = []
    for _, column in groupby(points, lambda each: each.x * _COLUMNS // RIGHT):
        stretch = list(column)
        numbers = [each for each in stretch if each.value is not None] or stretch
        kept += sorted(
            {pick(numbers, key=lambda each: each.value or 0) for pick in (min, max)}, key=numbers.index
        )
    return kept


def _line(points: list[_Point], y: Callable[[float], float]) -> str:
    def pieces() -> Iterator[str]:
        for is_gap, stretch in groupby(points, lambda each: each.value is None):
            if not is_gap:
                corners = [f"{each.x} {y(each.value or 0)}" for each in stretch]
                yield "M" + "L".join(corners) + ("m-4 0h8" if len(corners) == 1 else "")

    return "".join(pieces())


def _band(
    measurement: Measurement,
    masks: list[list[_Point] | None],
    y: Callable[[float], float],
    left: int,
    bottom: int,
) -> str:
    if not any(masks) and not any(map(is_number, (measurement.low, measurement.high))):
        return ""
    start, end = next(((side[0].x, side[-1].x) for side in masks if side), (left, RIGHT))
    sides = []
    for mask, limit, edge in zip(masks, (measurement.low, measurement.high), (bottom, TOP), strict=True):
        points = mask or [_Point(each, limit if is_number(limit) else None, 0) for each in (start, end)]
        sides.append([f"{each.x} {edge if each.value is None else y(each.value)}" for each in points])
    return "M" + "L".join([*sides[0], *reversed(sides[1])]) + "z"
