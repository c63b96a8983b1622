"""Ctrl-C, SIGTERM and time limits: each stops a step, and none cuts teardown or the record short."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

# A further signal within this time is ignored, so that a double Ctrl-C cannot break a clean-up.
_GRACE_SECONDS = 5.0


class TimeLimitReached(BaseException):
    """Not an `Exception`, so that a plan's `except Exception` cannot swallow it."""

    def __init__(self, seconds: float) -> None:
        super().__init__(f"The step ran past its time limit of {seconds:g} s.")


@contextmanager
def on_stop_signals(handler: Callable[[int], None]) -> Iterator[None]:
    """Handle the signals that ask a process to end, but for a hang-up under `nohup`."""
    in_main = threading.current_thread() is threading.main_thread()
    previous = {
        each: signal.signal(each, lambda number, _frame: handler(number))
        for each in (getattr(signal, name, None) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"))
        if each and in_main and (each.name != "SIGHUP" or signal.getsignal(each) != signal.SIG_IGN)
    }
    try:
        yield
    finally:
        for each, earlier in previous.items():
            signal.signal(each, earlier)


def interrupt_main_thread() -> None:
    """Act as Ctrl-C does, from any thread."""
    if sys.platform == "win32":
        signal.raise_signal(signal.SIGINT)
    else:
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)


class Interruptions:
    def __init__(self, on_countdown: Callable[[float | None], None]) -> None:
        self._on_countdown = on_countdown
        #: Why the run must stop. It stays set even if the plan swallows the interrupt.
        self.abort_reason: str | None = None
        self.limit_reached: TimeLimitReached | None = None
        #: While set, no signal raises, however often it comes.
        self.saving = False
        self._interruptible = False
        self._signalled_at = 0.0
        self._timer: threading.Timer | None = None
        self._timer_signals = 0
        self._limit = self._deadline = 0.0

    def installed(self) -> AbstractContextManager[None]:
        return on_stop_signals(self._on_signal)

    @contextmanager
    def interruptible(self, time_limit: float | None = None) -> Iterator[None]:
        """The part of a step that a signal or the time limit may stop."""
        self.limit_reached = None
        try:
            self._interruptible = True
            if self.abort_reason:
                raise KeyboardInterrupt
            if time_limit:
                self._limit = time_limit
                self._start_timer(time_limit)
            yield
        finally:
            self._interruptible = False
            self._stop_timer()
            # The plan may have swallowed the interrupt, or failed only because of it.
            if self.abort_reason:
                raise KeyboardInterrupt(self.abort_reason) from None
            if self.limit_reached:
                raise self.limit_reached from None

    @contextmanager
    def limit_paused(self) -> Iterator[None]:
        """An operator's thinking time is not the step's."""
        remaining = self._deadline - time.monotonic() if self._timer else None
        self._stop_timer()
        try:
            yield
        finally:
            if remaining is not None:
                self._start_timer(remaining)

    def _start_timer(self, seconds: float) -> None:
        self._on_countdown(seconds)
        self._deadline = time.monotonic() + seconds
        self._timer = threading.Timer(max(seconds, 0), self._on_timer)
        self._timer.daemon = True
        self._timer.start()

    def _stop_timer(self) -> None:
        timer, self._timer = self._timer, None
        if timer:
            timer.cancel()
            timer.join()
            self._on_countdown(None)

    def _on_timer(self) -> None:
        self.limit_reached = TimeLimitReached(self._limit)
        self._timer_signals += 1
        interrupt_main_thread()

    def _on_signal(self, number: int) -> None:
        if number == signal.SIGINT and self._timer_signals:
            self._timer_signals -= 1
            if self._interruptible and self.limit_reached:
                raise self.limit_reached
            return
        first = self.abort_reason is None
        if first:
            cause = "the operator" if number == signal.SIGINT else signal.Signals(number).name
            self.abort_reason = f"Stopped by {cause}."
        elif time.monotonic() - self._signalled_at < _GRACE_SECONDS:
            return
        self._signalled_at = time.monotonic()
        if not self.saving and (self._interruptible or not first):
            raise KeyboardInterrupt(self.abort_reason)
