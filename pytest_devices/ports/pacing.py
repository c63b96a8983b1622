"""Keeps a virtual clock moving for a library that tells the time by the real one."""

import threading
import time

from pytest_devices.ports.clock import Clock, RealClock


class Pacer:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._virtual = not isinstance(clock, RealClock)
        self._lender = threading.current_thread()
        self._last = time.perf_counter(), clock.now()

    @property
    def in_background(self) -> bool:
        return threading.current_thread() is not self._lender

    @property
    def must_really_wait(self) -> bool:
        """A library's reader thread waits without end, and would run a virtual clock away."""
        return self._virtual and self.in_background

    def catch_up(self) -> None:
        """Let as much time pass on the clock as has really passed since the last call."""
        if self._virtual:
            real, virtual = self._last
            now = time.perf_counter()
            self._clock.sleep((now - real) - (self._clock.now() - virtual))
            self._last = now, self._clock.now()
