"""The geometry of a measurement's charts, whose size does not grow with the number of values."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from pytest_devices.reporting.quality.comparison import Bounds, Suspect
from pytest_devices.reporting.quality.history import Place
from pytest_devices.reporting.quality.statistics import Flags, Floats, Indices, mean, quantile
from pytest_devices.reporting.wording import ticks

# These match the view boxes in templates/quality_study.html.
_BARS_LEFT, _BARS_RIGHT, _BARS_TOP, _BARS_BOTTOM = 78, 392, 18, 84
_LINE_LEFT, _LINE_SPLIT, _LINE_RIGHT, _LINE_TOP, _LINE_BOTTOM = 4, 270, 500, 18, 148
_BINS, _STRIPS = 50, 12
#: A limit that is more than this many times the values' range away would squeeze them into a bar or two.
_FARTHEST_LIMIT = 6
#: All values are drawn one by one up to the first number. Beyond it, only the latest are.
_MOST_POINTS, _LATEST_POINTS, _STRETCHES = 150, 75, 64


@dataclass(frozen=True)
class Scale:
    least: float
    most: float
    start: float
    end: float

    def __call__(self, value: float) -> float:
        """A value beyond either end is drawn at that end."""
        share = (value - self.least) / (self.most - self.least) if self.most > self.least else 0.5
        return round(self.start + min(max(share, 0), 1) * (self.end - self.start), 1)


class Strip(NamedTuple):
    place: Place
    #: x of the 5th, 25th, 50th, 75th and 95th percentiles.
    marks: list[float]
    suspect: bool


class Histogram(NamedTuple):
    #: SVG paths of the bars within the limits, and outside them.
    inside: str
    outside: str
    #: x of each limit that there is, unless it is far off the scale.
    low: float | None
    high: float | None
    ticks: list[tuple[float, str]]
    strips: list[Strip]
    hidden_strips: int
    #: Values so far out that they are drawn in the end bars.
    off_scale: int


class Control(NamedTuple):
    #: SVG paths: the latest values; the range and the mean of each earlier stretch.
    line: str
    ranges: str
    means: str
    #: Dots: every value of `line`, those beyond the control limits, and those that break another rule.
    dots: str
    beyond: str
    patterns: str
    #: y, name and value.
    levels: list[tuple[float, str, float]]
    earlier: int
    latest: int
    #: The unit of the first value in `line`.
    split_owner: int


def histogram(
    ordered: Floats,
    limits: Bounds,
    within: tuple[int, int],
    step: float,
    by_place: Mapping[Place, Floats],
    suspects: Sequence[Suspect],
) -> Histogram:
    """`within` is the start and the end, in `ordered`, of the values that pass."""
    (low, high), (good_start, good_stop) = limits, within
    least, most = _bulk(ordered)
    reach = _FARTHEST_LIMIT * (most - least) or math.inf
    # A limit that the values have crossed is drawn however far away it is.
    near_low = low if low is not None and low >= least - reach else None
    near_high = high if high is not None and high <= most + reach else None
    shown = [each for each in (least, most, near_low, near_high) if each is not None]
    x = Scale(*padded(shown), _BARS_LEFT, _BARS_RIGHT)
    low_x, high_x = x(-math.inf if low is None else low), x(math.inf if high is None else high)
    edges = _bin_edges(x, ordered, step)
    places = [0, *ordered.searchsorted(edges[1:-1]).tolist(), len(ordered)]
    tallest = max(stop - start for start, stop in pairwise(places))
    inside = outside = ""
    for (left, right), (start, stop) in zip(pairwise(map(x, edges)), pairwise(places), strict=True):
        # A bar is cut at a limit, so that no value is drawn on the wrong side of one.
        good = min(stop, good_stop) - max(start, good_start)
        inside += _bar(max(left, low_x), min(right, high_x), good / tallest)
        outside += _bar(min(left, low_x - 2), min(right, low_x), (min(stop, good_start) - start) / tallest)
        outside += _bar(max(left, high_x), right, (stop - max(start, good_stop)) / tallest)
    strips = _strips(x, by_place, suspects) if len(by_place) > 1 else []
    return Histogram(
        inside,
        outside,
        None if near_low is None else low_x,
        None if near_high is None else high_x,
        [(x(value), text) for value, text in ticks(x.least, x.most)],
        strips,
        len(by_place) - len(strips) if strips else 0,
        int(ordered.searchsorted(x.least) + len(ordered) - ordered.searchsorted(x.most, "right")),
    )


def control(
    values: Floats,
    ordered: Floats,
    owners: Indices,
    centre: float,
    sigma: float,
    broken: list[Flags],
) -> Control:
    """`broken` is empty if there are to be no control limits."""
    levels = (
        {"UCL": centre + 3 * sigma, "mean": centre, "LCL": centre - 3 * sigma} if broken else {"mean": centre}
    )
    y = Scale(*padded([*_bulk(ordered), *levels.values()]), _LINE_BOTTOM, _LINE_TOP)
    earlier = 0 if len(values) <= _MOST_POINTS else len(values) - _LATEST_POINTS
    x = Scale(earlier, len(values) - 1, _LINE_SPLIT + 8 if earlier else _LINE_LEFT + 4, _LINE_RIGHT - 4)
    points = {index: f"{x(index):g} {y(float(values[index])):g}" for index in range(earlier, len(values))}
    beyond = [point for index, point in points.items() if broken and broken[0][index]]
    patterns = [point for index, point in points.items() if any(rule[index] for rule in broken[1:])]
    ranges, means = "", []
    count = min(_STRETCHES, earlier // 2)
    across = Scale(0, count - 1, _LINE_LEFT + 2, _LINE_SPLIT - 6)
    for number in range(count):
        stretch = values[number * earlier // count : (number + 1) * earlier // count]
        left, least, most = across(number), float(stretch.min()), float(stretch.max())
        ranges += f"M{left:g} {y(least):g}V{y(most):g}"
        means.append(f"{left:g} {y(mean(stretch)):g}")
        if broken:
            beyond += [f"{left:g} {y(each):g}" for each in (least, most) if abs(each - centre) > 3 * sigma]
    return Control(
        "M" + " ".join(points.values()),
        ranges,
        "M" + " ".join(means) if means else "",
        _dots(points.values()),
        _dots(beyond),
        _dots(patterns),
        levels=_spaced([(y(value), name, value) for name, value in levels.items()]),
        earlier=earlier,
        latest=len(points),
        split_owner=int(owners[earlier]),
    )


def _bulk(ordered: Floats) -> tuple[float, float]:
    """The range without wild values, which would squeeze the rest into one bar."""
    lower, upper = quantile(ordered, 0.1), quantile(ordered, 0.9)
    reach = 2.5 * (upper - lower) or math.inf
    return max(float(ordered[0]), lower - reach), min(float(ordered[-1]), upper + reach)


def padded(values: list[float]) -> tuple[float, float]:
    least, most = min(values), max(values)
    pad = max((most - least) * 0.07, abs(most) * 1e-14) if most > least else abs(most) * 0.1 or 1.0
    return least - pad, most + pad


def _bin_edges(x: Scale, ordered: Floats, step: float) -> list[float]:
    """Bins hold a whole number of the instrument's steps: otherwise every few bars would stand out."""
    span = x.most - x.least
    least, most = _bulk(ordered)
    width = min(max((most - least) / (2 * len(ordered) ** (1 / 3)), span / _BINS), span / 12) or span
    if width / 8 < step < width * 4:
        width = math.ceil(width / step) * step
    origin = float(ordered[len(ordered) // 2]) - (min(step, width) or width) / 2
    first = math.floor((x.least - origin) / width)
    return [origin + (first + count) * width for count in range(math.ceil(span / width) + 2)]


def _bar(left: float, right: float, share: float) -> str:
    if share <= 0:
        return ""
    height = max(share * (_BARS_BOTTOM - _BARS_TOP), 2)  # so that one value in thousands still shows
    return f"M{left:g} {_BARS_BOTTOM}v-{height:.1f}h{max(right - left - 0.7, 2):.1f}V{_BARS_BOTTOM}z"


def _dots(points: Iterable[str]) -> str:
    return "".join(f"M{point}h0" for point in points)


def _strips(x: Scale, by_place: Mapping[Place, Floats], suspects: Sequence[Suspect]) -> list[Strip]:
    def suspect(place: Place) -> bool:
        return any(each.station == place.station and each.slot in (None, place.slot) for each in suspects)

    shown = sorted(by_place, key=lambda place: (not suspect(place), -len(by_place[place])))[:_STRIPS]
    shares = (0.05, 0.25, 0.5, 0.75, 0.95)
    return [
        Strip(place, [x(quantile(by_place[place], share)) for share in shares], suspect(place))
        for place in sorted(shown, key=in_order)
    ]


def in_order(place: Place) -> tuple[str, int, str]:
    """Slot 10 comes after slot 9."""
    return place.station, len(place.slot), place.slot


def _spaced(levels: list[tuple[float, str, float]]) -> list[tuple[float, str, float]]:
    """Leaves the mean unnamed where the three labels would overlap."""
    crowded = len(levels) > 1 and levels[2][0] - levels[0][0] < 24
    return [(y, "" if crowded and name == "mean" else name, value) for y, name, value in levels]
