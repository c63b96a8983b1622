"""A CAN bus as drivers use it: decoded frames, one deadline, everything traced."""

import contextlib
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from pytest_devices.errors import InvalidValueError, NoReplyError, PortError, ProtocolError
from pytest_devices.ports.can.frame import Frame, check_sendable, trace_fields
from pytest_devices.ports.can.life import DESTROYED, SignsOfLife
from pytest_devices.ports.can.port import QUEUE_LIMIT, Arrival, CanPort, Noise
from pytest_devices.ports.clock import Clock
from pytest_devices.ports.link import DeadBusError, Link
from pytest_devices.ports.trace import Trace

if TYPE_CHECKING:
    from can import BusABC

__all__ = ["CanLink", "Frame"]

MessageT = TypeVar("MessageT")
#: Gives a frame's message, whose `str()` is its meaning in the trace, or None for foreign traffic.
#: It raises `ProtocolError` for a frame that is the device's but makes no sense.
Decode = Callable[[Frame], MessageT | None]
# How long frames that are already queued may be read for.
_DRAIN_SECONDS = 1.0
# Tracing more than this takes long enough for new frames to queue up.
_FEW_FRAMES = 100
_DRAIN_ROUNDS = 10


class _Queued(NamedTuple):
    frame: Frame
    #: Set when another reader has put it in the trace.
    traced: bool = False


class Inbox:
    """The frames that one reader has yet to see."""

    def __init__(self) -> None:
        self.frames: deque[_Queued] = deque()
        self.overflowed = False

    def add(self, queued: _Queued) -> None:
        if len(self.frames) < QUEUE_LIMIT:
            self.frames.append(queued)
        else:
            self.overflowed = True


class CanLink(Link):
    def __init__(
        self,
        name: str,
        port: CanPort,
        clock: Clock,
        trace: Trace | None = None,
        *,
        bitrate: int,
        fd: bool = False,
        assume_alive: bool = False,
        reopen: Callable[[], CanPort] | None = None,
    ) -> None:
        super().__init__(name, port.name, clock, trace)
        self.bitrate = bitrate
        #: How many frames of the kinds `error`, `extended`, `foreign` and `malformed` were ignored.
        self.ignored: Counter[str] = Counter()
        self._port = port
        self._reopen = reopen
        self._fd = fd
        self._life = SignsOfLife(assume_alive)
        # A lent bus takes no turns, as its library reads from a thread that never stops.
        self._using_port = threading.RLock()
        self._inbox = Inbox()
        #: One for each lent bus, and for each listener that has let another thread in.
        self._other_inboxes: list[Inbox] = []
        self._on_close: list[Callable[[], None]] = []
        self._last_request = "any request"
        self._rejection = ""

    def send(self, frame: Frame, meaning: str = "") -> None:
        with self._turns.take("send"):
            self._send(frame, meaning)

    def flush(self) -> None:
        """Raise `PortError` if what was sent has not been acknowledged."""
        if self._life.awaits_proof:
            self._require_life(silence=False)

    def drain(self, decode: Decode[object] = str) -> None:
        """Discard what is queued."""
        with self._turns.take("drain"):
            for _ in range(_DRAIN_ROUNDS):
                self._fetch(self._inbox, everything=True)
                count = len(self._inbox.frames)
                for _ in range(count):
                    self._accept(self._inbox.frames.popleft(), decode, lambda _: "left over")
                if count < _FEW_FRAMES:
                    break
            self._inbox.overflowed = False

    def listen(
        self,
        decode: Decode[MessageT],
        until: Callable[[], float],
        *,
        reject: Callable[[MessageT], str | None] | None = None,
    ) -> Iterator[MessageT]:
        """Each message as it arrives, until the clock reaches `until()`, which may move meanwhile.

        `reject` says why a message is not an awaited one, and the wait goes on. If none comes, and nothing
        shows that the bus is alive, it raises `PortError`.
        """
        silent, last_call, began = True, None, self.clock.now()
        while True:
            # The turn is not kept across a `yield`, as the caller may never ask for another message.
            with self._turns.take("receive"):
                message = None
                while message is None:
                    if self._inbox.frames:
                        message = self._accept(self._inbox.frames.popleft(), decode, reject)
                    elif last_call != (deadline := until()):
                        last_call = None if self._await_frames(deadline) else deadline
                    else:
                        now = self.clock.now()
                        self._trace.mark(now, self.name, "silence", seconds=now - began)
                        if silent:
                            self._require_life(silence=True)
                        return
                    self._refuse_losses(self._inbox)
            silent = False
            yield message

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

    def as_bus(self) -> "BusABC":
        """This link as a python-can bus, for another library. Shutting it down leaves the link open."""
        from pytest_devices.ports.can.lent import LentBus

        return LentBus(self)

    @contextlib.contextmanager
    def released(self, wait: float = 10.0) -> Iterator[str]:
        with self.exchange():
            self.drain()
            if self._reopen:
                with contextlib.suppress(Exception):
                    self._port.close()
            with self._lent_out(self._take_back, wait):
                yield self._port.name.partition(":")[2] or self._port.name

    def close(self) -> None:
        with self._using_port, contextlib.suppress(Exception):
            for stop in self._on_close:
                stop()
            self._port.close()

    def _take_back(self) -> None:
        if self._reopen:
            self._port = self._reopen()

    def _send(self, frame: Frame, meaning: str = "") -> None:
        check_sendable(frame)
        if frame.fd and not self._fd:
            raise InvalidValueError(f"{self} cannot send an FD frame. Give the device fd = true.")
        with self._using_port, self._port_failures():
            self._last_request = meaning or str(frame)
            self._add("tx", self._last_request, **trace_fields(frame))
            self._life.sent(frame)
            self._port.send(frame)

    def _await_frames(self, deadline: float) -> bool:
        """False once the deadline has passed, with all that was queued by then in the inbox."""
        if self._turns.is_contended():
            self._let_others_in()
        if self.clock.now() >= deadline:
            self._fetch(self._inbox, everything=True)  # a busy computer may have slept through the reply
            return False
        if not self._inbox.frames and not self._fetch(self._inbox):
            self._port.await_input(max(deadline - self.clock.now(), 0.0))
        return True

    def _let_others_in(self) -> None:
        """What another thread reads or drains meanwhile is still this listener's to see."""
        with self._overhearing() as missed:
            self._turns.give_way()
            with self._using_port:
                if missed.frames:
                    unread = len(self._inbox.frames)
                    seen = list(missed.frames)[: max(0, len(missed.frames) - unread)]
                    self._inbox.frames.extendleft(reversed(seen))

    @contextlib.contextmanager
    def _overhearing(self) -> Iterator[Inbox]:
        with self._using_port:
            self._other_inboxes.append(inbox := Inbox())
        try:
            yield inbox
        finally:
            with self._using_port:
                self._other_inboxes.remove(inbox)

    def _fetch(self, reader: Inbox, *, everything: bool = False) -> bool:
        """Move arrivals from the port to every inbox. The driver traces its own, with their meaning."""
        with self._using_port, self._port_failures():
            arrivals: list[Arrival] = self._port.poll_all(_DRAIN_SECONDS) if everything else []
            if not everything and (first := self._port.poll()):
                arrivals = [first]
            for arrival in arrivals:
                if isinstance(arrival, Noise):
                    self.ignored["malformed"] += 1
                    self.note(f"malformed line from the adapter, ignored: {arrival.text}")
                    continue
                self._life.heard(arrival)
                if reader is not self._inbox:
                    self._add("rx", str(arrival), **trace_fields(arrival))
                self._inbox.add(_Queued(arrival, traced=reader is not self._inbox))
                for inbox in self._other_inboxes:
                    inbox.add(_Queued(arrival, traced=True))
            self._note_losses()
        return bool(arrivals)

    def _note_losses(self) -> None:
        if self._port.has_lost_frames():
            for inbox in (self._inbox, *self._other_inboxes):
                inbox.overflowed = True

    def _refuse_losses(self, inbox: Inbox) -> None:
        if inbox.overflowed:
            inbox.overflowed = False
            raise self._lost(
                f"Port {self._port_name} lost frames: they came faster than this computer read them. "
                "Lighten its load or the bus's, or drain after a long wait."
            )

    def _require_life(self, *, silence: bool, reader: Inbox | None = None) -> None:
        def ask_adapter() -> str:
            delivery = self._port.delivery(self._life.heard_since_sending)
            self._fetch(reader or self._inbox, everything=True)
            return self._life.objection(delivery, silence=silence)

        with self._using_port, self._port_failures():
            objection = self._trace.recall(self.clock.now(), self.name, "dead bus", ask_adapter)
            self._life.awaits_proof = False
        if silence:
            self._refuse_losses(reader or self._inbox)
        if objection:
            raise (ProtocolError if objection == DESTROYED else DeadBusError)(f"{self}: {objection}")

    @contextlib.contextmanager
    def _port_failures(self) -> Iterator[None]:
        try:
            yield
        except PortError as error:
            if str(error).startswith(f"{self.name}: "):
                raise
            raise self._lost(str(error)) from None

    def _accept(
        self, queued: _Queued, decode: Decode[MessageT], reject: Callable[[MessageT], str | None] | None
    ) -> MessageT | None:
        frame, message, reason = queued.frame, None, None
        try:
            message = None if frame.error else decode(frame)
        except ProtocolError as error:
            self.ignored["malformed"] += 1
            reason = str(error).rstrip(".")
        meaning = str(frame if message is None else message)
        if message is not None and reject:
            reason = reject(message)
        if reason:
            self._rejection = f"{meaning} ({reason})"
            meaning += f" (ignored: {reason})"
        elif message is None:
            self.ignored["error" if frame.error else "extended" if frame.extended else "foreign"] += 1
            meaning += " (ignored)"
        if not queued.traced:
            self._add("rx", meaning, **trace_fields(frame))
        return None if reason else message
