"""The arithmetic of gauge studies, by the method of AIAG's Measurement Systems Analysis."""

import math
from typing import NamedTuple

import numpy as np

from pytest_devices.reporting.quality.statistics import Floats

#: An interaction with a larger p-value is taken for noise, and pooled with repeatability.
INTERACTION_P = 0.05


class Source(NamedTuple):
    """A row of the ANOVA table."""

    name: str
    freedom: int
    squares: float
    f: float | None = None
    p: float | None = None

    @property
    def mean_square(self) -> float:
        return self.squares / self.freedom if self.freedom else 0.0


class Crossed(NamedTuple):
    table: list[Source]
    pooled: bool
    #: Variances.
    repeatability: float
    appraiser: float
    interaction: float
    part: float

    @property
    def reproducibility(self) -> float:
        return self.appraiser + self.interaction

    @property
    def gauge(self) -> float:
        return self.repeatability + self.reproducibility

    @property
    def total(self) -> float:
        return self.gauge + self.part

    @property
    def categories(self) -> int | None:
        """The number of distinct categories."""
        return max(int(1.41 * math.sqrt(self.part / self.gauge)), 1) if self.gauge else None


def crossed(readings: Floats) -> Crossed:
    """`readings` is by part, appraiser and trial. Both factors are random."""
    parts, appraisers, trials = readings.shape
    # Differences first, so that equal readings leave exactly nothing, whatever their size.
    in_cells = readings - readings[:, :, :1]
    cells = readings[:, :, 0] - readings[0, 0, 0] + in_cells.mean(axis=2)
    in_parts = cells - cells[:, :1]
    part = Source("part", parts - 1, appraisers * trials * _squares(cells.mean(axis=1)))
    appraiser = Source("appraiser", appraisers - 1, parts * trials * _squares(in_parts.mean(axis=0)))
    left = in_parts - in_parts.mean(axis=1, keepdims=True)
    interaction = Source("interaction", part.freedom * appraiser.freedom, trials * _squares(left, 0))
    error = Source("repeatability", parts * appraisers * (trials - 1), _squares(in_cells, 2))

    interaction = _tested(interaction, error)
    pooled = not interaction.squares or (interaction.p or 0) >= INTERACTION_P
    noise = Source("", error.freedom + interaction.freedom, error.squares + interaction.squares)
    noise, against = (noise, noise) if pooled else (error, interaction)
    table = [_tested(part, against), _tested(appraiser, against), interaction, error]
    return Crossed(
        [each for each in table if each.freedom],
        pooled,
        repeatability=noise.mean_square,
        appraiser=max(appraiser.mean_square - against.mean_square, 0) / (parts * trials),
        interaction=max(against.mean_square - noise.mean_square, 0) / trials,
        part=max(part.mean_square - against.mean_square, 0) / (appraisers * trials),
    )


def _squares(values: Floats, axis: int | None = None) -> float:
    return float(np.square(values - values.mean(axis=axis, keepdims=True)).sum())


def _tested(source: Source, against: Source) -> Source:
    if not source.freedom or not against.mean_square:
        return source
    ratio = source.mean_square / against.mean_square
    return source._replace(f=ratio, p=f_tail(ratio, source.freedom, against.freedom))


def f_tail(ratio: float, freedom: int, other_freedom: int) -> float:
    """The chance of so large an F. With a `freedom` of 1 and t squared, it is Student's two-sided test."""
    return _incomplete_beta(other_freedom / 2, freedom / 2, other_freedom / (other_freedom + freedom * ratio))


def _incomplete_beta(a: float, b: float, x: float) -> float:
    """The regularised function, from its continued fraction, which converges quickly below the mean."""
    if not 0 < x < 1:
        return float(x >= 1)
    if x > (a + 1) / (a + b + 2):
        return 1 - _incomplete_beta(b, a, 1 - x)
    fraction = 1.0
    for m in range(100 + int(math.sqrt(a + b)), -1, -1):
        even = (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2))
        odd = -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1))
        fraction = 1 + odd / (1 + even / fraction)
    log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    return math.exp(a * math.log(x) + b * math.log1p(-x) - log_beta) / (a * fraction)
