"""The arithmetic of capability and control. `ordered` is always a sorted array."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

#: The mean range of two normal values, in sigmas.
D2 = 1.128
_Z95 = 1.959964
_TRIM = 0.1
#: The share of a normal distribution that lies beyond three sigmas, on each side.
_TAIL = 0.00135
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


def mean(values: Floats) -> float:
    return float(np.mean(values))


def overall_sigma(values: Floats) -> float:
    """The sample standard deviation."""
    return float(np.std(values, ddof=1)) if len(values) > 1 else 0.0


def within_sigma(values: Floats) -> float:
    """From the mean moving range of values in the order that they were taken."""
    return float(np.abs(np.diff(values)).mean()) / D2 if len(values) > 1 else 0.0


def indices(centre: float, sigma: float, low: float | None, high: float | None) -> tuple[float | None, float]:
    """Cp and Cpk, or Pp and Ppk, by which sigma is given. With one limit only the second exists."""
    width = None if low is None or high is None else (high - low) / (6 * sigma)
    return width, margin(centre, low, high) / (3 * sigma)


def percentile_indices(
    ordered: Floats, step: float, low: float | None, high: float | None
) -> tuple[float | None, float]:
    """Pp and Ppk of any distribution: the median stands for the mean, and a percentile for three sigmas."""
    count, median = len(ordered), quantile(ordered, 0.5)
    if count * _TAIL >= 1:
        least, most, stretch = quantile(ordered, _TAIL), quantile(ordered, 1 - _TAIL), 1.0
    else:  # So few values do not reach those percentiles, and their extremes alone would flatter them.
        least, most = float(ordered[0]), float(ordered[-1])
        stretch = max(3 / NormalDist().inv_cdf((count - 0.375) / (count + 0.25)), 1)
    below, above = (
        max(each * stretch, step / 2, math.ulp(median)) for each in (median - least, most - median)
    )
    width = None if low is None or high is None else (high - low) / (below + above)
    return width, min(margin(median, low, None) / below, margin(median, None, high) / above)


def normality_p(values: Floats) -> float:
    """D'Agostino and Pearson's test of skewness and kurtosis, which an instrument's steps do not upset."""
    n = len(values)
    scores = (values - np.mean(values)) / np.std(values)
    squares = scores * scores
    skewness, kurtosis = float(np.mean(squares * scores)), float(np.mean(squares * squares))

    y = skewness * math.sqrt((n + 1) * (n + 3) / (6 * (n - 2)))
    beta = 3 * (n * n + 27 * n - 70) * (n + 1) * (n + 3) / ((n - 2) * (n + 5) * (n + 7) * (n + 9))
    w = math.sqrt(2 * (beta - 1)) - 1
    z_skewness = math.asinh(y * math.sqrt((w - 1) / 2)) / math.sqrt(math.log(w) / 2)

    variance = 24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5))
    x = (kurtosis - 3 * (n - 1) / (n + 1)) / math.sqrt(variance)
    root = 6 * (n * n - 5 * n + 2) / ((n + 7) * (n + 9))
    root *= math.sqrt(6 * (n + 3) * (n + 5) / (n * (n - 2) * (n - 3)))
    a = 6 + 8 / root * (2 / root + math.sqrt(1 + 4 / root**2))
    z_kurtosis = 1 - 2 / (9 * a) - math.cbrt((1 - 2 / a) / (1 + x * math.sqrt(2 / (a - 4)) or 1e-300))
    return math.exp(-(z_skewness**2 + z_kurtosis**2 * 9 * a / 2) / 2)


def poisson_tail(seen: int, expected: float) -> float:
    """The chance of `seen` or more rare events."""
    fewer = (math.exp(k * math.log(expected) - expected - math.lgamma(k + 1)) for k in range(seen))
    return 0.0 if seen > 10 * expected + 20 else max(1 - math.fsum(fewer), 0.0)


def margin(value: float, low: float | None, high: float | None) -> float:
    """The distance to the nearer limit: negative outside it."""
    return min(math.inf if low is None else value - low, math.inf if high is None else high - value)


def index_interval(index: float, count: int) -> tuple[float, float]:
    """An approximate 95% confidence interval of Ppk."""
    reach = _Z95 * math.hypot(1 / math.sqrt(9 * count), index / math.sqrt(2 * (count - 1)))
    return index - reach, index + reach


def violations(values: Floats, centre: float, sigma: float) -> list[Flags]:
    """For each Western Electric rule, whether each value completes the rule's pattern."""
    found = []
    for rule in WESTERN_ELECTRIC:
        completes = np.zeros(len(values), bool)
        # A value that is exactly on a line is not beyond it, on either side.
        for beyond in (values > centre + rule.sigmas * sigma, values < centre - rule.sigmas * sigma):
            in_window = beyond.astype(np.uint8)
            for back in range(1, rule.window):
                in_window[back:] += beyond[:-back].view(np.uint8)
            completes |= beyond & (in_window >= rule.needed)
        found.append(completes)
    return found


def quantile(ordered: Floats | Sequence[float], share: float) -> float:
    """As `numpy.quantile`, which would sort again."""
    place, rest = divmod(share * (len(ordered) - 1), 1)
    value = float(ordered[int(place)])
    return value + rest * (float(ordered[int(place) + 1]) - value) if rest else value


def resolution(ordered: Floats) -> float:
    """The smallest step between the values around the median, or 0 if all are equal."""
    steps: list[float] = []
    value = ordered[len(ordered) // 2]
    for _ in range(5):
        if place := ordered.searchsorted(value):
            value = ordered[place - 1]
    while len(steps) < 10 and (place := ordered.searchsorted(value, "right")) < len(ordered):
        steps.append(float(ordered[place] - value))
        value = ordered[place]
    return min(steps, default=0.0)


def trimmed(ordered: Floats) -> Trimmed:
    size, cut = len(ordered), int(_TRIM * len(ordered))
    kept = ordered[cut : size - cut]
    spread = overall_sigma(ordered.clip(kept[0], kept[-1]))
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
