"""Capability and control, for each measurement under each set of limits that it has had."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, compress
from typing import NamedTuple

from pytest_devices.reporting.quality import charts, statistics
from pytest_devices.reporting.quality.comparison import Suspect, value_suspects
from pytest_devices.reporting.quality.samples import Limits, Name, Sample
from pytest_devices.reporting.quality.units import Place, Unit

FEWEST_FOR_CAPABILITY, FEWEST_FOR_CONTROL = 50, 20
CAPABLE, BARELY_CAPABLE = 1.33, 1.0
#: With more sets of limits than this, they are taken to be worked out for each unit.
_MOST_LIMIT_SETS = 6
_FEWEST_LEVELS = 5
#: Larger numbers are read as this, so that their sums and squares stay finite.
_LARGEST = 1e150


class Signal(NamedTuple):
    rule: str
    seen: int
    by_chance: float


@dataclass(kw_only=True)
class Study:
    name: Name
    #: The name's own, unless the values were put on the scale of their limits.
    unit: str
    low: float | None
    high: float | None
    size: int
    first_owner: int
    last_owner: int
    mean: float
    sigma: float
    within: float
    outside: int
    #: Whether the values take so few levels that a normal curve says little about them.
    coarse: bool
    rescaled: bool = False
    #: Whether a later study has the same measurement, with other limits or another unit.
    superseded: bool = False
    not_numbers: int = 0
    cp: float | None = None
    cpk: float | None = None
    pp: float | None = None
    ppk: float | None = None
    signals: list[Signal] = field(default_factory=list)
    suspects: list[Suspect] = field(default_factory=list)
    histogram: charts.Histogram | None = None
    control: charts.Control | None = None

    @property
    def has_limits(self) -> bool:
        return self.low is not None or self.high is not None

    @property
    def verdict(self) -> str:
        if not self.has_limits:
            return "no limits"
        if self.size < FEWEST_FOR_CAPABILITY:
            return "too few"
        if self.ppk is None:
            return "no variation" if not self.sigma else "exact value"
        shown = round(self.ppk, 2)
        return "capable" if shown >= CAPABLE else "marginal" if shown >= BARELY_CAPABLE else "not capable"

    @property
    def ppk_interval(self) -> tuple[float, float] | None:
        return None if self.ppk is None else statistics.index_interval(self.ppk, self.size)

    @property
    def unstable(self) -> bool:
        """Any long chart breaks the rules now and then, so it takes far more than chance would give."""
        # The first rule is also taken alone: the others' chance alarms would drown a few wild values.
        return not self.coarse and any(map(_beyond_chance, (self.signals, self.signals[:1])))


def _beyond_chance(signals: Sequence[Signal]) -> bool:
    expected = sum(each.by_chance for each in signals)
    return sum(each.seen for each in signals) > 2 * expected + 6 * math.sqrt(expected)


class _Values(NamedTuple):
    values: list[float]
    owners: Sequence[int]
    limits: Limits
    #: Set if it is not the measurement's own.
    scale: str | None = None


class Studier:
    def __init__(self, units: Sequence[Unit], alpha: float) -> None:
        self._units, self._alpha = units, alpha
        numbers: dict[Place, int] = {}
        self._place_numbers = [numbers.setdefault(unit.place, len(numbers)) for unit in units]
        self._places = list(numbers)

    def studies(self, name: Name, sample: Sample) -> list[Study]:
        return [self._study(name, each) for each in _split(sample)]

    def _study(self, name: Name, part: _Values) -> Study:
        values, owners, (low, high), scale = part
        low, high = (each and _tamed(each) for each in (low, high))
        by_place = self._sorted_by_place(values, owners)
        if any(max(-each[0], each[-1]) > _LARGEST for each in by_place.values()):
            return self._study(name, part._replace(values=list(map(_tamed, values))))
        ordered = sorted(chain(*by_place.values()))
        varies, step = ordered[0] < ordered[-1], statistics.resolution(ordered)
        inside = len(ordered) if high is None else bisect_right(ordered, high)
        inside -= 0 if low is None else bisect_left(ordered, low)
        study = Study(
            name=name,
            unit=name.unit if scale is None else scale.format(name.unit).strip(),
            low=low,
            high=high,
            size=len(values),
            first_owner=owners[0],
            last_owner=owners[-1],
            mean=statistics.mean(values) if varies else values[0],
            sigma=statistics.overall_sigma(values) if varies else 0.0,
            within=statistics.within_sigma(values),
            outside=len(values) - inside,
            coarse=varies and len(values) >= FEWEST_FOR_CONTROL and _levels(ordered) < _FEWEST_LEVELS,
            rescaled=scale is not None,
        )
        if study.has_limits and study.sigma and study.within:
            _add_indices(study)
            study.suspects = value_suspects(
                by_place,
                (low, high),
                step,
                self._alpha,
                lambda: zip(map(self._units.__getitem__, owners), values, strict=True),
            )
        if varies or study.has_limits:
            study.histogram = charts.histogram(ordered, (low, high), step, by_place, study.suspects)
            _add_control(study, values, ordered, owners)
        return study

    def _sorted_by_place(self, values: list[float], owners: Sequence[int]) -> dict[Place, list[float]]:
        groups: dict[int, list[float]] = defaultdict(list)
        deque(
            map(list.append, map(groups.__getitem__, map(self._place_numbers.__getitem__, owners)), values), 0
        )
        return {self._places[number]: sorted(each) for number, each in groups.items()}


def _add_indices(study: Study) -> None:
    if study.size >= FEWEST_FOR_CAPABILITY and study.low != study.high:
        study.cp, study.cpk = statistics.indices(study.mean, study.within, study.low, study.high)
        study.pp, study.ppk = statistics.indices(study.mean, study.sigma, study.low, study.high)


def _add_control(study: Study, values: list[float], ordered: list[float], owners: Sequence[int]) -> None:
    broken: list[bytes] = []
    if study.size >= FEWEST_FOR_CONTROL and study.within:
        broken = statistics.violations(values, study.mean, study.within)
        study.signals = [
            Signal(rule.text, each.count(1), rule.chance * study.size)
            for rule, each in zip(statistics.WESTERN_ELECTRIC, broken, strict=True)
        ]
    study.control = charts.control(values, ordered, owners, study.mean, study.within, broken)


def _split(sample: Sample) -> Iterator[_Values]:
    values, distinct = sample.values.tolist(), list(dict.fromkeys(sample.limits))
    if len(distinct) == 1:
        yield _Values(values, sample.owners, distinct[0])
        return
    limits = list(sample.limits_of_each())
    rescale = len(distinct) > _MOST_LIMIT_SETS
    keys: Sequence[object] = list(map(_shape, limits)) if rescale else limits
    for key in dict.fromkeys(keys):
        chosen = [each == key for each in keys]
        own_values, own_limits = list(compress(values, chosen)), list(compress(limits, chosen))
        owners = list(compress(sample.owners, chosen))
        if len(set(own_limits)) == 1:
            yield _Values(own_values, owners, own_limits[0])
        else:
            yield _rescaled(own_values, owners, own_limits)


def _shape(limits: Limits) -> tuple[bool, bool, bool]:
    low, high = limits
    return low is None, high is None, low == high


def _rescaled(values: list[float], owners: Sequence[int], limits: list[Limits]) -> _Values:
    """Limits that follow a reference differ for each unit. Each value is then placed against its own."""
    lows, highs = ([_tamed(pair[side] or 0.0) for pair in limits] for side in (0, 1))
    no_low, no_high, exact = _shape(limits[0])
    if no_low or no_high or exact:
        gaps = [value - limit for value, limit in zip(values, highs if no_low else lows, strict=True)]
        return _Values(gaps, owners, (None if no_low else 0.0, None if no_high else 0.0), "{} from its limit")
    shares = [
        (value - low) / (high - low or 1) * 100 for value, low, high in zip(values, lows, highs, strict=True)
    ]
    return _Values(shares, owners, (0.0, 100.0), "% of its band")


def _levels(ordered: list[float]) -> int:
    """How many different values there are, counted only as far as matters."""
    count = place = 0
    while place < len(ordered) and count < _FEWEST_LEVELS:
        count, place = count + 1, bisect_right(ordered, ordered[place])
    return count


def _tamed(value: float) -> float:
    return min(max(value, -_LARGEST), _LARGEST)
