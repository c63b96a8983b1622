"""A serial port as drivers use it: whole frames, one deadline, everything traced."""

import contextlib
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from pytest_devices._common.secrets import scrub_bytes
from pytest_devices.errors import NoReplyError, PortError, ProtocolError
from pytest_devices.ports.clock import Clock
from pytest_devices.ports.link import Link
from pytest_devices.ports.serial.port import SerialPort, Signal
from pytest_devices.ports.trace import Trace

MessageT = TypeVar("MessageT")
ECHO = "the adapter's echo"
_BUFFER_LIMIT = 65536
_SHOWN_BYTES = 64
_DRAIN_SECONDS = 1.0


@dataclass(frozen=True)
class Found(Generic[MessageT]):
    """A frame at `buffer[start:end]`. `str(message)` is its meaning in the trace."""

    start: int
    end: int
    message: MessageT


class SerialLink(Link):
    def __init__(
        self, name: str, port: SerialPort, clock: Clock, trace: Trace | None = None, *, echo: bool = False
    ) -> None:
        super().__init__(name, port.name, clock, trace)
        #: Requests that ended with no usable reply, which may yet arrive. Reset it once back in step.
        self.unanswered = 0
        self._port = port
        self._adapter_echoes = echo
        self._awaited_echoes: deque[bytes] = deque()
        self._buffer = b""
        self._last_request = "any request"
        self._secret_in_flight = False
        self._sent_until = self._heard_at = clock.now()

    @property
    def baudrate(self) -> int:
        return self._port.baudrate

    @property
    def byte_time(self) -> float:
        """Seconds that one character takes on the wire."""
        return self._port.byte_time

    def set_baudrate(self, baudrate: int) -> None:
        """Change speed, once all that was sent has left the port."""
        self.clock.sleep(self._sent_until - self.clock.now())
        self._port.set_baudrate(baudrate)
        self.note(f"port set to {baudrate} baud")

    def set_signal(self, signal: Signal, high: bool) -> None:
        """Assert or release `dtr` or `rts`."""
        try:
            self._port.set_signal(signal, high)
        except PortError as error:
            raise self._lost(str(error)) from None
        self.note(f"{signal.upper()} {'asserted' if high else 'released'}")

    def send(self, data: bytes, meaning: str, *, secret_from: int | None = None) -> None:
        """Write a frame in one call. Its bytes from `secret_from` on, checksum included, are never traced."""
        now = self.clock.now()
        if secret_from is None:
            self._add("tx", meaning, now, **_hex_fields(data))
        else:
            self._add("tx", meaning, now, hex=data[:secret_from].hex(" "), redacted=True)
        self._last_request = meaning
        self._secret_in_flight = secret_from is not None
        if self._adapter_echoes:
            self._awaited_echoes.append(data)
        try:
            self._port.write(data)
        except PortError as error:
            raise self._lost(str(error)) from None
        self._sent_until = max(now, self._sent_until) + len(data) * self.byte_time

    def drain(self, quiet: float = 0.0) -> bytes:
        """Discard and return what is queued, and wait until the wire has been silent for `quiet` seconds."""
        deadline = max(self.clock.now(), self._sent_until) + quiet + _DRAIN_SECONDS
        while True:
            if quiet:
                self.clock.sleep(max(self._sent_until, self._heard_at) + quiet - self.clock.now())
            if not self._read(0.0):
                break
            if self.clock.now() >= deadline:
                shown = self._give_up("endless chatter, discarded")
                raise ProtocolError(
                    f"{self}: the line never falls silent ({shown}). Check what else is on it."
                )
        left_over = self._buffer
        self._discard(len(left_over), "left over, discarded")
        if self.clock.now() >= self._sent_until + _DRAIN_SECONDS:
            self._awaited_echoes.clear()
        return left_over

    def receive(
        self,
        find: Callable[[bytes], Found[MessageT] | None],
        timeout: float,
        *,
        reject: Callable[[MessageT], str | None] | None = None,
        explain: Callable[[bytes], str] | None = None,
    ) -> MessageT:
        """The next frame, as soon as it is whole. `timeout` counts from the end of what was sent.

        `find` locates the first whole frame in the bytes so far; what lies before it is dropped as stray.
        `reject` says why a frame is not the awaited one, and the wait goes on. At the deadline, `explain`
        says what is wrong with bytes that made no frame, such as a bad checksum.
        """
        deadline = max(self.clock.now(), self._sent_until) + timeout
        rejection = ""
        expired = False
        while True:
            while self._buffer and not self._awaited_echoes and (found := find(self._buffer)):
                reason = reject(found.message) if reject else None
                self._take(found, reason)
                if not reason:
                    # An answer proves that the request has left, whatever the baud rate predicts.
                    self._sent_until = min(self._sent_until, self._heard_at)
                    return found.message
                rejection = reason
            if expired:
                raise self._timed_out(timeout, rejection, explain)
            # One more read after the deadline: a busy computer may have slept through the reply.
            remaining = deadline - self.clock.now()
            expired = remaining <= 0
            self._read(max(remaining, 0.0))

    def close(self) -> None:
        self._discard(len(self._buffer), "left over, discarded")
        with contextlib.suppress(Exception):
            self._port.close()

    def _read(self, timeout: float) -> bool:
        try:
            data = self._port.read(timeout)
        except PortError as error:
            raise self._lost(str(error)) from None
        if not data:
            return False
        self._heard_at = self.clock.now()
        self._buffer += data
        while self._awaited_echoes and (start := self._buffer.find(self._awaited_echoes[0])) >= 0:
            self._discard(start, "stray bytes")
            self._discard(len(self._awaited_echoes.popleft()), ECHO)
        if len(self._buffer) > _BUFFER_LIMIT:
            self._discard(len(self._buffer) - _BUFFER_LIMIT // 2, "stray bytes")
        return True

    def _take(self, found: Found[MessageT], rejection: str | None) -> None:
        self._discard(found.start, "stray bytes")
        length = found.end - found.start
        frame, self._buffer = self._buffer[:length], self._buffer[length:]
        meaning = f"{found.message} (ignored: {rejection})" if rejection else str(found.message)
        hidden = rejection and self._secret_in_flight
        self._add("rx", meaning, self._heard_at, **(_HIDDEN if hidden else _hex_fields(frame)))

    def _discard(self, length: int, meaning: str) -> None:
        if length:
            data, self._buffer = self._buffer[:length], self._buffer[length:]
            # These bytes may be a damaged echo of the secret, which no search would find.
            self._add(
                "rx", meaning, self._heard_at, **(_HIDDEN if self._secret_in_flight else _hex_fields(data))
            )

    def _give_up(self, meaning: str) -> str:
        """Empty the buffer into the trace, and return its bytes as an error may show them."""
        shown = scrub_bytes(self._buffer)[:_SHOWN_BYTES].hex(" ").upper()
        if self._secret_in_flight:
            shown = "bytes withheld, as they may hold a secret"
        elif len(self._buffer) > _SHOWN_BYTES:
            shown += f" ... {len(self._buffer)} bytes"
        self._discard(len(self._buffer), meaning)
        return shown

    def _timed_out(
        self, timeout: float, rejection: str, explain: Callable[[bytes], str] | None
    ) -> NoReplyError | ProtocolError:
        self.unanswered += 1
        echo_missing = bool(self._awaited_echoes)
        self._awaited_echoes.clear()
        problems = [rejection] if rejection else []
        if self._buffer:
            reason = explain(self._buffer) if explain and not self._secret_in_flight else "no whole frame"
            if echo_missing:
                reason = "no echo of the request, though the device has echo = true"
            problems.append(f"{reason}: {self._give_up(reason)}")
        if problems:
            return ProtocolError(f"{self}: bad reply to {self._last_request}: {'; '.join(problems)}.")
        return NoReplyError(
            f"{self}: no reply to {self._last_request} within {timeout:.3g} s. "
            "Check the unit's power, its cable and the baud rate."
        )


_HIDDEN = {"hex": "", "redacted": True}


def _hex_fields(data: bytes) -> dict[str, object]:
    return {"hex": data.hex(" ")} if scrub_bytes(data) == data else _HIDDEN
