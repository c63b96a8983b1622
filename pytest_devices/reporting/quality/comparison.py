"""Finds the slots and stations that differ from their peers.

A slot is compared with the others of its station. A station is compared with the others without its suspect
slots, so that one bad slot does not condemn it. A difference must be both large and beyond chance.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

from pytest_devices.reporting.quality import statistics
from pytest_devices.reporting.quality.samples import Limits
from pytest_devices.reporting.quality.statistics import Trimmed
from pytest_devices.reporting.quality.units import Place, Unit

#: Fewer units than this are not compared, nor is their yield trusted.
FEWEST_UNITS = 30
#: The chance of any false suspect on a page, shared among all its comparisons.
FALSE_ALARM = 0.01
_FAILURE_RATIO, _FAILURE_GAP = 1.5, 0.005
_SHIFT_SIGMAS, _SCATTER_RATIO, _TOLERANCE_SHARE = 1.0, 2.0, 0.05
_LEAST_OVERLAP = 5

Group = tuple[Place, ...]
Observations = Iterable[tuple[Unit, float]]


class Suspect(NamedTuple):
    product: str
    station: str
    #: None for a whole station.
    slot: str | None
    #: "yield", "shift" or "scatter".
    kind: str
    own: float
    peers: float
    #: Whether the difference also shows among units of the same lot and day.
    confirmed: bool


class _Difference(NamedTuple):
    group: Group
    peers: Group
    kind: str
    own: float
    theirs: float


def yield_suspects(units: Mapping[Place, Sequence[Unit]], alpha: float) -> list[Suspect]:
    failures = {place: sum(unit.failure is not None for unit in each) for place, each in units.items()}

    def counts(group: Group) -> tuple[int, int]:
        return sum(failures[place] for place in group), sum(len(units[place]) for place in group)

    def worst(groups: list[Group]) -> _Difference | None:
        found = []
        everyone = counts(tuple(chain(*groups)))
        for group in groups:
            failed, tested = counts(group)
            other_failed, other_tested = everyone[0] - failed, everyone[1] - tested
            if min(tested, other_tested) < FEWEST_UNITS:
                continue
            own, theirs = failed / tested, other_failed / other_tested
            if own >= max(theirs * _FAILURE_RATIO, theirs + _FAILURE_GAP):
                p = statistics.excess_p(failed, tested, other_failed, other_tested)
                found.append((p, group, 1 - own, 1 - theirs))
        if not found or min(found)[0] >= alpha:
            return None
        _, group, own, theirs = min(found)
        return _Difference(group, _others(groups, group), "yield", own, theirs)

    def observations() -> Observations:
        return ((unit, float(unit.failure is None)) for unit in chain(*units.values()))

    return [_suspect(each, whole, observations()) for each, whole in _by_level(units, worst)]


def value_suspects(
    ordered: Mapping[Place, list[float]],
    limits: Limits,
    step: float,
    alpha: float,
    observations: Callable[[], Observations],
) -> list[Suspect]:
    """`ordered` has each place's sorted values, and `step` is their resolution."""
    summaries: dict[Group, Trimmed] = {}

    def worst(groups: list[Group]) -> _Difference | None:
        groups = [each for each in groups if sum(len(ordered[place]) for place in each) >= FEWEST_UNITS]
        if len(groups) < 2:
            return None
        for group in set(groups) - set(summaries):
            summary = statistics.trimmed(sorted(chain(*(ordered[place] for place in group))))
            summaries[group] = summary._replace(sigma=max(summary.sigma, step / 2))
        return _odd_one({group: summaries[group] for group in groups}, limits, alpha)

    def tamed(difference: _Difference) -> Observations:
        """A dead unit's wild value must not outweigh its batch."""
        ranges = [ordered[place] for place in (*difference.group, *difference.peers)]
        least = min(statistics.quantile(each, 0.1) for each in ranges)
        most = max(statistics.quantile(each, 0.9) for each in ranges)
        return ((unit, min(max(value, least), most)) for unit, value in observations())

    return [_suspect(each, whole, tamed(each)) for each, whole in _by_level(ordered, worst)]


def _by_level(
    places: Collection[Place], worst: Callable[[list[Group]], _Difference | None]
) -> Iterator[tuple[_Difference, bool]]:
    """Each difference, and whether it is a whole station's. Suspects leave the comparison one by one."""
    slots: dict[str, list[Group]] = defaultdict(list)
    for place in sorted(places):
        slots[place.station].append((place,))

    def eliminate(groups: list[Group], whole: bool) -> Iterator[tuple[_Difference, bool]]:
        while difference := worst(groups):
            groups.remove(difference.group)
            yield difference, whole

    for groups in slots.values():
        yield from eliminate(groups, False)
    yield from eliminate([tuple(chain(*groups)) for groups in slots.values()], True)


def _odd_one(groups: dict[Group, Trimmed], limits: Limits, alpha: float) -> _Difference | None:
    middle = statistics.quantile(sorted(each.centre for each in groups.values()), 0.5)
    if len(groups) > 2:
        farthest = max(groups, key=lambda group: abs(groups[group].centre - middle))
    else:  # Nothing says which of two is right, so take the one that is closer to failing.
        farthest = min(groups, key=lambda group: statistics.margin(groups[group].centre, *limits))
    low, high = limits
    tolerance = 2 * abs(statistics.margin(middle, low, high)) if low is None or high is None else high - low
    least = _TOLERANCE_SHARE * tolerance

    own, peers = groups[farthest], _pool_without(groups, farthest)
    large = abs(own.centre - peers.centre) >= max(_SHIFT_SIGMAS * peers.sigma, least)
    if large and statistics.shift_p(own, peers) < alpha:
        return _Difference(farthest, _others(groups, farthest), "shift", own.centre, peers.centre)

    widest = max(groups, key=lambda group: groups[group].sigma)
    own, peers = groups[widest], _pool_without(groups, widest)
    large = peers.sigma > 0 and own.sigma >= max(_SCATTER_RATIO * peers.sigma, peers.sigma + least / 3)
    if large and statistics.scatter_p(own.sigma / peers.sigma, own.size, peers.size) < alpha:
        return _Difference(widest, _others(groups, widest), "scatter", own.sigma, peers.sigma)
    return None


def _pool_without(groups: dict[Group, Trimmed], left_out: Group) -> Trimmed:
    return statistics.pooled([summary for group, summary in groups.items() if group != left_out])


def _others(groups: Iterable[Group], left_out: Group) -> Group:
    return tuple(chain(*(group for group in groups if group != left_out)))


def _suspect(difference: _Difference, whole: bool, observations: Observations) -> Suspect:
    product, station, slot = difference.group[0]
    confirmed = _holds_like_for_like(difference, observations)
    return Suspect(
        product,
        station,
        None if whole else slot,
        difference.kind,
        difference.own,
        difference.theirs,
        confirmed,
    )


def _holds_like_for_like(difference: _Difference, observations: Observations) -> bool:
    """A fixture that merely had the bad lot or the bad week does not differ within each lot and day."""
    sides = dict.fromkeys(difference.group, 0) | dict.fromkeys(difference.peers, 1)
    batches: dict[int, tuple[list[float], list[float]]] = defaultdict(lambda: ([], []))
    for unit, value in observations:
        if (side := sides.get(unit.place)) is not None:
            batches[unit.batch][side].append(value)
    statistic, fewest = (
        (statistics.overall_sigma, 2) if difference.kind == "scatter" else (statistics.mean, 1)
    )
    gaps = [
        (len(own) * len(theirs) / (len(own) + len(theirs)), statistic(own) - statistic(theirs))
        for own, theirs in batches.values()
        if min(len(own), len(theirs)) >= fewest
    ]
    overlap = sum(weight for weight, _ in gaps)
    if overlap < _LEAST_OVERLAP:
        return False
    gap = math.fsum(weight * each for weight, each in gaps) / overlap
    return gap / (difference.own - difference.theirs) >= 0.4
