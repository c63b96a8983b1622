"""What first attempts tell apart from their values: which steps were retried, and which limits held."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from pytest_devices.reporting.quality.history import History
from pytest_devices.reporting.quality.units import Units
from pytest_devices.store.packing import Origin


class Retries(NamedTuple):
    product: str
    step: str
    #: Units on which it ran, those on which it was tried again, and those on which it then passed.
    ran: int
    retried: int
    passed: int


class LimitsInForce(NamedTuple):
    product: str
    plan: str
    origin: Origin
    units: int
    first: float
    last: float


def step_retries(history: History, units: Units) -> list[Retries]:
    ran: Counter[tuple[str, str]] = Counter()
    retried, passed = ran.copy(), ran.copy()
    counts = np.bincount(units.course, minlength=len(history.samples.courses)).tolist()
    for course, count in zip(history.samples.courses, counts, strict=True):
        for step in course.steps if count else ():
            ran[key := (course.product, step.step)] += count
            retried[key] += count * step.retried
            passed[key] += count * (step.retried and step.passed)
    found = [Retries(*key, count, retried[key], passed[key]) for key, count in ran.items()]
    return sorted(found, key=lambda each: -each.retried / each.ran)


def limits_in_force(history: History, units: Units) -> list[LimitsInForce]:
    sets: dict[tuple[str, str, Origin], int] = {}
    keys = [(course.product, course.plan, course.origin) for course in history.samples.courses]
    of_unit = np.array([sets.setdefault(key, len(sets)) for key in keys], int)[units.course]
    used, firsts, counts = np.unique(of_unit, return_index=True, return_counts=True)
    lasts = len(of_unit) - 1 - np.unique(of_unit[::-1], return_index=True)[1]
    known = list(sets)
    found = [
        LimitsInForce(*known[int(code)], int(count), float(units.started[first]), float(units.started[last]))
        for code, count, first, last in zip(used, counts, firsts, lasts, strict=True)
    ]
    return sorted(found, key=lambda each: -each.last)
