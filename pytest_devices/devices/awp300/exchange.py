"""Matches replies to requests.

A reply has no sequence number, and a read's does not even name its register, so a late or doubled one could
pass for the next. But each gauge answers in order. So before a request whose reply would look like one that
may still be on its way, the gauge is asked something else (a fence), and all before that answer is dropped.
"""

import contextlib
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from functools import partial

from pytest_devices.devices.awp300.protocol import (
    EXCEPTION,
    MULTICAST,
    READ,
    READ_32,
    WRITE,
    Register,
    Reply,
    Request,
    decode_reply,
    decode_request,
)
from pytest_devices.devices.awp300.refusals import GaugeRefusedError, refusal_class
from pytest_devices.errors import ProtocolError, ReplyError
from pytest_devices.ports.can.link import CanLink, Frame

#: What tells one reply from another: its function, and its register or else its number of values.
Shape = tuple[int, int]
READ_SERIAL = Request(READ, Register.SERIAL_NUMBER, (1,))
READ_VERSIONS = Request(READ, Register.BOOTLOADER_VERSION, (2,))
READ_SAMPLE = Request(READ, Register.DATA_SAMPLE, (3,))
_FENCES = (READ_VERSIONS, READ_SERIAL, READ_SAMPLE)


def shape_of(reply: Reply) -> Shape:
    return reply.function, len(reply.values) if reply.register is None else reply.register


def answer_to(request: Request) -> Shape:
    return request.function, request.fields[0] if request.function in (READ, READ_32) else request.register


def shapes_for(data: bytes) -> list[Shape]:
    """Every reply that these request bytes may get."""
    refusal = ((data[0] if data else 0) | EXCEPTION, 1)
    try:
        return [answer_to(decode_request(data)), refusal]
    except ProtocolError:
        return [refusal]


def describe(frame: Frame) -> str:
    whom = "all gauges" if frame.id == MULTICAST else f"gauge {frame.id}"
    try:
        return f"{whom}: {'send a sample' if frame.remote else decode_request(frame.data)}"
    except ProtocolError:
        return f"{whom}: [{frame.data.hex(' ').upper()}]"


class Exchange:
    def __init__(self, link: CanLink, timeout: float) -> None:
        self.link = link
        self.timeout = timeout
        #: Every source that has answered a read or an action, awaited or not.
        self.heard: set[int] = set()
        # For each ID, oldest first, the replies that may yet arrive.
        self._stale: defaultdict[int, list[Shape]] = defaultdict(list)
        self._answering: set[int] = set()

    def decode(self, frame: Frame) -> Reply | None:
        reply = decode_reply(frame)
        if reply and reply.function & ~EXCEPTION in (READ, WRITE):
            self.heard.add(reply.source)
        return reply

    def ask(self, frame: Frame, timeout: float | None = None, *, any_source: bool = False) -> Reply:
        """One try at one gauge. An exception reply is raised."""
        shapes = [answer_to(READ_SAMPLE)] if frame.remote else shapes_for(frame.data)
        self._make_way(frame.id, shapes)
        reply = self._ask(frame, shapes, timeout or self.timeout, any_source)
        if reply.refused:
            raise self.refusal(frame, reply)
        return reply

    def refusal(self, frame: Frame, reply: Reply) -> GaugeRefusedError:
        error = refusal_class(reply.values[0])(f"{self.link}: '{describe(frame)}' was refused by {reply}.")
        error.code = reply.values[0]
        return error

    def gather(
        self,
        data: bytes,
        enough: Callable[[list[Reply]], bool],
        *,
        linger: float = 0.0,
        timeout: float | None = None,
    ) -> list[Reply]:
        """Multicast, and collect replies until there are `enough` and `linger` seconds bring no other."""
        shapes = shapes_for(data)
        replies: list[Reply] = []
        self._send(Frame(MULTICAST, data))
        until = deadline = self.link.clock.now() + (timeout or self.timeout)

        def reject(reply: Reply) -> str | None:
            return None if shape_of(reply) in shapes else "it answers another request"

        arrivals = self.link.listen(self.decode, lambda: until, reject=reject)
        for reply in arrivals:
            if reply not in replies:
                replies.append(reply)
            if enough(replies):
                if not linger:
                    break
                until = min(self.link.clock.now(), deadline) + linger
        return replies

    def expect_stale(self, gauges: Iterable[int], shapes: Collection[Shape]) -> None:
        for gauge in gauges:
            self._stale[gauge] = [*(old for old in self._stale[gauge] if old not in shapes), *shapes]

    def flush(self, gauges: Iterable[int], shapes: Collection[Shape]) -> None:
        """Make way for a multicast. A gauge that stays silent will show in that multicast's replies."""
        for gauge in sorted({*gauges, *self._answering}):
            with contextlib.suppress(ReplyError):
                self.link.retrying(partial(self._make_way, gauge, shapes), attempts=2)

    def _make_way(self, gauge: int, shapes: Collection[Shape]) -> None:
        # A fence's own reply may come twice, so one that looks like the awaited reply needs another.
        while any(shape in shapes for shape in self._stale[gauge]):
            age = {shape: index for index, shape in enumerate(self._stale[gauge])}
            _, _, fence = min((age.get(answer_to(each), -1), n, each) for n, each in enumerate(_FENCES))
            self._ask(Frame(gauge, fence.encode()), [answer_to(fence)], self.timeout)

    def _ask(self, frame: Frame, shapes: list[Shape], timeout: float, any_source: bool = False) -> Reply:
        def reject(reply: Reply) -> str | None:
            if reply.source != frame.id and not any_source:
                return f"gauge {frame.id} was asked"
            return None if shape_of(reply) in shapes else "wrong function, register or count"

        self.expect_stale([frame.id], shapes)
        self._answering.discard(frame.id)
        self._send(frame)
        reply = self.link.receive(self.decode, timeout, reject=reject)
        self._stale[frame.id] = [shape_of(reply)]
        self._answering.add(frame.id)
        return reply

    def _send(self, frame: Frame) -> None:
        self.link.drain(self.decode)
        self.link.send(frame, describe(frame))
