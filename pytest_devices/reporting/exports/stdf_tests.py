"""Measurements and steps as STDF's test results, with 0 for the head and the site."""

import math
import struct
import unicodedata
from collections.abc import Iterator
from dataclasses import replace

from pytest_devices.records.model import NOT_FINITE, Measurement
from pytest_devices.reporting import wording
from pytest_devices.reporting.exports.stdf_fields import Kind, pack_record, spelt, texts

_LARGEST_R4 = 3.4028234e38
_RESULTS_PER_MPR = 16_000  # a record holds 65,535 bytes
#: A number with more digits than this was worked out, and no instrument gave them.
_MEASURED_DIGITS = 12
_HARMLESS_SHARE = 0.001

# TEST_FLG
_INVALID, NOT_RUN, _ABORTED, UNJUDGED, FAILED = 0x02, 0x10, 0x20, 0x40, 0x80
STEP_FLAGS = {"pass": 0, "fail": FAILED, "error": _ABORTED | UNJUDGED, "aborted": _ABORTED | UNJUDGED}
# PARM_FLG
_ABOVE, _BELOW, _LOW_INCLUSIVE, _HIGH_INCLUSIVE = 0x08, 0x10, 0x40, 0x80
# OPT_FLAG of a PTR or an MPR. `_NO_START` is reserved in the first, and must be set there.
_NO_START, _NO_SPECS, _NO_LOW, _NO_HIGH = 0x02, 0x0C, 0x40, 0x80


def split(whole: Measurement) -> Iterator[Measurement]:
    """An MPR has one pair of limits and even steps, so each point of a curve is a test of its own."""
    is_curve = whole.lows or whole.highs or (whole.x and not whole.monitor)
    if not is_curve or not isinstance(whole.value, list):
        yield whole
        return
    passes = [wording.point_passes(whole, index, each) for index, each in enumerate(whole.value)]
    # If no point is outside, something else failed it, such as `equals`.
    blamed = whole.outcome == "fail" and all(passes)
    for index, value in enumerate(whole.value):
        low, high = whole.limits_at(index)
        yield replace(
            whole,
            name=f"{whole.name} @ {wording.place_of(whole, index)}",
            value=value,
            low=low,
            high=high,
            lows=None,
            highs=None,
            x=None,
            outcome="pass" if passes[index] and not blamed else "fail",
        )


def floats(measurement: Measurement) -> list[float]:
    """Empty unless it is of numbers. A gap in a series is NaN."""
    points = measurement.value if isinstance(measurement.value, list) else [measurement.value]
    values = list(map(_as_float, points))
    if values.count(None) != points.count(None) or values.count(None) == len(values):
        return []
    return [math.nan if each is None else each for each in values]


def parametric(number: int, flags: int, name: str, each: Measurement, values: list[float]) -> Iterator[bytes]:
    low, high = _limits(each)
    sides = (0 if each.low_exclusive else _LOW_INCLUSIVE) | (0 if each.high_exclusive else _HIGH_INCLUSIVE)
    if low is not None and any(value < low or (value == low and each.low_exclusive) for value in values):
        sides |= _BELOW
    if high is not None and any(value > high or (value == high and each.high_exclusive) for value in values):
        sides |= _ABOVE
    options = _NO_SPECS | (0 if each.x else _NO_START)
    options |= (_NO_LOW if low is None else 0) | (_NO_HIGH if high is None else 0)
    limits = texts(plain_name(name), "") + struct.pack(
        "<Bbbbff", options, 0, 0, 0, _r4(low or 0), _r4(high or 0)
    )
    results, unit = list(map(_r4, values)), plain_name(each.unit or "")
    if not isinstance(each.value, list):
        flags |= 0 if math.isfinite(results[0]) else _INVALID
        tail = limits + texts(unit, "", "", "") + bytes(8)
        yield pack_record(Kind.PTR, "IBBBBf", number, 0, 0, flags, sides, results[0], tail=tail)
        return
    times = each.x or [0.0]
    step = (times[-1] - times[0]) / max(len(times) - 1, 1)
    for start in range(0, len(results), _RESULTS_PER_MPR):
        some = results[start : start + _RESULTS_PER_MPR]
        tail = limits + struct.pack("<ff", _r4(times[0] + start * step), _r4(step))
        tail += texts(unit, plain_name(each.x_unit or ""), "", "", "") + bytes(8)
        yield pack_record(
            Kind.MPR, f"IBBBBHH{len(some)}f", number, 0, 0, flags, sides, 0, len(some), *some, tail=tail
        )


def functional(number: int, flags: int, name: str, result: str) -> bytes:
    # OPT_FLAG 0xFF: no cycles or vectors. The 32 bytes are those fields, and empty lists of pins.
    tail = bytes(32) + texts("", "", "", plain_name(name), "", "", spelt(result)) + b"\xff\0\0"
    return pack_record(Kind.FTR, "IBBBB", number, 0, 0, flags, 0xFF, tail=tail)


def plain_name(text: str) -> str:
    """With signs spelt out, and without accents."""
    if text.isascii():
        return text
    letters = unicodedata.normalize("NFKD", spelt(text))
    return "".join(each for each in letters if not unicodedata.combining(each))


def rounding(measurement: Measurement) -> str:
    """An example, if 32 bits lose something of a value or a limit that a reader would miss."""
    points = measurement.value if isinstance(measurement.value, list) else [measurement.value]
    limits = [each for each in _limits(measurement) if each is not None]
    width = abs(limits[-1] - limits[0]) if limits else 0.0
    for each in (*points, *limits):
        if not wording.is_number(each) or (stored := _stored(each)) == each:
            continue
        digits = len(f"{each:.14e}".partition("e")[0].strip("-").replace(".", "").rstrip("0"))
        error = abs(stored - each)
        if (
            (digits <= _MEASURED_DIGITS and f"{stored:.{digits}g}" != f"{each:.{digits}g}")
            or error >= min(0.5, _HARMLESS_SHARE * width or math.inf)
            or any(each != limit and stored == _stored(limit) for limit in limits)
        ):
            return f"{wording.number(each, 15)} becomes {wording.number(stored, 10)}"
    return ""


def _limits(measurement: Measurement) -> tuple[float | None, float | None]:
    low, high = _as_float(measurement.low), _as_float(measurement.high)
    return (_as_float(measurement.equals),) * 2 if low is None and high is None else (low, high)


def _as_float(value: object) -> float | None:
    return float(str(value)) if wording.is_number(value) or value in NOT_FINITE else None


def _r4(value: float) -> float:
    return math.copysign(math.inf, value) if abs(value) > _LARGEST_R4 else value


def _stored(value: float) -> float:
    return float(struct.unpack("<f", struct.pack("<f", _r4(value)))[0])
