"""The Modbus master: one request, and the reply that really belongs to it."""

import contextlib
from collections.abc import Iterator

from pytest_devices.errors import InvalidValueError, NoReplyError, ProtocolError, ReplyError
from pytest_devices.modbus import pdu
from pytest_devices.modbus.framing import LONGEST_PDU, RTU, Framing
from pytest_devices.modbus.history import Owed, history_of
from pytest_devices.modbus.pdu import ModbusExceptionError, Reply, Request
from pytest_devices.ports.serial.link import Found, SerialLink

ANY_SLAVE = frozenset(range(256))
# A reply is taken to be lost for good after this many timeouts, and never in fewer seconds.
_PATIENCE = 5
_MARKERS = (pdu.READ_HOLDING_REGISTERS, pdu.READ_INPUT_REGISTERS, pdu.READ_DISCRETE_INPUTS, pdu.READ_COILS)
_BUSY_PAUSE, _LONGEST_BUSY_PAUSE = 0.05, 0.25
_ECHO = "the adapter's echo; set echo = true"


class Master:
    """Any number of masters may take turns on one link. Its caller holds the link for each call."""

    #: Whether address 0 reaches every slave, and gets no reply.
    broadcasts = True

    def __init__(
        self,
        link: SerialLink,
        framing: Framing = RTU,
        timeout: float = 1.0,
        *,
        echo: bool = False,
        retries: int = 2,
    ) -> None:
        self.link = link
        self._framing = framing
        self._timeout = timeout
        self._retries = retries
        self._history = history_of(link)
        if echo:
            self._history.echoes = False  # the link drops them

    def ask(self, request: Request, attempts: int = 3, senders: frozenset[int] | None = None) -> Reply:
        """The normal reply to `request`. With more than one attempt, it must be safe to repeat.

        `senders` are the addresses that may answer, where that is not just the one that is asked.
        A busy slave has done nothing, so any request is sent to it again, for as long as silence would take.
        """
        clock = self.link.clock
        started, refusals = clock.now(), 0
        while True:
            try:
                return self._ask(request, attempts, senders)
            except ModbusExceptionError as error:
                if error.code != pdu.DEVICE_BUSY or not self._retries:
                    raise
                refusals += 1
                waited = clock.now() - started
                if refusals > self._retries and waited >= (self._retries + 1) * self._timeout:
                    message = (
                        f"{error} It stayed busy for {waited:.1f} s; if that is normal, raise 'timeout'."
                    )
                    raise ModbusExceptionError(message, error.code) from None
                self.link.note_retry(str(error))
            clock.sleep(min(refusals * _BUSY_PAUSE, _LONGEST_BUSY_PAUSE))

    def _ask(self, request: Request, attempts: int, senders: frozenset[int] | None) -> Reply:
        if senders is None:
            if request.slave == pdu.BROADCAST:
                raise InvalidValueError(f"Nobody answers a broadcast: cannot {request}. Name one slave.")
            senders = frozenset((request.slave,))
        self._get_in_step(request, senders)
        reply = self.link.retrying(lambda: self._attempt(request, senders), attempts)
        if attempts > 1 and self._history.could_be_a_copy(request, reply):
            reply = self._ask_again(request, senders, attempts, reply)
        self._history.remember(request, reply)
        return self._unless_refused(request, reply)

    def ask_at_once(self, request: Request) -> None:
        """Send a request that must go out whatever state the line is in. Only a read-back proves it."""
        self._unless_refused(request, self._exchange(request, frozenset((request.slave,)), urgent=True))

    def broadcast(self, data: bytes) -> None:
        request = Request(pdu.BROADCAST, data)
        self.link.send(self._framing.encode(request.slave, data), str(request), quiet=self._silence())

    def overhear(self, seconds: float) -> Iterator[Reply]:
        """The replies that arrive unasked in the next `seconds`."""
        deadline = self.link.clock.now() + seconds
        with contextlib.suppress(ReplyError):
            while (remaining := deadline - self.link.clock.now()) > 0:
                yield self.link.receive(self._framing.find_reply, remaining)

    def is_owed(self, reply: Reply) -> bool:
        """Whether `reply` may answer a request that timed out."""
        return self._is_confusable(reply.pdu[0] & ~pdu.EXCEPTION_BIT, frozenset((reply.slave,)))

    def _is_confusable(self, function: int, senders: frozenset[int]) -> bool:
        return self._history.confusable_until(function, senders) > self.link.clock.now()

    def _get_in_step(self, request: Request, senders: frozenset[int]) -> None:
        """Make sure that no old reply can pass for the one to `request`.

        A read with another function serves as a marker: once the slave has answered that, even with an
        exception, nothing older can follow. If it answers no marker, only waiting is left.
        """
        function = request.pdu[0]
        if not self._is_confusable(function, senders):
            return
        self.link.note("an earlier reply may still arrive; getting back in step")
        markers = [each for each in _MARKERS if each != function]
        markers.sort(key=lambda marker: self._is_confusable(marker, senders))
        for marker in markers[:3]:
            with contextlib.suppress(ReplyError):
                self._exchange(Request(request.slave, pdu.read(marker, 0, 1)), senders)
            if not self._is_confusable(function, senders):
                return
        self.link.clock.sleep(self._history.confusable_until(function, senders) - self.link.clock.now())

    def _ask_again(self, request: Request, senders: frozenset[int], attempts: int, first: Reply) -> Reply:
        self.link.note("that may be a doubled reply to the request before; asking again")
        second = self.link.retrying(lambda: self._attempt(request, senders), attempts)
        if second != first:
            self._owe(request, senders)  # the replies may now be running one behind
        return second

    def _attempt(self, request: Request, senders: frozenset[int]) -> Reply:
        if self._history.echoes is None and _is_its_own_reply(request):
            # A read shows whether the line echoes. This request cannot, as its echo is also its reply.
            function = pdu.READ_COILS if request.pdu[0] == pdu.WRITE_COIL else pdu.READ_HOLDING_REGISTERS
            probe = Request(request.slave, pdu.read(function, int.from_bytes(request.pdu[1:3]), 1))
            self._history.echoes = False
            with contextlib.suppress(ReplyError):
                self._exchange(probe, senders)
        reply = self._exchange(request, senders)
        if reply.pdu == bytes([request.pdu[0] | pdu.EXCEPTION_BIT, pdu.NO_REPLY_BEHIND_GATEWAY]):
            raise pdu.refusal(self.link, request, reply)  # here, where it is repeated as silence is
        return reply

    def _exchange(self, request: Request, senders: frozenset[int], *, urgent: bool = False) -> Reply:
        # All that can be is done before the silence ends, where it costs no time.
        frame = self._framing.encode(request.slave, request.pdu)
        meaning = str(request)
        owed = self._owe(request, senders)
        if urgent:
            with contextlib.suppress(ProtocolError):
                self.link.drain(self._silence())
        self.link.send(frame, meaning, quiet=None if urgent else self._silence())
        reply = self._receive(request, frame, senders)
        self._history.settle(owed, reply.slave)
        return reply

    def _receive(self, request: Request, sent: bytes, senders: frozenset[int]) -> Reply:
        history, framing = self._history, self._framing
        start, size = pdu.expected_reply(request.pdu)
        awaited = bytes([request.slave]) + start
        timeout = self._timeout + framing.frame_size(size or LONGEST_PDU) * self.link.byte_time
        ambiguous = _is_its_own_reply(request)
        may_echo = bool(history.echoes) or not ambiguous

        def find(buffer: bytes) -> Found[Reply | str] | None:
            found = framing.find_reply(buffer, awaited)
            if may_echo and (at := buffer.find(sent)) >= 0 and awaited not in buffer[:at]:
                if not found or at <= found.start:
                    return Found(at, at + len(sent), _ECHO)
            elif may_echo and history.echoes and sent.startswith(buffer):
                return None  # the start of an echo can have a valid checksum of its own
            return Found(found.start, found.end, found.message) if found else None

        def reject(reply: Reply | str) -> str | None:
            if isinstance(reply, str):
                return None
            if reply.slave not in senders:
                return f"wrong slave: {reply.slave}, not {request.slave}"
            return pdu.mismatch(request.pdu, reply.pdu)

        echoed = False
        try:
            while isinstance(
                reply := self.link.receive(find, timeout, reject=reject, explain=framing.explain), str
            ):
                may_echo, echoed = False, True
        except NoReplyError:
            if ambiguous and echoed:
                history.echoes = None  # or that was the reply, and the line has stopped echoing
            raise
        finally:
            if not ambiguous:
                history.echoes = echoed
        return reply

    def _owe(self, request: Request, senders: frozenset[int]) -> Owed:
        now = self.link.clock.now()
        owed = Owed(request.pdu[0], senders, now + _PATIENCE * max(self._timeout, 1.0))
        self._history.owe(owed, now)
        return owed

    def _silence(self) -> float:
        return self._framing.silence(self.link.baudrate, self.link.byte_time)

    def _unless_refused(self, request: Request, reply: Reply) -> Reply:
        if reply.pdu[0] & pdu.EXCEPTION_BIT:
            raise pdu.refusal(self.link, request, reply)
        return reply


def _is_its_own_reply(request: Request) -> bool:
    return pdu.mismatch(request.pdu, request.pdu) is None
