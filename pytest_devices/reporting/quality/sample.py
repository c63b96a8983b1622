"""Makes up weeks of production from a few passed runs, so that the quality page has something to show."""

import heapq
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from pytest_devices.errors import ConfigError
from pytest_devices.records.judging import explain_failure, is_within
from pytest_devices.records.model import Attempt, Measurement, RunRecord, Step
from pytest_devices.records.run_json import encode
from pytest_devices.reporting.wording import is_number
from pytest_devices.store.opening import database_at
from pytest_devices.store.saving import save_run

_FIXTURES = [(station, slot) for station in ("line-1", "line-2") for slot in "1234"]
_WORN = ("line-2", "3")
_DAYS, _LOTS = 20, 40
_FIRST_SHIFT, _SHIFT_HOURS = 6, 8
_BATCH = 500


@dataclass
class _Unit:
    template: RunRecord
    label: str
    lot: str
    #: How far through the history it was built, from 0 to 1.
    age: float
    #: Its true values, in sigmas from the template's, which a retest finds again.
    offsets: list[float]
    #: The step at which it is dead, if any.
    dead_at: int | None
    attempts: int = 0


class _Spread(NamedTuple):
    step: int
    position: int
    sigma: float


def fill_history(database: str, templates: Sequence[RunRecord], units: int, seed: int = 0) -> None:
    """Add `units` made-up units in all, flagged emulated, over the twenty working days before today."""
    passed = [each for each in templates if each.outcome == "pass" and each.kind == "production"]
    if not passed or units < 1:
        raise ConfigError("A sample history needs a production run that passed, and at least one unit.")
    runs = _Factory(passed, seed).runs(units)
    with database_at(database) as opened:
        opened.migrate()
        while batch := list(islice(runs, _BATCH)):
            with opened.writing() as connection:
                for record in batch:
                    save_run(connection, record, Path(), encode(record))


class _Factory:
    def __init__(self, templates: Sequence[RunRecord], seed: int) -> None:
        self._random, self._seed = random.Random(seed), seed
        ordered = sorted(templates, key=lambda each: (each.product, each.plan))
        self._spreads = {id(each): self._choose_spreads(each) for each in ordered}
        # The product with most to measure is the line's main one.
        self._templates = sorted(ordered, key=lambda each: -self._interest(each))

    def runs(self, units: int) -> Iterator[RunRecord]:
        queue = [
            (moment, number, unit) for number, (moment, unit) in enumerate(self._schedule(units))
        ]  # in order already, and so a heap
        while queue:
            moment, number, unit = heapq.heappop(queue)
            unit.attempts += 1
            record = self._test(unit, moment)
            yield record
            if record.outcome != "pass" and unit.attempts < 3 and self._random.random() < 0.9:
                if unit.dead_at is not None and self._random.random() < 0.4:
                    unit.dead_at = None  # reworked
                wait = timedelta(seconds=record.cycle_time + self._random.uniform(120, 900))
                heapq.heappush(queue, (moment + wait, number, unit))

    def _interest(self, template: RunRecord) -> int:
        found = (
            template.steps[each.step].measurements[each.position] for each in self._spreads[id(template)]
        )
        return sum(_is_analogue(each) for each in found)

    def _choose_spreads(self, template: RunRecord) -> list[_Spread]:
        """Two-sided single values first: the first suffers from the worn fixture, and the second drifts."""
        found = [
            (not _is_analogue(each), index, position, room)
            for index, step in enumerate(template.steps)
            for position, each in enumerate(step.measurements)
            if (room := _room(each)) > 0
        ]
        return [
            _Spread(index, position, room / 3 / (1.45 if rank < 2 else self._random.uniform(1.5, 2.6)))
            for rank, (_, index, position, room) in enumerate(sorted(found))
        ]

    def _schedule(self, units: int) -> Iterator[tuple[datetime, _Unit]]:
        days = [
            day for back in range(2 * _DAYS, 0, -1) if (day := date.today() - timedelta(back)).weekday() < 5
        ]
        weights = [self._random.uniform(0.75, 1.25) for _ in range(_LOTS)]
        sizes = self._random.choices(range(_LOTS), weights, k=units)
        made = 0
        for lot in range(_LOTS):
            day, others = days[-_DAYS:][lot // 2], self._templates[1:]
            is_main = not others or (lot + lot // 2) % 2 == 0
            template = self._templates[0] if is_main else others[lot // 2 % len(others)]
            start = datetime.combine(day, time(_FIRST_SHIFT + lot % 2 * _SHIFT_HOURS)).astimezone()
            size = sizes.count(lot)
            pace = min(90.0, (_SHIFT_HOURS - 1) * 3600 / max(size, 1))
            for place in range(size):
                made += 1
                unit = self._build(
                    template, f"S{self._seed}-{made:06d}", f"L{day:%y%m%d}{'AB'[lot % 2]}", made / units
                )
                yield start + timedelta(seconds=(place + self._random.random()) * pace), unit

    def _build(self, template: RunRecord, label: str, lot: str, age: float) -> _Unit:
        offsets = [self._random.gauss(0, 0.95) for _ in self._spreads[id(template)]]
        if len(offsets) > 1:
            offsets[1] += 3 * max(age - 0.45, 0) / 0.55
        dead_at = None
        ran = [index for index, step in enumerate(template.steps) if step.outcome == "pass"]
        if ran and self._random.random() < 0.015:
            dead_at = self._random.choices(ran, [1 / place for place in range(len(ran), 0, -1)])[0]
        return _Unit(template, label, lot, age, offsets, dead_at)

    def _test(self, unit: _Unit, moment: datetime) -> RunRecord:
        station, slot = fixture = self._random.choice(_FIXTURES)
        wear = (0.35 + unit.age) if fixture == _WORN else 0.0
        steps = self._measure(unit, wear)
        self._retry(steps, wear)
        problem = self._stop(steps, unit, wear)
        cycle_time = sum(step.duration for step in steps) + self._random.uniform(0.1, 0.3)
        return replace(
            unit.template,
            id=f"{self._random.getrandbits(128):032x}",
            station=station,
            slot=slot,
            unit=unit.label,
            label=unit.label,
            serial=None,
            lot=unit.lot,
            operator="early shift" if moment.hour < _FIRST_SHIFT + _SHIFT_HOURS else "late shift",
            emulated=True,
            outcome="pass" if problem is None else "error" if problem.outcome == "error" else "fail",
            reason=problem.message if problem else "",
            blame=problem.blame if problem else None,
            started=moment.isoformat(timespec="milliseconds"),
            finished=(moment + timedelta(seconds=cycle_time)).isoformat(timespec="milliseconds"),
            duration=cycle_time,
            cycle_time=cycle_time,
            info={},
            warnings=["This run is made up, for a sample history."],
            devices=[replace(each, emulated=True, identity={}) for each in unit.template.devices],
            claims=[],
            steps=steps,
        )

    def _measure(self, unit: _Unit, wear: float) -> list[Step]:
        steps = [
            replace(
                step,
                started=None,
                duration=step.duration * self._random.lognormvariate(0, 0.06),
                measurements=list(step.measurements),
                attachments=[],
            )
            for step in unit.template.steps
        ]
        for rank, spread in enumerate(self._spreads[id(unit.template)]):
            offset = unit.offsets[rank] + self._random.gauss(0, 0.3)
            if rank == 0:
                offset -= wear * self._random.gauss(2.6, 1.0)
            measurements = steps[spread.step].measurements
            measurements[spread.position] = _moved(measurements[spread.position], offset, spread.sigma)
        return steps

    def _retry(self, steps: list[Step], wear: float) -> None:
        """Now and then the first step needs a second try, and more often on the worn fixture."""
        if steps and steps[0].outcome == "pass" and self._random.random() < 0.015 + 0.1 * wear:
            steps[0].attempts = [Attempt(outcome="fail", message="The unit did not reply.")]

    def _stop(self, steps: list[Step], unit: _Unit, wear: float) -> Step | None:
        """End the run at its first problem, and return that step."""
        luck = self._random.random()
        no_contact, station_error = luck < 0.003 + 0.09 * wear, luck > 0.994
        problem = None
        for index, step in enumerate(steps):
            outside = next((each for each in step.measurements if each.outcome == "fail"), None)
            if problem:
                step.outcome, step.duration, step.measurements = "not_run", 0.0, []
            elif step.outcome != "pass":
                continue
            elif station_error:
                step.outcome, step.blame, step.message = "error", "station", "The port was unplugged."
                problem, step.measurements = step, []
            elif no_contact or index == unit.dead_at:
                step.outcome, step.blame, step.message = "fail", "unit", "The unit did not reply."
                problem, step.measurements = step, []
            elif outside:
                step.outcome, step.blame, step.message = "fail", "unit", explain_failure(outside)
                problem = step
        return problem


def _is_analogue(each: Measurement) -> bool:
    return isinstance(each.value, float) and each.low is not None and each.high is not None


def _numbers(each: Measurement) -> list[float]:
    return [
        value for value in (each.value if isinstance(each.value, list) else [each.value]) if is_number(value)
    ]


def _room(each: Measurement) -> float:
    """How far the value can move and still pass. One with an open side must not change sign either."""
    values = _numbers(each)
    if not values or each.equals is not None or each.pattern or (each.low is None and each.high is None):
        return 0.0
    below = abs(min(values)) if each.low is None else min(values) - each.low
    above = abs(max(values)) if each.high is None else each.high - max(values)
    return min(below, above)


def _moved(each: Measurement, sigmas: float, sigma: float) -> Measurement:
    digits = 2 - int(f"{sigma:e}".partition("e")[2])
    values = [
        round(value + sigmas * sigma, None if type(value) is int else digits) for value in _numbers(each)
    ]

    passed = all(is_within(each, index, value) for index, value in enumerate(values))
    low, high = each.marginal_low, each.marginal_high
    is_marginal = (low is not None and min(values) < low) or (high is not None and max(values) > high)
    return replace(
        each,
        value=[*values] if isinstance(each.value, list) else values[0],
        outcome="pass" if passed else "fail",
        marginal=passed and is_marginal,
    )
