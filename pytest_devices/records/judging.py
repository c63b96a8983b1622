"""Judges a value against its criteria, and puts both in a form that strict JSON can hold."""

import enum
import math
import numbers
import re
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, cast

from pytest_devices._common.patterns import PATTERN_ERRORS
from pytest_devices._common.secrets import scrub, scrub_bytes
from pytest_devices.errors import ConfigError
from pytest_devices.records.model import Measurement, Scalar, Value

NOT_GIVEN: Any = object()
_BYTES = (bytes, bytearray, memoryview)
_SHOWN_CHARACTERS = 120
# Nearly every value is one of these, and asking an abstract class costs more than all the judging.
_PLAIN_NUMBERS = (float, int)


@dataclass(frozen=True, kw_only=True)
class Criteria:
    low: float | None = None
    high: float | None = None
    unit: str | None = None
    equals: object = NOT_GIVEN
    pattern: str | re.Pattern[str] | None = None
    marginal_low: float | None = None
    marginal_high: float | None = None
    source: str = "plan"

    @property
    def has_equals(self) -> bool:
        return self.equals is not NOT_GIVEN and self.equals is not None

    @property
    def has_limits(self) -> bool:
        return self.low is not None or self.high is not None


def judge(name: str, value: object, criteria: Criteria) -> Measurement:
    low, high = _limit(name, "low", criteria.low, -math.inf), _limit(name, "high", criteria.high, math.inf)
    if low is not None and high is not None and low > high:
        raise ConfigError(f"The measurement '{name}' has low={low} above high={high}. Swap them.")
    series = _as_series(value)
    points = [value] if series is None else series
    expected_series = _as_series(criteria.equals) if criteria.has_equals else None
    passed = all([_point_passes(name, point, low, high, criteria.pattern) for point in points])  # noqa: C419
    if expected_series is not None:
        passed &= series is not None and len(series) == len(expected_series)
        passed &= all(map(_same, points, expected_series))
    elif criteria.has_equals:
        passed &= all(_same(point, criteria.equals) for point in points)
    judged = criteria.has_limits or criteria.has_equals or criteria.pattern is not None
    if judged and not points and expected_series is None:
        passed = False
    return Measurement(
        name=clean(name),
        value=storable(value if series is None else series),
        unit=None if criteria.unit is None else clean(str(criteria.unit)),
        low=low,
        high=high,
        outcome="pass" if passed else "fail",
        equals=storable(criteria.equals if expected_series is None else expected_series)
        if criteria.has_equals
        else None,
        pattern=None
        if criteria.pattern is None
        else clean(str(getattr(criteria.pattern, "pattern", criteria.pattern))),
        judged=judged or not passed,
        marginal_low=criteria.marginal_low,
        marginal_high=criteria.marginal_high,
        marginal=passed
        and not all(_within(each, criteria.marginal_low, criteria.marginal_high) for each in points),
        limits_from=criteria.source,
    )


def _limit(name: str, side: str, limit: object, open_end: float) -> float | None:
    if limit is None:
        return None
    number = _as_number(limit)
    if number == open_end:
        return None
    if number is None or not _finite(number):
        raise ConfigError(f"The measurement '{name}' has {side}={limit!r}. Give a finite number, or None.")
    return number


def _as_series(value: object) -> list[object] | None:
    if type(value) in _PLAIN_NUMBERS:
        return None
    if isinstance(value, (str, Mapping, enum.Enum, *_BYTES)) or getattr(value, "ndim", 1) == 0:
        return None
    if isinstance(value, Set):
        return sorted(value, key=repr)
    return list(value) if isinstance(value, Iterable) else None


def _as_number(value: Any) -> float | None:
    if type(value) in _PLAIN_NUMBERS:
        number: float = value
        return number
    if getattr(value, "ndim", None) == 0:  # a NumPy scalar
        value = value.item()
    if isinstance(value, bool):
        return None
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, Decimal) and value.is_nan():
        return math.nan
    return float(value) if isinstance(value, numbers.Real | Decimal) else None


def _finite(number: float) -> bool:
    return isinstance(number, int) or math.isfinite(number)


def _within(value: object, low: float | None, high: float | None) -> bool:
    number = _as_number(value)
    return number is None or ((low is None or number >= low) and (high is None or number <= high))


def _point_passes(
    name: str, value: object, low: float | None, high: float | None, pattern: str | re.Pattern[str] | None
) -> bool:
    number = _as_number(value)
    if number is not None and not _finite(number):
        return False
    if value is None:
        return low is None and high is None and pattern is None
    if number is None and (low is not None or high is not None):
        raise ConfigError(
            f"The measurement '{name}' has numeric limits, but its value is the {type(value).__name__} "
            f"{_show(storable(value))}. Convert it to a number, or use equals= or pattern=."
        )
    return _within(value, low, high) and (pattern is None or _matches(name, value, pattern))


def _matches(name: str, value: object, pattern: str | re.Pattern[str]) -> bool:
    text = bytes(value).decode("latin-1") if isinstance(value, _BYTES) else str(value)
    try:
        return re.fullmatch(pattern, text) is not None
    except (*PATTERN_ERRORS, TypeError) as error:
        raise ConfigError(f"The measurement '{name}' has a bad pattern ({error}). Correct it.") from None


def _same(value: object, expected: object) -> bool:
    one, other = _as_number(value), _as_number(expected)
    return one == other if one is not None and other is not None else bool(value == expected)


def clean(text: str) -> str:
    """Text with no secret in it, and nothing that a file or a database would refuse."""
    return scrub(text).encode(errors="backslashreplace").decode().replace("\0", "\\x00")


def storable(value: object) -> Value:
    return [_scalar(each) for each in value] if isinstance(value, list) else _scalar(value)


def storable_data(value: object) -> object:
    """Like `storable`, for nested tables and lists."""
    if isinstance(value, Mapping):
        return {clean(str(key)): storable_data(each) for key, each in value.items()}
    series = _as_series(value)
    return _scalar(value) if series is None else [storable_data(each) for each in series]


def _scalar(value: object) -> Scalar:
    if getattr(value, "ndim", None) == 0:
        value = cast(Any, value).item()
    if value is None or isinstance(value, bool):
        return value
    if (number := _as_number(value)) is not None:
        if _finite(number):
            return number
        return "NaN" if math.isnan(number) else "Infinity" if number > 0 else "-Infinity"
    if isinstance(value, _BYTES):
        return scrub_bytes(bytes(value)).hex(" ")
    return clean(str(value.name if isinstance(value, enum.Enum) and not isinstance(value, str) else value))


def explain_failure(measurement: Measurement) -> str:
    """Such as "supply is 9.1 V; it must be from 11 to 14 V"."""
    unit = f" {measurement.unit}" if measurement.unit else ""
    low, high, value = measurement.low, measurement.high, measurement.value
    demands = []
    if low is not None and high is not None:
        demands.append(f"be from {_show(low)} to {_show(high)}{unit}")
    elif low is not None or high is not None:
        demands.append(
            f"be at least {_show(low)}{unit}" if high is None else f"be at most {_show(high)}{unit}"
        )
    if measurement.equals is not None:
        demands.append(f"be {_show(measurement.equals)}{unit}")
    if measurement.pattern is not None:
        demands.append(f"match {measurement.pattern}")
    found = f"is {_show(value)}{unit}"
    if isinstance(value, list) and (low is not None or high is not None):
        outside = [
            each for each in value if not isinstance(each, int | float) or not _within(each, low, high)
        ]
        if outside:
            found = (
                f"has {len(outside)} of {len(value)} values out of limits, first {_show(outside[0])}{unit}"
            )
    return f"{measurement.name} {found}; it must {' and '.join(demands) or 'be a finite number'}"


def _show(value: Value) -> str:
    text = f"{value:.10g}" if isinstance(value, float) else repr(value)
    text = text.strip("'") if value in ("NaN", "Infinity", "-Infinity") else text
    return text if len(text) <= _SHOWN_CHARACTERS else f"{text[:_SHOWN_CHARACTERS]}..."
