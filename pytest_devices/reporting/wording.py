"""How every report words a record's values, limits and times."""

import json
from datetime import datetime
from typing import NamedTuple, TypeGuard

from pytest_devices.records.model import Measurement, RunRecord, Step, Value

NOT_FINITE = ("NaN", "Infinity", "-Infinity")
_DIGITS, _EXACT_DIGITS = 7, 17
_LISTED_VALUES = 6


class Reading(NamedTuple):
    """A measurement as text. `low`, `high` and `demand` are empty where it has none."""

    value: str
    low: str
    high: str
    #: What it must equal or match.
    demand: str


def is_number(value: object) -> TypeGuard[float]:
    """Whether arithmetic on floats can take it."""
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300


def number(value: float, digits: int = _DIGITS) -> str:
    if isinstance(value, int) or digits >= _EXACT_DIGITS:
        return repr(value)
    text = f"{value:.{digits}g}"
    return f"{value:.0f}" if "e+" in text and abs(value) < 1e15 else text


def seconds(duration: float) -> str:
    if duration < 0.9995:
        return f"{duration * 1000:.0f} ms" if duration >= 0.001 or not duration else "<1 ms"
    if duration < 119.95:
        return f"{duration:.{2 if duration < 10 else 1}f} s"
    minutes, rest = divmod(round(duration), 60)
    return f"{minutes} min {rest:02d} s"


def moment(stamp: str) -> str:
    """An ISO time to the second, still in the station's own zone."""
    text = datetime.fromisoformat(stamp).isoformat(" ", "seconds")
    return f"{text[:19]} UTC{text[19:].removesuffix('+00:00')}" if text[19:] else text


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def shortened(text: str, limit: int) -> str:
    return text if len(text) <= limit else f"{text[:limit]}… ({len(text) - limit:,} more characters)"


def as_text(data: object) -> str:
    return data if isinstance(data, str) else json.dumps(data, ensure_ascii=False, default=str)


def mode(record: RunRecord) -> str:
    """The mark of a run that tested no real unit, else empty."""
    return "REPLAYED" if record.replayed else "EMULATED" if record.emulated else ""


def result_of(measurement: Measurement) -> str:
    if measurement.outcome != "pass":
        return "fail"
    return "marginal" if measurement.marginal else "pass" if measurement.judged else "recorded"


def why(step: Step) -> str:
    """A step's message, which for one that did not run says so."""
    if step.outcome == "not_run":
        return f"Not run. {step.message}".strip()
    return step.message or {"skipped": "Skipped.", "aborted": "Stopped before the end."}.get(step.outcome, "")


def unexplained(record: RunRecord) -> Step | None:
    """For formats that know only steps: one more, when no step shows the run's own outcome."""
    if record.outcome == "pass" or any(step.outcome == record.outcome for step in record.steps):
        return None
    outcome = "error" if record.outcome == "incomplete" else record.outcome
    return Step(
        name="verdict",
        nodeid="verdict",
        outcome=outcome,
        message=f"{record.outcome.capitalize()}: {record.reason}",
    )


def read(measurement: Measurement) -> Reading:
    value, low, high = measurement.value, measurement.low, measurement.high
    numbers = [each for each in value if is_number(each)] if isinstance(value, list) else []
    extremes = [min(numbers), max(numbers)] if numbers else [value]
    digits = _digits_to_tell_apart(*extremes, low, high, measurement.equals)
    if isinstance(value, list) and numbers and len(value) > _LISTED_VALUES:
        shown = " to ".join(dict.fromkeys(listed(each, digits) for each in extremes))
    else:
        shown = listed(value, digits)
    demands = []
    if measurement.equals is not None:
        demands.append(f"equals {listed(measurement.equals, digits)}")
    if measurement.pattern is not None:
        demands.append(f"matches {measurement.pattern}")
    limits = ("" if each is None else number(each, digits) for each in (low, high))
    return Reading(shown, next(limits), next(limits), " and ".join(demands))


def sentence(measurement: Measurement, reading: Reading | None = None) -> str:
    """Such as "supply: 12.1 V (11 to 14 V)"."""
    value, low, high, demand = reading or read(measurement)
    unit = f" {measurement.unit}" if measurement.unit else ""
    limits = f"{low} to {high}" if low and high else f"at least {low}" if low else high and f"at most {high}"
    result = result_of(measurement)
    notes = [limits and limits + unit, demand, result if result in ("marginal", "recorded") else ""]
    return f"{measurement.name}: {value}{unit} ({', '.join(filter(None, notes)) or 'must be finite'})"


def listed(value: Value, digits: int = _DIGITS, most: int = _LISTED_VALUES) -> str:
    if isinstance(value, list):
        more = f" and {len(value) - most:,} more" if len(value) > most else ""
        return ", ".join(listed(each, digits) for each in value[:most]) + more if value else "no values"
    if is_number(value):
        return number(value, digits)
    return "no value" if value is None else shortened(as_text(value), 500) or '""'


def _digits_to_tell_apart(*values: object) -> int:
    """Rounding must not make a value that misses its limit look equal to it."""
    numbers = {each for each in values if is_number(each)}
    for digits in range(_DIGITS, _EXACT_DIGITS):
        if len({float(number(each, digits)) for each in numbers}) == len(numbers):
            return digits
    return _EXACT_DIGITS
