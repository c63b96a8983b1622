"""STDF V4, little-endian: a part for each run. Field names are those of the specification."""

import math
import shutil
import struct
import tempfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import BinaryIO

from pytest_devices import __version__
from pytest_devices.records.model import Measurement, RunRecord, Step
from pytest_devices.reporting import wording

_FAR, _MIR, _MRR, _PCR, _HBR, _SBR = (0, 10), (1, 10), (1, 20), (1, 30), (1, 40), (1, 50)
_PIR, _PRR, _TSR, _PTR, _MPR, _FTR = (5, 10), (5, 20), (10, 30), (15, 10), (15, 15), (15, 20)
_HEAD, _ALL_SITES, _NO_COUNT = 1, 255, 0xFFFFFFFF
_BINS = {"pass": 1, "fail": 2, "error": 3, "aborted": 4, "incomplete": 5}
_LARGEST_R4 = 3.4028234e38
_RESULTS_PER_MPR = 16_000  # a record holds 65,535 bytes

# TEST_FLG
_INVALID, _NOT_RUN, _ABORTED, _UNJUDGED, _FAILED = 0x02, 0x10, 0x20, 0x40, 0x80
_STEP_FLAGS = {"pass": 0, "fail": _FAILED, "error": _ABORTED | _UNJUDGED, "aborted": _ABORTED | _UNJUDGED}
# PARM_FLG
_ABOVE, _BELOW, _LIMITS_INCLUSIVE = 0x08, 0x10, 0xC0
# OPT_FLAG of a PTR or an MPR. Its bit 1 is reserved in the first, and means "no START_IN" in the second.
_NO_SPECS, _NO_LOW, _NO_HIGH = 0x0E, 0x40, 0x80
# PART_FLG
_SUPERSEDES, _ABNORMAL_END, _PART_FAILED, _PART_UNJUDGED = 0x01, 0x04, 0x08, 0x10


def write_stdf(records: Iterable[RunRecord], file: BinaryIO) -> None:
    """The file opens with what all its runs have in common, so the parts wait on disk."""
    lot = _Lot()
    with tempfile.TemporaryFile() as parts:
        for record in records:
            parts.write(lot.part(record))
        file.write(_record(_FAR, "BB", 2, 4) + lot.opening())
        parts.seek(0)
        shutil.copyfileobj(parts, file)
    file.writelines(lot.closing())


class _Lot:
    def __init__(self) -> None:
        self._common: dict[str, str] = {}
        self._start = self._finish = self._retests = 0
        self._emulated = False
        self._outcomes: Counter[str] = Counter()
        self._judged_units: set[tuple[str, str, bool]] = set()
        self._sites: dict[str | None, int] = {}
        self._numbers: dict[tuple[str, str, bytes], int] = {}
        self._taken: set[int] = set()
        self._executed: Counter[int] = Counter()
        self._failed: Counter[int] = Counter()

    def part(self, record: RunRecord) -> bytes:
        self._note(record)
        site = self._site(record.slot)
        tests = [test for step in record.steps for test in self._tests(record, step, site)]
        about = {"run": record.id, "station": record.station, "slot": record.slot, "lot": record.lot}
        text = " ".join([wording.mode(record), *(f"{key}={each}" for key, each in about.items() if each)])
        hard_bin, milliseconds = _BINS[record.outcome], min(round(record.cycle_time * 1000), _NO_COUNT)
        count = min(len(tests), 0xFFFF)
        fields = (
            _HEAD,
            site,
            self._part_flags(record),
            count,
            hard_bin,
            hard_bin,
            -32768,
            -32768,
            milliseconds,
        )
        result = _record(_PRR, "BBBHHHhhI", *fields, tail=_texts(record.unit or record.id, text.strip(), ""))
        return b"".join([_record(_PIR, "BB", _HEAD, site), *tests, result])

    def opening(self) -> bytes:
        lot, product, station, plan, commit, operator = (
            self._common.get(key, "")
            for key in ("lot", "product", "station", "plan", "plan_commit", "operator")
        )
        note = "Holds EMULATED runs" if self._emulated else ""
        program = ("pytest-devices", __version__)
        texts = _texts(lot, product, station, program[0], plan, commit, "", operator, *program, "", "", note)
        mode = b"D" if self._emulated else b"P"  # development or production
        return _record(
            _MIR, "IIBcccHc", self._start, self._start, 1, mode, b" ", b" ", 0xFFFF, b" ", tail=texts
        )

    def closing(self) -> Iterator[bytes]:
        for (_, name, kind), number in self._numbers.items():
            counts = self._executed[number], self._failed[number], _NO_COUNT
            no_statistics = struct.pack("<B5f", 0xFF, 0, 0, 0, 0, 0)
            yield _record(
                _TSR,
                "BBcIIII",
                _ALL_SITES,
                0,
                kind,
                number,
                *counts,
                tail=_texts(name, "", "") + no_statistics,
            )
        for summary in (_HBR, _SBR):
            for outcome, number in _BINS.items():
                verdict = {"pass": b"P", "fail": b"F"}.get(outcome, b" ")
                yield _record(
                    summary,
                    "BBHIc",
                    _ALL_SITES,
                    0,
                    number,
                    self._outcomes[outcome],
                    verdict,
                    tail=_texts(outcome),
                )
        total, good = self._outcomes.total(), self._outcomes["pass"]
        unjudged = total - good - self._outcomes["fail"]
        yield _record(_PCR, "BBIIIII", _ALL_SITES, 0, total, self._retests, unjudged, good, _NO_COUNT)
        yield _record(_MRR, "Ic", self._finish, b" ", tail=_texts("", ""))

    def _note(self, record: RunRecord) -> None:
        for key in ("lot", "product", "station", "plan", "plan_commit", "operator"):
            value = getattr(record, key) or ""
            if self._common.setdefault(key, value) != value:
                self._common[key] = "(mixed)"
        self._start = self._start or _local_seconds(record.started)
        self._finish = max(self._finish, _local_seconds(record.finished or record.started))
        self._emulated |= record.emulated
        self._outcomes[record.outcome] += 1

    def _site(self, slot: str | None) -> int:
        """A slot that is named by a number keeps it."""
        if slot not in self._sites:
            wanted = int(slot) if slot and slot.isdecimal() and int(slot) < _ALL_SITES else 1
            free = (each for each in (wanted, *range(1, _ALL_SITES)) if each not in self._sites.values())
            self._sites[slot] = wanted if slot is None or slot == str(wanted) else next(free, _ALL_SITES - 1)
        return self._sites[slot]

    def _part_flags(self, record: RunRecord) -> int:
        if record.outcome not in ("pass", "fail"):
            # Failed as well, for readers that look at that bit alone.
            return _ABNORMAL_END | _PART_UNJUDGED | _PART_FAILED
        flags = _PART_FAILED if record.outcome == "fail" else 0
        if record.unit:
            if (unit := (record.product, record.unit, record.emulated)) in self._judged_units:
                self._retests += 1
                flags |= _SUPERSEDES
            self._judged_units.add(unit)
        return flags

    def _tests(self, record: RunRecord, step: Step, site: int) -> Iterator[bytes]:
        for each in step.measurements:
            name = f"{step.name}/{each.name}"
            flags = _FAILED if each.outcome == "fail" else 0 if each.judged else _UNJUDGED
            points = each.value if isinstance(each.value, list) else [each.value]
            values = [value for value in map(_as_float, points) if value is not None]
            if not values or len(values) < len(points):
                number = self._count(record, name, b"F", flags)
                yield _functional(number, site, flags, name, wording.listed(each.value, 17, 255))
            else:
                number = self._count(record, name, b"M" if isinstance(each.value, list) else b"P", flags)
                yield from _parametric(number, site, flags, name, each, values)
        flags = _STEP_FLAGS.get(step.outcome, _NOT_RUN | _UNJUDGED)
        yield _functional(
            self._count(record, step.name, b"F", flags), site, flags, step.name, wording.why(step)
        )

    def _count(self, record: RunRecord, name: str, kind: bytes, flags: int) -> int:
        """A test's number comes from its name, so that it is the same in every file."""
        if (key := (record.product, name, kind)) not in self._numbers:
            number = zlib.crc32(f"{record.product}/{name}".encode(errors="replace")) >> 1
            while number in self._taken:
                number += 1
            self._numbers[key] = number
            self._taken.add(number)
        number = self._numbers[key]
        self._executed[number] += not flags & _NOT_RUN
        self._failed[number] += bool(flags & _FAILED)
        return number


def _parametric(
    number: int, site: int, flags: int, name: str, measurement: Measurement, values: list[float]
) -> Iterator[bytes]:
    low, high = _as_float(measurement.low), _as_float(measurement.high)
    if low is None and high is None:
        low = high = _as_float(measurement.equals)
    sides = _LIMITS_INCLUSIVE
    sides |= _BELOW if low is not None and any(each < low for each in values) else 0
    sides |= _ABOVE if high is not None and any(each > high for each in values) else 0
    options = _NO_SPECS | (_NO_LOW if low is None else 0) | (_NO_HIGH if high is None else 0)
    limits = _texts(name, "") + struct.pack("<Bbbbff", options, 0, 0, 0, _r4(low or 0), _r4(high or 0))
    results, unit = list(map(_r4, values)), measurement.unit or ""
    if not isinstance(measurement.value, list):
        flags |= 0 if math.isfinite(results[0]) else _INVALID
        tail = limits + _texts(unit, "", "", "") + bytes(8)
        yield _record(_PTR, "IBBBBf", number, _HEAD, site, flags, sides, results[0], tail=tail)
        return
    tail = limits + bytes(8) + _texts(unit, "", "", "", "") + bytes(8)
    for start in range(0, len(results), _RESULTS_PER_MPR):
        some = results[start : start + _RESULTS_PER_MPR]
        yield _record(
            _MPR, f"IBBBBHH{len(some)}f", number, _HEAD, site, flags, sides, 0, len(some), *some, tail=tail
        )


def _functional(number: int, site: int, flags: int, name: str, result: str) -> bytes:
    # OPT_FLAG 0xFF: no cycles or vectors. The 32 bytes are those fields, and empty lists of pins.
    tail = bytes(32) + _texts("", "", "", name, "", "", result) + b"\xff\0\0"
    return _record(_FTR, "IBBBB", number, _HEAD, site, flags, 0xFF, tail=tail)


def _record(kind: tuple[int, int], layout: str, *fields: object, tail: bytes = b"") -> bytes:
    body = struct.pack(f"<{layout}", *fields) + tail
    return struct.pack("<HBB", len(body), *kind) + body


def _texts(*texts: str) -> bytes:
    """Each as `C*n`: a length and up to 255 ASCII characters."""
    encoded = (text.encode("ascii", "backslashreplace")[:255] for text in texts)
    return b"".join(bytes([len(each)]) + each for each in encoded)


def _as_float(value: object) -> float | None:
    return float(str(value)) if wording.is_number(value) or value in wording.NOT_FINITE else None


def _r4(value: float) -> float:
    return math.copysign(math.inf, value) if abs(value) > _LARGEST_R4 else value


def _local_seconds(stamp: str) -> int:
    """STDF counts seconds from 1970 in the tester's own time zone."""
    local = datetime.fromisoformat(stamp).replace(tzinfo=None)
    return min(max(int((local - datetime(1970, 1, 1)).total_seconds()), 0), _NO_COUNT)
