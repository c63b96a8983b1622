"""Time, as a port sees it. Drivers take all their time from here."""

import random
import time
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Protocol

# The system wakes a sleeper up to this late, which is 3% of a Modbus poll at 115200 baud.
OVERSLEEP = 0.0002


class Clock(Protocol):
    def now(self) -> float:
        """Seconds since the clock was made."""

    def sleep(self, seconds: float) -> None: ...

    def wall(self) -> datetime:
        """The local date and time, with its zone."""

    def random_below(self, limit: int) -> int:
        """A random number. It lives here so that a virtual run repeats exactly."""


class RealClock:
    def __init__(self) -> None:
        # `monotonic` ticks every 16 ms on Windows before Python 3.13.
        self._start = time.perf_counter()

    def now(self) -> float:
        return time.perf_counter() - self._start

    def sleep(self, seconds: float) -> None:
        end = time.perf_counter() + seconds
        if seconds > OVERSLEEP:
            time.sleep(seconds - OVERSLEEP)
        while time.perf_counter() < end:
            pass

    def wall(self) -> datetime:
        return datetime.now().astimezone()

    def random_below(self, limit: int) -> int:
        return random.SystemRandom().randrange(limit)


class VirtualClock:
    """Moves only when somebody waits, and then at once."""

    def __init__(self) -> None:
        self._now = 0.0
        self._start = datetime.now().astimezone()
        self._random = random.Random(0)
        #: Told the time that a sleeper will wake at. It may spend some or all of the wait.
        self.before_sleep: Callable[[float], None] | None = None

    def now(self) -> float:
        return self._now

    def sleep(self, seconds: float) -> None:
        if self.before_sleep and seconds > 0:
            end = self._now + max(seconds, 1e-9)
            self.before_sleep(end)
            seconds = end - self._now
        if seconds > 0:
            # A wait too small for a float to show would spin its caller for ever.
            seconds = max(seconds, 1e-9)
            self._now += seconds  # with no call in this line, no other thread can cut into it

    def wall(self) -> datetime:
        return self._start + timedelta(seconds=self._now)

    def random_below(self, limit: int) -> int:
        return self._random.randrange(limit)
