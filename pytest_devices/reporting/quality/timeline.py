"""Throughput over time, in this computer's time zone, as the date filters are."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from pytest_devices.reporting.quality.history import Runs
from pytest_devices.reporting.quality.statistics import Flags

#: A longer pause between runs is a break, and is not working time.
LONGEST_PAUSE = 15 * 60
#: Every time zone starts its hours on one of these.
_QUARTER = 15 * 60
_MOST_BUCKETS = 92


class Period(NamedTuple):
    name: str
    start: Callable[[datetime], datetime]
    #: From a period's start, this always lands in the next.
    stride: timedelta
    label: str


def _midnight(moment: datetime) -> datetime:
    return moment.replace(hour=0, minute=0)


_PERIODS = (
    Period("hour", lambda at: at.replace(minute=0), timedelta(hours=1), "%d %b %H:00"),
    Period("day", _midnight, timedelta(1), "%d %b"),
    Period("week", lambda at: _midnight(at) - timedelta(at.weekday()), timedelta(7), "%d %b %Y"),
    Period("month", lambda at: _midnight(at).replace(day=1), timedelta(32), "%b %Y"),
    Period("year", lambda at: _midnight(at).replace(month=1, day=1), timedelta(366), "%Y"),
)


@dataclass
class Bucket:
    label: str
    first_passes: int = 0
    first_failures: int = 0
    retests: int = 0

    @property
    def units(self) -> int:
        return self.first_passes + self.first_failures


class Timeline:
    def __init__(self, runs: Runs, is_first: Flags) -> None:
        started = runs.started
        self.first = float(started[0]) if len(started) else None
        self.last = float(started[-1]) if len(started) else 0.0
        busy_until = np.maximum.accumulate(started + runs.cycle_time)
        before = np.concatenate(([-np.inf], busy_until))[:-1]
        #: Seconds in which any station was at work.
        self.working_time = float(
            (busy_until - np.where(started - before > LONGEST_PAUSE, started, before)).sum()
        )
        quarters, of_run = np.unique(started[runs.judged] // _QUARTER, return_inverse=True)
        column = np.where(is_first, ~runs.passed, 2)[runs.judged]
        counts = np.bincount(3 * of_run + column, minlength=3 * len(quarters)).reshape(-1, 3)
        #: First passes, first failures and retests.
        self._quarters: dict[float, list[int]] = dict(zip(quarters.tolist(), counts.tolist(), strict=True))

    def buckets(self) -> tuple[str, list[Bucket]]:
        """The finest period that gives a readable chart, and each one from the first run to the last."""
        counts = [(local(quarter * _QUARTER), each) for quarter, each in self._quarters.items()]
        if not counts:
            return "day", []
        moments = [moment for moment, _ in counts]
        span = max(moments) - min(moments)
        period = next((each for each in _PERIODS if span / each.stride < _most(each)), _PERIODS[-1])
        buckets = {start: Bucket(f"{start:{period.label}}") for start in _starts(period, moments)}
        for moment, (passes, failures, retests) in counts:
            bucket = buckets[period.start(moment)]
            bucket.first_passes += passes
            bucket.first_failures += failures
            bucket.retests += retests
        return period.name, list(buckets.values())[-_MOST_BUCKETS:]


def local(timestamp: float) -> datetime:
    """Windows cannot convert a time near 1970, which a station with a dead clock battery gives."""
    return datetime.fromtimestamp(max(timestamp, 86400))


def _most(period: Period) -> int:
    return 60 if period.name == "hour" else _MOST_BUCKETS - 6


def _starts(period: Period, moments: Sequence[datetime]) -> list[datetime]:
    starts, last = [period.start(min(moments))], period.start(max(moments))
    while starts[-1] < last:
        starts.append(period.start(starts[-1] + period.stride))
    return starts
