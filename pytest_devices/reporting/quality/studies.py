"""Capability and control, for each measurement under each set of limits that it has had."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pytest_devices.records.readings import OVERLOAD
from pytest_devices.reporting.quality import charts, statistics
from pytest_devices.reporting.quality.comparison import Suspect, value_suspects
from pytest_devices.reporting.quality.samples import Name, Sample
from pytest_devices.reporting.quality.statistics import Flags, Floats, Indices
from pytest_devices.reporting.quality.units import Units, by_place
from pytest_devices.store.packing import Limits

FEWEST_FOR_CAPABILITY, FEWEST_FOR_CONTROL = 50, 20
CAPABLE, BARELY_CAPABLE = 1.33, 1.0
#: Below this chance, the values are taken not to be normal, or the failures too many for the index.
SIGNIFICANT = 0.01
#: With more sets of limits than this, they are taken to be worked out for each unit.
_MOST_LIMIT_SETS = 6
_FEWEST_LEVELS = 5
#: Larger numbers are read as this, so that their sums and squares stay finite.
_LARGEST = 1e75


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
    low_exclusive: bool
    high_exclusive: bool
    first_owner: int
    last_owner: int
    #: Readings that were numbers, and those that were not, such as NaN.
    size: int
    not_numbers: int
    mean: float = 0.0
    sigma: float = 0.0
    within: float = 0.0
    outside: int = 0
    #: Whether the values take so few levels that a normal curve says little about them.
    coarse: bool = False
    rescaled: bool = False
    #: Whether a later study has the same measurement, with other limits or another unit.
    superseded: bool = False
    cp: float | None = None
    cpk: float | None = None
    pp: float | None = None
    ppk: float | None = None
    #: The test for normality, if it could be made.
    normality_p: float | None = None
    #: What a normal curve would give, where `pp` and `ppk` are from percentiles instead.
    normal_ppk: float | None = None
    signals: list[Signal] = field(default_factory=list)
    suspects: list[Suspect] = field(default_factory=list)
    histogram: charts.Histogram | None = None
    control: charts.Control | None = None

    @property
    def has_limits(self) -> bool:
        return self.low is not None or self.high is not None

    @property
    def by_percentiles(self) -> bool:
        return self.normal_ppk is not None

    @property
    def verdict(self) -> str:
        if not self.has_limits and not self.not_numbers:
            return "no limits"
        if self.size + self.not_numbers < FEWEST_FOR_CAPABILITY:
            return "too few"
        if (self.ppk is not None and round(self.ppk, 2) < BARELY_CAPABLE) or self._fails_more_than(
            BARELY_CAPABLE
        ):
            return "not capable"
        if (self.ppk is not None and round(self.ppk, 2) < CAPABLE) or self._fails_more_than(CAPABLE):
            return "marginal"
        if self.ppk is not None:
            return "capable"
        return "no limits" if not self.has_limits else "exact value" if self.sigma else "no variation"

    @property
    def held_down(self) -> bool:
        """Whether it is the failures, and not the index, that decide the verdict."""
        least = {"not capable": BARELY_CAPABLE, "marginal": CAPABLE}.get(self.verdict)
        return least is not None and (self.ppk is None or round(self.ppk, 2) >= least)

    def _fails_more_than(self, index: float) -> bool:
        """An index promises a share of failures. No curve foresees a reading that is no number."""
        promised = 2 * statistics.normal_tail(3 * index) * (self.size + self.not_numbers)
        failed = self.outside + self.not_numbers
        return self.not_numbers > promised or statistics.poisson_tail(failed, promised) < SIGNIFICANT

    @property
    def ppk_interval(self) -> tuple[float, float] | None:
        return (
            None
            if self.ppk is None or self.by_percentiles
            else statistics.index_interval(self.ppk, self.size)
        )

    @property
    def unstable(self) -> bool:
        """Any long chart breaks the rules now and then, so it takes far more than chance would give."""
        # The first rule is also taken alone: the others' chance alarms would drown a few wild values.
        return not self.coarse and any(map(_beyond_chance, (self.signals, self.signals[:1])))


def _beyond_chance(signals: Sequence[Signal]) -> bool:
    expected = sum(each.by_chance for each in signals)
    return sum(each.seen for each in signals) > 2 * expected + 6 * math.sqrt(expected)


class _Values(NamedTuple):
    values: Floats
    owners: Indices
    limits: Limits
    #: Set if it is not the measurement's own.
    scale: str | None = None


def studies_of(name: Name, sample: Sample, units: Units, alpha: float) -> list[Study]:
    """`alpha` is the chance of a false suspect that each comparison may take."""
    return [_study(name, each, units, alpha) for each in _split(sample)]


def _study(name: Name, part: _Values, units: Units, alpha: float) -> Study:
    values, owners, limits, scale = part
    is_number = ~np.isnan(values)
    size = int(is_number.sum())
    study = Study(
        name=name,
        unit=name.unit if scale is None else scale.format(name.unit).strip(),
        **limits._asdict(),
        first_owner=int(owners[0]),
        last_owner=int(owners[-1]),
        size=size,
        not_numbers=len(values) - size,
        rescaled=scale is not None,
    )
    if study.not_numbers:
        values, owners = values[is_number], owners[is_number]
    if size:
        _describe(study, values, owners, units, alpha)
    return study


def _describe(study: Study, values: Floats, owners: Indices, units: Units, alpha: float) -> None:
    ordered, bounds = np.sort(values), (study.low, study.high)
    varies, step = bool(ordered[0] < ordered[-1]), statistics.resolution(ordered)
    start, stop = _passing(ordered, study)
    study.outside = study.size - (stop - start)
    study.mean = statistics.mean(values) if varies else float(values[0])
    study.sigma = statistics.overall_sigma(values) if varies else 0.0
    study.within = statistics.within_sigma(values)
    study.coarse = varies and study.size >= FEWEST_FOR_CONTROL and _levels(ordered) < _FEWEST_LEVELS
    if not varies and not study.has_limits and not study.not_numbers:
        return
    rows = {place: each for place, each in by_place(units.places, units.place[owners]).items() if len(each)}
    ordered_at = {place: np.sort(values[each]) for place, each in rows.items()}
    if study.has_limits and study.sigma and study.within:
        _add_indices(study, ordered, step)
        study.suspects = value_suspects(
            ordered_at, bounds, step, alpha, lambda at: (units.batch[owners[rows[at]]], values[rows[at]])
        )
    study.histogram = charts.histogram(ordered, bounds, (start, stop), step, ordered_at, study.suspects)
    _add_control(study, values, ordered, owners)


def _passing(ordered: Floats, study: Study) -> tuple[int, int]:
    start, stop = 0, len(ordered)
    if study.low is not None:
        start = int(ordered.searchsorted(study.low, "right" if study.low_exclusive else "left"))
    if study.high is not None:
        stop = int(ordered.searchsorted(study.high, "left" if study.high_exclusive else "right"))
    return start, max(start, stop)


def _add_indices(study: Study, ordered: Floats, step: float) -> None:
    if study.size < FEWEST_FOR_CAPABILITY or study.low == study.high:
        return
    study.cp, study.cpk = statistics.indices(study.mean, study.within, study.low, study.high)
    study.pp, study.ppk = statistics.indices(study.mean, study.sigma, study.low, study.high)
    if not study.coarse:
        study.normality_p = statistics.normality_p(ordered)
        if study.normality_p < SIGNIFICANT:
            study.normal_ppk = study.ppk
            study.pp, study.ppk = statistics.percentile_indices(ordered, step, study.low, study.high)


def _add_control(study: Study, values: Floats, ordered: Floats, owners: Indices) -> None:
    broken: list[Flags] = []
    if study.size >= FEWEST_FOR_CONTROL and study.within:
        broken = statistics.violations(values, study.mean, study.within)
        study.signals = [
            Signal(rule.text, int(np.count_nonzero(each)), rule.chance * study.size)
            for rule, each in zip(statistics.WESTERN_ELECTRIC, broken, strict=True)
        ]
    study.control = charts.control(values, ordered, owners, study.mean, study.within, broken)


def _split(sample: Sample) -> Iterator[_Values]:
    values, owners, judged_by, table = sample
    has_limits = np.isfinite(table[:, :2]).any()
    # With no limits, so large a number may be a chip's id.
    values = (
        np.where(np.abs(values) < OVERLOAD, values, np.nan)
        if has_limits
        else values.clip(-_LARGEST, _LARGEST)
    )
    table = np.where(np.isinf(table), table, table.clip(-_LARGEST, _LARGEST))
    if len(table) == 1:
        yield _Values(values, owners, _limits(table[0]))
        return
    groups = judged_by
    if np.count_nonzero(np.bincount(judged_by)) > _MOST_LIMIT_SETS:
        shapes = np.column_stack((np.isinf(table[:, :2]), table[:, 0] == table[:, 1], table[:, 2:]))
        groups = np.unique(shapes, axis=0, return_inverse=True)[1].ravel()[judged_by]
    for group in np.flatnonzero(np.bincount(groups)):
        chosen = groups == group
        own = judged_by[chosen]
        if (own == own[0]).all():
            yield _Values(values[chosen], owners[chosen], _limits(table[own[0]]))
        else:
            yield _rescaled(values[chosen], owners[chosen], table[own])


def _limits(row: Floats) -> Limits:
    low, high = (None if math.isinf(each) else float(each) for each in row[:2])
    return Limits(low, high, bool(row[2]), bool(row[3]))


def _rescaled(values: Floats, owners: Indices, table: Floats) -> _Values:
    """Limits that follow a reference differ for each unit. Each value is then placed against its own."""
    lows, highs, like = table[:, 0], table[:, 1], _limits(table[0])
    if like.low is None or like.high is None or like.low == like.high:
        zeros = like._replace(low=None if like.low is None else 0.0, high=None if like.high is None else 0.0)
        return _Values(values - (highs if like.low is None else lows), owners, zeros, "{} from its limit")
    with np.errstate(over="ignore"):
        shares = ((values - lows) / (highs - lows) * 100).clip(-_LARGEST, _LARGEST)
    return _Values(shares, owners, like._replace(low=0.0, high=100.0), "% of its band")


def _levels(ordered: Floats) -> int:
    """How many different values there are, counted only as far as matters."""
    count = place = 0
    while place < len(ordered) and count < _FEWEST_LEVELS:
        count, place = count + 1, int(ordered.searchsorted(ordered[place], "right"))
    return count
