"""The monitors of one run. On real ports each has a thread; on the virtual clock this takes their turns."""

import contextlib
import math
import sys
import threading
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

from pytest_devices.plugin.monitors import Monitor
from pytest_devices.plugin.plan_files import is_in_a_library
from pytest_devices.records.evidence import Problem

if TYPE_CHECKING:
    from pytest_devices.plugin.run import Run

#: As on a real port, a request whose reply nobody has read keeps a sample off its link for this long.
_UNREAD_REPLY_SECONDS = 1.0
_SHORTEST_NAP = 0.001


class Monitors:
    def __init__(self, run: "Run") -> None:
        self._run = run
        self.is_virtual = bool(run.station.devices) and not run.station.has_real_devices
        self._active: list[Monitor] = []
        self._unstarted: list[Monitor] = []
        #: Held while samples are taken, as a sample's own waits must not start another.
        self._busy = threading.Lock()
        self._patch = pytest.MonkeyPatch()

    def now(self) -> float:
        # Beside real ports the bench's clock leaps ahead, by each wait of an emulator.
        return self._run.bench.now() if self.is_virtual else time.perf_counter()

    def expect(self, monitor: Monitor) -> None:
        self._unstarted.append(monitor)

    def add(self, monitor: Monitor) -> None:
        self._unstarted = [each for each in self._unstarted if each is not monitor]
        self._active = [*self._active, monitor]
        if self.is_virtual and len(self._active) == 1:
            self._sample_during_real_sleeps()
            self._run.bench.virtual_clock.before_sleep = self._sample_until
            self._run.trace.before_turn = self._before_turn

    def remove(self, monitor: Monitor) -> None:
        self._active = [each for each in self._active if each is not monitor]
        if not self._active:
            self._patch.undo()

    def report_unstarted(self) -> None:
        while self._unstarted:
            text = (
                f"The monitor '{self._unstarted.pop()._name}' never ran. Write `with station.monitor(...):`."
            )
            self._run.report(Problem("error", "station", text))

    def end_all(self) -> None:
        for monitor in self._active:
            monitor._end()

    @contextlib.contextmanager
    def holding_off(self) -> Iterator[bool]:
        """Gives whether no other sample is under way, and sees that none starts on the virtual clock."""
        is_free = self._busy.acquire(blocking=False)
        try:
            yield is_free
        finally:
            if is_free:
                self._busy.release()

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """For a power cycle, which is no excursion."""
        with self.holding_off(), contextlib.ExitStack() as stack:
            for monitor in self._active:
                stack.enter_context(monitor._sampling)
            yield
            for monitor in self._active:
                monitor._last = self.now()

    def _sample_during_real_sleeps(self) -> None:
        """Makes the plan's `time.sleep` move the virtual clock. A thread's samples would differ each run."""
        real_sleep, clock = time.sleep, self._run.bench.virtual_clock

        def sleep(seconds: float) -> None:
            is_the_plans = not is_in_a_library(sys._getframe(1).f_code.co_filename)
            if is_the_plans and threading.current_thread() is threading.main_thread():
                while seconds > 0 and self._active and not self._busy.locked():
                    next_sample = min(each._due for each in self._active) - clock.now()
                    real_sleep(nap := min(seconds, max(next_sample, _SHORTEST_NAP)))
                    clock.sleep(nap)
                    seconds -= nap
            real_sleep(seconds)

        for module in {time, *(getattr(item, "module", time) for item in self._run.plan.items)}:
            if getattr(module, "sleep", None) is real_sleep:
                self._patch.setattr(module, "sleep", sleep)

    def _sample_until(self, end: float) -> None:
        """Take each sample that falls due before the virtual clock gets to `end`."""
        clock = self._run.bench.virtual_clock
        not_before: dict[Monitor, float] = {}

        def turn_of(monitor: Monitor) -> float:
            return max(monitor._due, not_before.get(monitor, 0.0))

        with self.holding_off() as is_free:
            while is_free and self._active and turn_of(monitor := min(self._active, key=turn_of)) <= end:
                clock.sleep(turn_of(monitor) - clock.now())
                if not (self._may_sample(monitor) and monitor._sample()):
                    later = monitor._due + _UNREAD_REPLY_SECONDS
                    not_before[monitor] = later if later > turn_of(monitor) else math.inf

    def _before_turn(self, link: str) -> None:
        """Between exchanges, take the samples that had to wait, and those that a replay's trace has next."""
        self._sample_until(self._run.bench.now())
        with self.holding_off() as is_free:
            while is_free and self._run.replay and self._run.replay.next_requester(link):
                waiting = sorted(self._active, key=lambda each: each._due)
                if not any(self._may_sample(each) and each._sample() for each in waiting):
                    break

    def _may_sample(self, monitor: Monitor) -> bool:
        links, replay = monitor._sampler.links, self._run.replay
        if any(each.is_in_mid_exchange() for each in links):
            return False
        if replay:
            return all(replay.next_requester(each.name) == monitor._name for each in links)
        is_overdue = self._run.bench.now() >= monitor._due + _UNREAD_REPLY_SECONDS - 1e-6
        return is_overdue or not any(each.awaits_a_reply() for each in links)
