"""What a driver holds, whatever the bus: a named, traced connection with a clock."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from datetime import datetime
from typing import TypeVar

from pytest_devices.errors import PortError, ReplyError
from pytest_devices.ports.clock import Clock
from pytest_devices.ports.trace import Trace

ResultT = TypeVar("ResultT")


class Link(ABC):
    def __init__(self, name: str, port: str, clock: Clock, trace: Trace | None = None) -> None:
        self.name = name
        self.clock = clock
        self._port_name = port
        self._trace = trace or Trace()

    def __str__(self) -> str:
        return f"{self.name} on {self._port_name}"

    @abstractmethod
    def close(self) -> None:
        """Let go of the port. Never raises."""

    def note(self, text: str) -> None:
        self._add("note", text)

    def note_retry(self, reason: str) -> None:
        """Put a repeated request in the trace and in the step's record."""
        self._add("retry", reason)

    def retrying(self, request: Callable[[], ResultT], attempts: int = 3) -> ResultT:
        """Repeat a request whose reply was lost or damaged. Only for requests that are safe to repeat."""
        for _ in range(attempts - 1):
            try:
                return request()
            except ReplyError as error:
                self.note_retry(str(error))
        return request()

    def wall_time(self) -> datetime:
        """The local date and time, as a replay will see it again."""
        stamp = self._trace.recall(self.clock.now(), self.name, "date", lambda: self.clock.wall().isoformat())
        return datetime.fromisoformat(stamp)

    def nonce(self, below: int) -> int:
        """A random start for sequence numbers, as a replay will see it again."""
        return self._trace.recall(
            self.clock.now(), self.name, "nonce", lambda: self.clock.random_below(below)
        )

    def _lost(self, message: str) -> PortError:
        """Trace the port's failure, so that a replay fails at the same point."""
        self._add("lost", message)
        return PortError(f"{self.name}: {message}")

    def _add(self, kind: str, meaning: str, at: float | None = None, **details: object) -> None:
        self._trace.add(self.clock.now() if at is None else at, self.name, kind, meaning, **details)
