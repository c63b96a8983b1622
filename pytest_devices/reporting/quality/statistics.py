"""The arithmetic. Loops over values stay inside built-in functions, which is what makes NumPy unnecessary."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import islice, repeat
from operator import sub
from typing import NamedTuple

#: The mean range of two normal values, in sigmas.
D2 = 1.128
_Z95 = 1.959964
_TRIM = 0.1
#: The standard deviation of a unit normal whose outer tenths are pulled in to their edges.
_WINSORIZED_SIGMA = 0.8238


class Rule(NamedTuple):
    """`needed` of the last `window` values, the last among them, lie beyond `sigmas` on one side."""

    text: str
    sigmas: int
    needed: int
    window: int

    @property
    def chance(self) -> float:
        """How often a value of a stable normal process breaks it."""
        tail, others = normal_tail(self.sigmas), self.window - 1
        counts = range(self.needed - 1, self.window)
        return 2 * tail * sum(math.comb(others, k) * tail**k * (1 - tail) ** (others - k) for k in counts)


WESTERN_ELECTRIC = (
    Rule("beyond 3\N{GREEK SMALL LETTER SIGMA}", 3, 1, 1),
    Rule("2 of 3 beyond 2\N{GREEK SMALL LETTER SIGMA}", 2, 2, 3),
    Rule("4 of 5 beyond 1\N{GREEK SMALL LETTER SIGMA}", 1, 4, 5),
    Rule("8 on one side", 0, 8, 8),
)


class Trimmed(NamedTuple):
    """A sample's centre and sigma, unmoved by a few wild values, and the centre's standard error."""

    size: int
    centre: float
    sigma: float
    error: float
    freedom: int


def mean(values: Sequence[float]) -> float:
    return math.fsum(values) / len(values)


def overall_sigma(values: Sequence[float]) -> float:
    """The sample standard deviation."""
    count = len(values)
    return math.dist(values, [mean(values)] * count) / math.sqrt(count - 1) if count > 1 else 0.0


def within_sigma(values: Sequence[float]) -> float:
    """From the mean moving range of values in the order that they were taken."""
    ranges = map(abs, map(sub, islice(values, 1, None), values))
    return sum(ranges) / (len(values) - 1) / D2 if len(values) > 1 else 0.0


def indices(centre: float, sigma: float, low: float | None, high: float | None) -> tuple[float | None, float]:
    """Cp and Cpk, or Pp and Ppk, by which sigma is given. With one limit only the second exists."""
    width = None if low is None or high is None else (high - low) / (6 * sigma)
    return width, margin(centre, low, high) / (3 * sigma)


def margin(value: float, low: float | None, high: float | None) -> float:
    """The distance to the nearer limit: negative outside it."""
    return min(math.inf if low is None else value - low, math.inf if high is None else high - value)


def index_interval(index: float, count: int) -> tuple[float, float]:
    """An approximate 95% confidence interval of Ppk."""
    reach = _Z95 * math.hypot(1 / math.sqrt(9 * count), index / math.sqrt(2 * (count - 1)))
    return index - reach, index + reach


def violations(values: Sequence[float], centre: float, sigma: float) -> list[bytes]:
    """For each Western Electric rule, a byte for each value: 1 if it completes the rule's pattern."""
    # A value that is exactly on a line is not beyond it, on either side.
    edges = [centre + k * sigma for k in (-3, -2, -1, 0)]
    edges += [math.nextafter(centre + k * sigma, math.inf) for k in (0, 1, 2, 3)]
    zones = bytes(map(bisect_right, repeat(sorted(edges)), values))
    return [_completions(zones, rule) for rule in WESTERN_ELECTRIC]


def _completions(zones: bytes, rule: Rule) -> bytes:
    """Zone 4 is the centre line. One long integer holds a byte for each value, so shifts add up a window."""
    size, found = len(zones), 0
    enough = bytes(total >= rule.needed for total in range(256))
    for side in (-1, 1):
        table = bytes(side * (zone - 4) > rule.sigmas for zone in range(256))
        beyond = int.from_bytes(zones.translate(table), "little")
        totals = sum(beyond << 8 * back for back in range(rule.window)).to_bytes(size + rule.window, "little")
        found |= beyond & int.from_bytes(totals.translate(enough), "little")
    return found.to_bytes(size, "little")


def quantile(ordered: Sequence[float], share: float) -> float:
    place, rest = divmod(share * (len(ordered) - 1), 1)
    value = ordered[int(place)]
    return value + rest * (ordered[int(place) + 1] - value) if rest else value


def resolution(ordered: Sequence[float]) -> float:
    """The smallest step between the values around the median, or 0 if all are equal."""
    steps: list[float] = []
    value = ordered[len(ordered) // 2]
    for _ in range(5):
        if place := bisect_left(ordered, value):
            value = ordered[place - 1]
    while len(steps) < 10 and (place := bisect_right(ordered, value)) < len(ordered):
        steps.append(ordered[place] - value)
        value = ordered[place]
    return min(steps, default=0.0)


def trimmed(ordered: list[float]) -> Trimmed:
    size, cut = len(ordered), int(_TRIM * len(ordered))
    kept = ordered[cut : size - cut]
    spread = overall_sigma(kept[:1] * cut + kept + kept[-1:] * cut)
    error = spread * math.sqrt((size - 1) / (len(kept) * (len(kept) - 1)))
    return Trimmed(size, mean(kept), spread / _WINSORIZED_SIGMA, error, len(kept) - 1)


def pooled(samples: Sequence[Trimmed]) -> Trimmed:
    size = sum(each.size for each in samples)
    return Trimmed(
        size,
        math.fsum(each.centre * (each.size / size) for each in samples),
        math.hypot(*(each.sigma * math.sqrt(each.size / size) for each in samples)),
        math.hypot(*(each.error * each.size / size for each in samples)),
        sum(each.freedom for each in samples),
    )


def shift_p(one: Trimmed, other: Trimmed) -> float:
    """Yuen's two-sided test that two trimmed means are equal, with Student's t mapped onto the normal."""
    if not (error := math.hypot(one.error, other.error)):
        return float(one.centre == other.centre)
    t = (one.centre - other.centre) / error
    freedom = 1 / sum((each.error / error) ** 4 / each.freedom for each in (one, other))
    return 2 * normal_tail(math.sqrt((freedom - 0.5) * math.log1p(t * t / freedom)))


def scatter_p(ratio: float, size: int, other_size: int) -> float:
    """The chance of so large a ratio of sigmas. Its error is taken wide, as real values are not normal."""
    return normal_tail(math.log(ratio) / math.sqrt(2 / size + 2 / other_size))


def excess_p(failed: int, tested: int, other_failed: int, other_tested: int) -> float:
    """Fisher's exact test, one-sided: the chance that so many of all the failures fall to the first group."""
    failures, total = failed + other_failed, tested + other_tested
    ways = _log_choose(total, tested)
    terms = (
        math.exp(_log_choose(failures, k) + _log_choose(total - failures, tested - k) - ways)
        for k in range(failed, min(failures, tested) + 1)
    )
    return min(math.fsum(terms), 1.0)


def wilson_interval(passed: int, tested: int) -> tuple[float, float]:
    """A 95% confidence interval of a yield."""
    middle = passed + _Z95**2 / 2
    reach = _Z95 * math.sqrt(passed * (tested - passed) / tested + _Z95**2 / 4)
    return max((middle - reach) / (tested + _Z95**2), 0.0), min((middle + reach) / (tested + _Z95**2), 1.0)


def normal_tail(z: float) -> float:
    return math.erfc(z / math.sqrt(2)) / 2


def _log_choose(count: int, chosen: int) -> float:
    return math.lgamma(count + 1) - math.lgamma(chosen + 1) - math.lgamma(count - chosen + 1)
