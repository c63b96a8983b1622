"""A serial port as drivers use it: whole frames, one deadline, everything traced."""

import contextlib
import re
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

from pytest_devices._common.secrets import scrub_bytes
from pytest_devices.errors import NoReplyError, PortError, ProtocolError
from pytest_devices.ports.clock import Clock
from pytest_devices.ports.link import Link
from pytest_devices.ports.serial.echo import find_echo, terminal_echo
from pytest_devices.ports.serial.port import ClosedPort, SerialPort, Signal
from pytest_devices.ports.trace import Trace

MessageT = TypeVar("MessageT")
ECHO = "the adapter's echo"
BEFORE_ECHO = "stray bytes before the echo"
LONGEST_FRAME = 128 << 20
# `find` searches the whole buffer each time, so beyond this size the buffer grows by half between searches.
_STEP = 4096
# A pause this long for each byte in the buffer also ends a step: about what one search takes.
_PAUSE_PER_BYTE = 5e-9
_SHOWN_BYTES = 64
_DRAIN_SECONDS = 1.0
_REFILL_SECONDS = 0.05


@dataclass(frozen=True)
class Found(Generic[MessageT]):
    """A frame at `buffer[start:end]`. `str(message)` is its meaning in the trace."""

    start: int
    end: int
    message: MessageT


class SerialLink(Link):
    def __init__(
        self,
        name: str,
        port: SerialPort,
        clock: Clock,
        trace: Trace | None = None,
        *,
        echo: bool = False,
        reopen: Callable[[], SerialPort] | None = None,
    ) -> None:
        super().__init__(name, port.name, clock, trace)
        self._reopen = reopen
        #: Requests that ended with no usable reply, which may yet arrive. Reset it once back in step.
        self.unanswered = 0
        self._port = port
        self._adapter_echoes = echo
        self._awaited_echoes: deque[re.Pattern[bytes] | bytes] = deque()
        #: What `find` has been shown, and what has arrived since.
        self._buffer = b""
        self._backlog = bytearray()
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
        with self.exchange():
            self.flush()
            self._port.set_baudrate(baudrate)
            self.note(f"port set to {baudrate} baud")

    def set_signal(self, signal: Signal, high: bool) -> None:
        """Assert or release `dtr` or `rts`."""
        with self.exchange():
            try:
                self._port.set_signal(signal, high)
            except PortError as error:
                raise self._lost(str(error)) from None
            self.note(f"{signal.upper()} {'asserted' if high else 'released'}")

    def send(
        self,
        data: bytes,
        meaning: str,
        *,
        secret_from: int | None = None,
        quiet: float | None = None,
        typed: bool = False,
    ) -> None:
        """Write a frame in one call. Its bytes from `secret_from` on, checksum included, are never traced.

        With `quiet` it drains first, as `drain(quiet)` does. `typed` says that a terminal may echo it.
        """
        with self._turns.take("send"):
            leaves_at = self.clock.now()
            if quiet is not None:
                self._drain(0.0)
                leaves_at = max(self.clock.now(), max(self._sent_until, self._heard_at) + quiet)
            if secret_from is None:
                self._add("tx", meaning, leaves_at, **_hex_fields(data))
            else:
                self._add("tx", meaning, leaves_at, hex=data[:secret_from].hex(" "), redacted=True)
            if quiet:  # the trace is written first, in time that the wire must idle anyway
                self.clock.sleep(leaves_at - self.clock.now())
                if self._read(0.0):
                    self._drain(quiet, "note")  # as `rx`, a replay would take these bytes for the reply
            try:
                now = self.clock.now()
                self._port.write(data)
            except PortError as error:
                raise self._lost(str(error)) from None
            finally:
                self._last_request, self._secret_in_flight = meaning, secret_from is not None
            if self._adapter_echoes:
                self._awaited_echoes.append(terminal_echo(data) if typed else data)
            self._sent_until = max(now, self._sent_until) + len(data) * self.byte_time

    def flush(self) -> None:
        self.clock.sleep(self._sent_until - self.clock.now())

    def drain(self, quiet: float = 0.0) -> bytes:
        """Discard and return what is queued, and wait until the wire has been silent for `quiet` seconds."""
        with self._turns.take("drain"):
            return self._drain(quiet)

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
        with self._turns.take("receive"):
            deadline = max(self.clock.now(), self._sent_until) + timeout
            rejection = ""
            for _ in self._arrivals(deadline):
                while self._buffer and not self._awaited_echoes and (found := find(self._buffer)):
                    reason = reject(found.message) if reject else None
                    self._take(found, reason)
                    if not reason:
                        # An answer proves that the request has left, whatever the baud rate predicts.
                        self._sent_until = min(self._sent_until, self._heard_at)
                        return found.message
                    rejection = reason
                if len(self._buffer) > LONGEST_FRAME:
                    raise self._too_long(explain)
            raise self._timed_out(timeout, rejection, explain)

    @contextlib.contextmanager
    def released(self, wait: float = 10.0) -> Iterator[str]:
        """Close the port for another program, and give its name. Then reopen it, within `wait` seconds."""
        with self.exchange():
            self.flush()
            was = self._port
            self._forget_input()
            if self._reopen:
                self._port = ClosedPort(was)
                with contextlib.suppress(Exception):
                    was.close()
            with self._lent_out(self._take_back, wait):
                yield was.name

    def close(self) -> None:
        self._forget_input()
        with contextlib.suppress(Exception):
            self._port.close()

    def _take_back(self) -> None:
        if self._reopen:
            baudrate, self._port = self.baudrate, self._reopen()
            if self.baudrate != baudrate:
                self._port.set_baudrate(baudrate)

    def _forget_input(self) -> None:
        self._show(len(self._backlog))
        self._discard(len(self._buffer), "left over, discarded")
        self._awaited_echoes.clear()

    def _drain(self, quiet: float, kind: str = "rx") -> bytes:
        deadline = max(self.clock.now(), self._sent_until) + quiet + _DRAIN_SECONDS
        endless = False
        while not endless:
            if quiet:
                self.clock.sleep(max(self._sent_until, self._heard_at) + quiet - self.clock.now())
            if not self._read(0.0) and not self._read_rest():
                break
            endless = self.clock.now() >= deadline or len(self._backlog) > LONGEST_FRAME
        self._show(len(self._backlog))
        if endless:
            shown = self._give_up("endless chatter, discarded", kind)
            raise ProtocolError(f"{self}: the line never falls silent ({shown}). Check what else is on it.")
        left_over = self._buffer
        self._discard(len(left_over), "left over, discarded", kind)
        if self.clock.now() >= self._sent_until + _DRAIN_SECONDS:
            self._awaited_echoes.clear()
        return left_over

    def _read_rest(self) -> bool:
        """A full queue has held more back behind it, in the adapter or the network, which needs a moment."""
        return len(self._backlog) >= _STEP - 1 and self._read(_REFILL_SECONDS)

    def _arrivals(self, deadline: float) -> Iterator[None]:
        """Yields at once, and then whenever the buffer has grown, until the deadline."""
        yield
        overdue = False
        while self._backlog or not overdue:
            step = max(_STEP, len(self._buffer) // 2)
            if not self._backlog:
                self._turns.give_way()
                remaining = deadline - self.clock.now()
                if overdue := remaining <= 0:
                    self._read_queued()
                elif self._read(remaining) and step > _STEP:
                    self._gather(step, deadline)
            if self._backlog:
                self._show(step)
                yield

    def _gather(self, size: int, deadline: float) -> None:
        pause = len(self._buffer) * _PAUSE_PER_BYTE
        while len(self._backlog) < size and (now := self.clock.now()) < deadline:
            if not self._read(pause) and now >= self._heard_at + pause:
                return

    def _read_queued(self) -> None:
        """After the deadline: a busy computer may have slept through the reply."""
        until = self.clock.now() + _REFILL_SECONDS
        while self._read(0.0) and self.clock.now() < until:
            pass

    def _read(self, timeout: float) -> bool:
        try:
            data = self._port.read(timeout)
        except PortError as error:
            raise self._lost(str(error)) from None
        if data:
            self._heard_at = self.clock.now()
            self._backlog += data
        return bool(data)

    def _show(self, count: int) -> None:
        """Move bytes from the backlog to the buffer, less any echo."""
        self._buffer += self._backlog[:count]
        del self._backlog[:count]
        while self._awaited_echoes and (span := find_echo(self._awaited_echoes[0], self._buffer)):
            self._awaited_echoes.popleft()
            self._discard(span[0], BEFORE_ECHO)
            self._discard(span[1] - span[0], ECHO)

    def _too_long(self, explain: Callable[[bytes], str] | None) -> PortError:
        self.unanswered += 1
        if explain and not self._secret_in_flight:
            explain(self._buffer[-_STEP:])  # so that the driver knows that a frame was cut
        self._buffer = b""
        self._backlog.clear()
        return self._lost(
            f"The reply to {self._last_request} is longer than {LONGEST_FRAME >> 20} MB, which is the limit. "
            "Fetch it in parts."
        )

    def _take(self, found: Found[MessageT], rejection: str | None) -> None:
        self._discard(found.start, "stray bytes")
        length = found.end - found.start
        frame, self._buffer = self._buffer[:length], self._buffer[length:]
        meaning = f"{found.message} (ignored: {rejection})" if rejection else str(found.message)
        hidden = rejection and self._secret_in_flight
        self._add("rx", meaning, self._heard_at, **(_HIDDEN if hidden else _hex_fields(frame)))

    def _discard(self, length: int, meaning: str, kind: str = "rx") -> None:
        if length:
            data, self._buffer = self._buffer[:length], self._buffer[length:]
            # These bytes may be a damaged echo of the secret, which no search would find.
            self._add(
                kind, meaning, self._heard_at, **(_HIDDEN if self._secret_in_flight else _hex_fields(data))
            )

    def _give_up(self, meaning: str, kind: str = "rx") -> str:
        """Empty the buffer into the trace, and return its bytes as an error may show them."""
        shown = scrub_bytes(self._buffer)[:_SHOWN_BYTES].hex(" ").upper()
        if self._secret_in_flight:
            shown = "bytes withheld, as they may hold a secret"
        elif len(self._buffer) > _SHOWN_BYTES:
            shown += f" ... {len(self._buffer)} bytes"
        self._discard(len(self._buffer), meaning, kind)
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
