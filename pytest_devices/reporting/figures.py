"""The geometry of a unit's figures. The templates draw them."""

from collections.abc import Sequence
from typing import NamedTuple

from pytest_devices.records.model import Measurement, RunRecord
from pytest_devices.reporting.wording import counted, is_number

# Where the limits stand on a gauge, in percent of its width. A value outside them has the rest.
_LOW, _HIGH, _EDGE = 14.0, 86.0, 3.0
_TIMED_STEPS = 8


class Gauge(NamedTuple):
    """In percent of the width: the passing band, its part that is not marginal, and the values' extremes."""

    band: tuple[float, float]
    clear: tuple[float, float]
    limits: list[float]
    values: list[float]


class Share(NamedTuple):
    #: The step's number, or None for the rest.
    number: int | None
    title: str
    seconds: float
    percent: float


def gauge(measurement: Measurement) -> Gauge | None:
    low, high, value = measurement.low, measurement.high, measurement.value
    numbers = [each for each in (value if isinstance(value, list) else [value]) if is_number(each)]
    limits = [each for each in (low, high) if each is not None]
    if not numbers or not limits or not all(map(is_number, limits)):
        return None
    extremes = sorted({min(numbers), max(numbers)})
    # An open side has no scale of its own, so it reaches a little past the values.
    reach = 1.5 * max(abs(each - limits[0]) for each in (*extremes, 0)) or 1
    start = limits[0] - reach if low is None else low
    end = limits[0] + reach if high is None else high
    if start == end:
        start, end = start - reach, end + reach

    def place(each: float | None, otherwise: float = 0.0) -> float:
        if not is_number(each):
            return otherwise
        return round(min(max(_LOW + (each - start) / (end - start) * (_HIGH - _LOW), _EDGE), 100 - _EDGE), 1)

    band = place(low, 0), place(high, 100)
    clear = place(measurement.marginal_low, band[0]), place(measurement.marginal_high, band[1])
    clear = max(clear[0], band[0]), min(max(clear), band[1])
    return Gauge(band, clear, [place(each) for each in limits], [place(each) for each in extremes])


def time_shares(record: RunRecord) -> Sequence[Share]:
    """The longest steps first, then the other steps together, then the time outside any."""
    timed = [(step.duration, place, step.title or step.name) for place, step in enumerate(record.steps, 1)]
    timed = sorted((each for each in timed if each[0] > 0), key=lambda each: -each[0])
    in_steps = sum(each[0] for each in timed)
    total = max(record.cycle_time, in_steps)
    named = len(timed) if len(timed) <= _TIMED_STEPS + 1 else _TIMED_STEPS
    rows: list[tuple[int | None, str, float]] = [(place, title, time) for time, place, title in timed[:named]]
    if rest := timed[named:]:
        rows.append((None, counted(len(rest), "other step"), sum(each[0] for each in rest)))
    if total - in_steps > total * 0.005:
        rows.append((None, "Between steps and closing down", total - in_steps))
    return [Share(*row, percent=100 * row[2] / total) for row in rows]
