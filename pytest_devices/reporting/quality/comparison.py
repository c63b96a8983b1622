"""Finds the slots and stations that differ from their peers.

A slot is compared with the others of its station. A station is compared with the others without its suspect
slots, so that one bad slot does not condemn it. A difference must be both large and beyond chance.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from itertools import chain
from typing import NamedTuple

import numpy as np

from pytest_devices.reporting.quality import statistics
from pytest_devices.reporting.quality.history import Place
from pytest_devices.reporting.quality.statistics import Floats, Indices, Trimmed
from pytest_devices.reporting.quality.units import Units

#: Fewer units than this are not compared, nor is their yield trusted.
FEWEST_UNITS = 30
#: The chance of any false suspect on a page, shared among all its comparisons.
FALSE_ALARM = 0.01
_FAILURE_RATIO, _FAILURE_GAP = 1.5, 0.005
_SHIFT_SIGMAS, _SCATTER_RATIO, _TOLERANCE_SHARE = 1.0, 2.0, 0.05
_LEAST_OVERLAP = 5

Group = tuple[Place, ...]
Bounds = tuple[float | None, float | None]
#: For a place, the batch and the value of each of its units.
Observe = Callable[[Place], tuple[Indices, Floats]]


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


def yield_suspects(units: Units, tested: Mapping[Place, Indices], alpha: float) -> list[Suspect]:
    failures = {place: int((~units.passed_first[each]).sum()) for place, each in tested.items()}

    def counts(group: Group) -> tuple[int, int]:
        return sum(failures[place] for place in group), sum(len(tested[place]) for place in group)

    def worst(groups: list[Group]) -> _Difference | None:
        found = []
        everyone = counts(tuple(chain(*groups)))
        for group in groups:
            failed, size = counts(group)
            other_failed, other_tested = everyone[0] - failed, everyone[1] - size
            if min(size, other_tested) < FEWEST_UNITS:
                continue
            own, theirs = failed / size, other_failed / other_tested
            if own >= max(theirs * _FAILURE_RATIO, theirs + _FAILURE_GAP):
                p = statistics.excess_p(failed, size, other_failed, other_tested)
                found.append((p, group, 1 - own, 1 - theirs))
        if not found or min(found)[0] >= alpha:
            return None
        _, group, own, theirs = min(found)
        return _Difference(group, _others(groups, group), "yield", own, theirs)

    def observe(place: Place) -> tuple[Indices, Floats]:
        return units.batch[tested[place]], units.passed_first[tested[place]].astype(float)

    return [_suspect(each, whole, observe) for each, whole in _by_level(tested, worst)]


def value_suspects(
    ordered: Mapping[Place, Floats],
    limits: Bounds,
    step: float,
    alpha: float,
    observe: Observe,
) -> list[Suspect]:
    """`ordered` has each place's sorted values, and `step` is their resolution."""
    summaries: dict[Group, Trimmed] = {}

    def worst(groups: list[Group]) -> _Difference | None:
        groups = [each for each in groups if sum(len(ordered[place]) for place in each) >= FEWEST_UNITS]
        if len(groups) < 2:
            return None
        for group in set(groups) - set(summaries):
            parts = [ordered[place] for place in group]
            summary = statistics.trimmed(np.sort(np.concatenate(parts)) if parts[1:] else parts[0])
            summaries[group] = summary._replace(sigma=max(summary.sigma, step / 2))
        return _odd_one({group: summaries[group] for group in groups}, limits, alpha)

    def tamed(difference: _Difference) -> Observe:
        """A dead unit's wild value must not outweigh its batch."""
        ranges = [ordered[place] for place in (*difference.group, *difference.peers)]
        least = min(statistics.quantile(each, 0.1) for each in ranges)
        most = max(statistics.quantile(each, 0.9) for each in ranges)
        return lambda place: ((seen := observe(place))[0], seen[1].clip(least, most))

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


def _odd_one(groups: dict[Group, Trimmed], limits: Bounds, alpha: float) -> _Difference | None:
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


def _suspect(difference: _Difference, whole: bool, observe: Observe) -> Suspect:
    product, station, slot = difference.group[0]
    confirmed = _holds_like_for_like(difference, observe)
    return Suspect(
        product,
        station,
        None if whole else slot,
        difference.kind,
        difference.own,
        difference.theirs,
        confirmed,
    )


def _holds_like_for_like(difference: _Difference, observe: Observe) -> bool:
    """A fixture that merely had the bad lot or the bad week does not differ within each lot and day."""
    own, theirs = (
        [np.concatenate(column) for column in zip(*map(observe, group), strict=True)]
        for group in (difference.group, difference.peers)
    )
    batches, scatter = 1 + int(max(own[0].max(), theirs[0].max())), difference.kind == "scatter"
    (sizes, figures), (other_sizes, others) = (
        _by_batch(batch, values, batches, scatter) for batch, values in (own, theirs)
    )
    shared = np.minimum(sizes, other_sizes) >= (2 if scatter else 1)
    weights = (sizes * other_sizes)[shared] / (sizes + other_sizes)[shared]
    if weights.sum() < _LEAST_OVERLAP:
        return False
    gap = float(np.average((figures - others)[shared], weights=weights))
    return gap / (difference.own - difference.theirs) >= 0.4


def _by_batch(batch: Indices, values: Floats, batches: int, scatter: bool) -> tuple[Indices, Floats]:
    """Each batch's size, and its sigma or else its mean."""
    sizes = np.bincount(batch, minlength=batches)
    means = np.bincount(batch, values, batches) / np.maximum(sizes, 1)
    if not scatter:
        return sizes, means
    return sizes, np.sqrt(
        np.bincount(batch, (values - means[batch]) ** 2, batches) / np.maximum(sizes - 1, 1)
    )
