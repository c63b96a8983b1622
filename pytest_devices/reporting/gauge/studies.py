"""Makes a study of each measurement, and says what it had to leave out."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pytest_devices.errors import ConfigError
from pytest_devices.records.readings import OVERLOAD
from pytest_devices.reporting.gauge import anova
from pytest_devices.reporting.gauge.readings import FACTORS, Reading, Trial
from pytest_devices.reporting.quality.samples import Name
from pytest_devices.reporting.quality.statistics import Floats, margin, overall_sigma
from pytest_devices.reporting.wording import counted

ACCEPTABLE, UNACCEPTABLE, CAPABLE = 10, 30, 1.33
USUAL_UNITS, USUAL_READINGS, USUAL_CATEGORIES = 10, 25, 5
_NAMED = 5


class NoStudy(NamedTuple):
    name: Name
    reason: str


@dataclass(kw_only=True)
class _Study:
    name: Name
    tolerance: float | None
    #: Readings that gave no number. A gauge that has them is not judged by its other readings.
    not_numbers: int
    notes: list[str]
    #: The trials are its last axis.
    readings: Floats

    def of_tolerance(self, variance: float) -> float | None:
        return 600 * math.sqrt(variance) / self.tolerance if self.tolerance else None

    def verdict(self, percent: float | None) -> str:
        if percent is None:
            return ""
        if (shown := round(percent, 2)) > UNACCEPTABLE:
            return "unacceptable"
        # Readings that never differ show only that the instrument's steps are too coarse to tell.
        if self.not_numbers or not percent or not _repeats_differ(self.readings):
            return "inconclusive"
        return "acceptable" if shown < ACCEPTABLE else "marginal"


@dataclass(kw_only=True)
class CrossedStudy(_Study):
    """Its readings are by unit, appraiser and trial."""

    units: list[str]
    appraisers: list[str]
    result: anova.Crossed

    def of_variation(self, variance: float) -> float:
        return 100 * math.sqrt(variance / self.result.total) if self.result.total else 0.0


@dataclass(kw_only=True)
class TypeOneStudy(_Study):
    unit: str
    appraiser: str
    mean: float
    sigma: float
    reference: float | None

    @property
    def bias(self) -> float | None:
        return None if self.reference is None else self.mean - self.reference

    @property
    def bias_p(self) -> float | None:
        if self.bias is None or not self.sigma:
            return None
        t = self.bias / self.sigma * math.sqrt(len(self.readings))
        return anova.f_tail(t * t, 1, len(self.readings) - 1)

    @property
    def cg(self) -> float | None:
        return 0.2 * self.tolerance / (6 * self.sigma) if self.tolerance and self.sigma else None

    @property
    def cgk(self) -> float | None:
        if self.bias is None or not self.tolerance or not self.sigma:
            return None
        return (0.1 * self.tolerance - abs(self.bias)) / (3 * self.sigma)

    @property
    def capability(self) -> str:
        if not self.tolerance:
            return "no tolerance"
        too_low = any(each is not None and round(each, 2) < CAPABLE for each in (self.cg, self.cgk))
        if too_low or abs(self.bias or 0) > 0.1 * self.tolerance:
            return "not capable"
        return "inconclusive" if self.not_numbers or not self.sigma else "capable"


def choose_factor(trials: Sequence[Trial]) -> str:
    """The one that differs between the runs."""
    counts = {by: len({each.appraiser(by) for each in trials}) for by in FACTORS}
    differing = [by for by in FACTORS if counts[by] > (counts["station"] if by == "slot" else 1)]
    if differing[1:]:
        raise ConfigError(
            f"The runs differ in {' and in '.join(differing)}. "
            f"Say which to compare, such as with --by {differing[0]}."
        )
    return differing[0] if differing else "station"


def crossed_study(
    name: Name, readings: list[Reading], by: str, tolerance: float | None
) -> CrossedStudy | NoStudy:
    """The analysis needs as many trials in each cell as in every other, so it takes the earliest."""
    numbers = _numbers(readings)
    cells: dict[tuple[str, str], list[float]] = defaultdict(list)
    for each in numbers:
        cells[each.trial.unit, each.trial.appraiser(by)].append(each.value)
    repeated = Counter(appraiser for (_, appraiser), values in cells.items() if values[1:])
    all_units, all_appraisers = (list(dict.fromkeys(cell[side] for cell in cells)) for side in (0, 1))
    appraisers = sorted(each for each in all_appraisers if repeated[each] > 1)
    units = [unit for unit in all_units if all(cells.get((unit, each), [])[1:] for each in appraisers)]
    # One appraiser out of several is no comparison, and would hide their difference.
    if len(units) < 2 or len(appraisers) < min(len(all_appraisers), 2) or not appraisers:
        return NoStudy(name, _lack(cells, all_units, all_appraisers, by))
    trials = min(len(cells[unit, each]) for unit in units for each in appraisers)
    table = np.array([[cells[unit, each][:trials] for each in appraisers] for unit in units])
    tolerance, notes = _tolerance(readings, float(table.mean()), tolerance)
    notes += _left_out(set(all_units) - set(units), "unit", f"not measured twice at every {by}")
    notes += _left_out(set(all_appraisers) - set(appraisers), by, "with fewer than two units measured twice")
    if spare := sum(len(cells[unit, each]) for unit in units for each in appraisers) - table.size:
        notes.append(f"Left out {counted(spare, 'reading')} after trial {trials}, which some units lack.")
    if len(appraisers) == 1:
        notes.append(f"There is only one {by}, so this is repeatability alone.")
    if len(units) < USUAL_UNITS:
        notes.append(f"A study usually takes {USUAL_UNITS} units. With {len(units)}, its figures are rough.")
    result = anova.crossed(table)
    if (result.categories or USUAL_CATEGORIES) < USUAL_CATEGORIES:
        notes.append(f"It takes {USUAL_CATEGORIES} distinct categories to follow a process.")
    return CrossedStudy(
        name=name,
        tolerance=tolerance,
        not_numbers=len(readings) - len(numbers),
        notes=[*_doubts(len(readings) - len(numbers), table), *notes],
        units=units,
        appraisers=appraisers,
        readings=table,
        result=result,
    )


def type_one_studies(
    name: Name, readings: list[Reading], by: str, tolerance: float | None, reference: float | None
) -> Iterator[TypeOneStudy | NoStudy]:
    """One for each appraiser that measured the unit."""
    for appraiser in sorted({each.trial.appraiser(by) for each in readings}):
        own = [each for each in readings if each.trial.appraiser(by) == appraiser]
        values = np.array([each.value for each in _numbers(own)])
        if len(values) < 2:
            yield NoStudy(
                name, f"{appraiser} has {counted(len(values), 'reading')}, and a study needs several."
            )
            continue
        mean, sigma = float(values.mean()), overall_sigma(values - values[0])
        width, notes = _tolerance(own, mean, tolerance)
        if len(values) < USUAL_READINGS:
            notes.append(
                f"A study usually takes {USUAL_READINGS} readings. With fewer, its figures are rough."
            )
        if reference is None:
            notes.append("Bias and Cgk need the unit's true value: give --reference.")
        yield TypeOneStudy(
            name=name,
            tolerance=width,
            not_numbers=len(own) - len(values),
            notes=[*_doubts(len(own) - len(values), values), *notes],
            unit=own[0].trial.unit,
            appraiser=appraiser,
            readings=values,
            mean=mean,
            sigma=sigma,
            reference=reference,
        )


def _numbers(readings: list[Reading]) -> list[Reading]:
    return [each for each in readings if abs(each.value) < OVERLOAD]


def _tolerance(readings: list[Reading], mean: float, given: float | None) -> tuple[float | None, list[str]]:
    """The narrowest that the runs had. With one limit, it is twice the distance from the mean to that."""
    if given:
        return given, []
    widths, notes = set(), []
    for low, high, *_ in {each.limits for each in readings}:
        if low is not None and high is not None:
            widths.add(high - low)
        elif low is not None or high is not None:
            widths.add(2 * margin(mean, low, high))
            notes = ["With one limit, the tolerance is taken as twice its distance from the mean."]
    if not widths or not 0 < min(widths) < math.inf:
        return None, ["Its limits give no tolerance. Give one with --tolerance."]
    if not math.isclose(min(widths), max(widths)):
        notes.append("The limits differ between the runs, so the narrowest are used.")
    return min(widths), notes


def _repeats_differ(readings: Floats) -> bool:
    return bool((readings != readings[..., :1]).any())


def _doubts(not_numbers: int, readings: Floats) -> Iterator[str]:
    if not_numbers:
        yield f"{counted(not_numbers, 'reading')} gave no number, such as NaN. The figures omit them."
    if not _repeats_differ(readings):
        yield "Repeated readings never differ, so the instrument's steps are too coarse to show its error."


def _left_out(names: set[str], noun: str, why: str) -> list[str]:
    listed = ", ".join(sorted(names)[:_NAMED]) + (" and others" if len(names) > _NAMED else "")
    return [f"Left out {counted(len(names), noun)} {why}: {listed}."] if names else []


def _lack(cells: dict[tuple[str, str], list[float]], units: list[str], appraisers: list[str], by: str) -> str:
    need = f"It takes two units or more, each measured at least twice at every {by}"
    for unit in units:
        for appraiser in appraisers:
            if (count := len(cells.get((unit, appraiser), []))) < 2:
                return f"{need}, but {unit} has {counted(count, 'reading')} at {appraiser}."
    return f"{need}, but {counted(len(units), 'unit')} gave numbers."
