"""A CAN bus as drivers use it: decoded frames, one deadline, everything traced."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, TypeVar

from pytest_devices.errors import DevicesError, NoReplyError, PortError, ProtocolError
from pytest_devices.ports.can.bus import open_can_bus, to_frame, to_message
from pytest_devices.ports.can.frame import Frame, MalformedLineError, check_sendable, trace_fields
from pytest_devices.ports.clock import Clock
from pytest_devices.ports.link import Link
from pytest_devices.ports.trace import Trace

if TYPE_CHECKING:
    from can import BusABC

__all__ = ["CanLink", "Frame", "open_can_bus"]

MessageT = TypeVar("MessageT")
#: Gives a frame's message, whose `str()` is its meaning in the trace, or None for foreign traffic.
#: It raises `ProtocolError` for a frame that is the device's but makes no sense.
Decode = Callable[[Frame], MessageT | None]
_WRITE_TIMEOUT = 2.0
# How long frames that are already queued may be read for, once a deadline has passed.
_OVERTIME_SECONDS = 0.1
_OVERTIME_FRAMES = 20_000
_DRAIN_SECONDS = 1.0


class CanLink(Link):
    def __init__(
        self, name: str, bus: "BusABC", clock: Clock, trace: Trace | None = None, *, port: str, bitrate: int
    ) -> None:
        super().__init__(name, port, clock, trace)
        self.bitrate = bitrate
        #: How many frames of the kinds `error`, `extended`, `foreign` and `malformed` were ignored.
        self.ignored: Counter[str] = Counter()
        self._bus = bus
        self._last_request = "any request"
        self._rejection = ""

    def send(self, frame: Frame, meaning: str = "") -> None:
        with self._turns.take("send"):
            self._send(frame, meaning)

    def _send(self, frame: Frame, meaning: str) -> None:
        check_sendable(frame)
        self._last_request = meaning or str(frame)
        self._add("tx", self._last_request, **trace_fields(frame))
        try:
            self._bus.send(to_message(frame), _WRITE_TIMEOUT)
        except PortError as error:
            raise self._lost(str(error)) from None
        except DevicesError:
            raise
        except Exception as error:  # each back end raises classes of its own
            raise self._lost(
                f"Port {self._port_name} cannot send ({error}). "
                "Check the adapter, its cable, and that the bus is powered and terminated."
            ) from None

    def drain(self, decode: Decode[object] = str) -> None:
        """Discard what is queued."""
        for _ in self._listen(decode, lambda: 0.0, lambda _: "left over", _DRAIN_SECONDS):
            pass

    def listen(
        self,
        decode: Decode[MessageT],
        until: Callable[[], float],
        *,
        reject: Callable[[MessageT], str | None] | None = None,
    ) -> Iterator[MessageT]:
        """Each message as it arrives, until the clock reaches `until()`, which may move meanwhile.

        `reject` says why a message is not an awaited one, and the wait goes on.
        """
        return self._listen(decode, until, reject, _OVERTIME_SECONDS)

    def receive(
        self,
        decode: Decode[MessageT],
        timeout: float,
        *,
        reject: Callable[[MessageT], str | None] | None = None,
    ) -> MessageT:
        """The first message that is not rejected."""
        deadline = self.clock.now() + timeout
        errors_before = self.ignored["error"]
        self._rejection = ""
        for message in self.listen(decode, lambda: deadline, reject=reject):
            return message
        if self._rejection:
            raise ProtocolError(f"{self}: bad reply to {self._last_request}: {self._rejection}.")
        cure = "Check the unit's power, its cable and the bit rate."
        if errors := self.ignored["error"] - errors_before:
            cure = f"Error frames seen: {errors}. Two devices may share an identifier; else check the wiring."
        raise NoReplyError(f"{self}: no reply to {self._last_request} within {timeout:.3g} s. {cure}")

    def close(self) -> None:
        with contextlib.suppress(Exception):
            self._bus.shutdown()

    def _listen(
        self,
        decode: Decode[MessageT],
        until: Callable[[], float],
        reject: Callable[[MessageT], str | None] | None,
        overtime: float,
    ) -> Iterator[MessageT]:
        # Reading goes on past the deadline while frames are queued: a busy computer may have slept.
        overdue_at, overdue_frames = 0.0, 0
        while True:
            now = self.clock.now()
            remaining = until() - now
            if remaining <= 0:
                overdue_at = overdue_at if overdue_frames else now
                overdue_frames += 1
                if now > overdue_at + overtime or overdue_frames > _OVERTIME_FRAMES:
                    return
            try:
                frame = self._read(max(remaining, 0.0))
            except MalformedLineError as error:
                self.ignored["malformed"] += 1
                self.note(f"malformed line from the adapter, ignored: {error}")
                continue
            if frame is None:
                if remaining <= 0:
                    return
            elif (message := self._accept(frame, decode, reject)) is not None:
                yield message

    def _read(self, timeout: float) -> Frame | None:
        try:
            message = self._bus.recv(timeout)
        except PortError as error:
            raise self._lost(str(error)) from None
        except (DevicesError, MalformedLineError):
            raise
        except Exception as error:
            raise self._lost(
                f"Port {self._port_name} was lost ({error}). Check its cable and adapter."
            ) from None
        return None if message is None else to_frame(message)

    def _accept(
        self, frame: Frame, decode: Decode[MessageT], reject: Callable[[MessageT], str | None] | None
    ) -> MessageT | None:
        try:
            message = None if frame.error else decode(frame)
        except ProtocolError as error:
            self.ignored["malformed"] += 1
            self._set_aside(frame, str(frame), str(error).rstrip("."))
            return None
        if message is None:
            self.ignored["error" if frame.error else "extended" if frame.extended else "foreign"] += 1
            self._add("rx", f"{frame} (ignored)", **trace_fields(frame))
        elif reject and (reason := reject(message)):
            self._set_aside(frame, str(message), reason)
        else:
            self._add("rx", str(message), **trace_fields(frame))
            return message
        return None

    def _set_aside(self, frame: Frame, meaning: str, reason: str) -> None:
        self._rejection = f"{meaning} ({reason})"
        self._add("rx", f"{meaning} (ignored: {reason})", **trace_fields(frame))
