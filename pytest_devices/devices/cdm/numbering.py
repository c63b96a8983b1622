"""Writes the serial number, which can be done once and locks the model and the style.

The number is sent only to a module that has just read back as fresh, alone and rightly programmed. After
that, only a reply that no earlier request could have caused is believed. Whatever is not proven leaves the
number in doubt.
"""

import re
from dataclasses import dataclass, replace

from pytest_devices.devices.cdm import sixbit
from pytest_devices.devices.cdm.channel import Channel, Request
from pytest_devices.devices.cdm.flags import style_name
from pytest_devices.devices.cdm.protocol import Line, Reply
from pytest_devices.devices.cdm.roll_call import (
    call_roll,
    count_fresh,
    crowded,
    gather,
    hear_out,
    replies_to,
)
from pytest_devices.devices.cdm.values import hexadecimal
from pytest_devices.errors import (
    InvalidValueError,
    NoReplyError,
    NotWrittenError,
    ReadBackError,
    RefusedError,
    ReplyError,
    StationError,
)

_READ_BACK = ("S?", "H?", "h?")
_ATTEMPTS = 3


@dataclass
class Intent:
    """What the driver was last asked to write, whether or not that worked."""

    model: str | None = None
    style: int | None = None


def check_serial(number: object) -> int:
    if not isinstance(number, int) or isinstance(number, bool) or not 0 <= number < 2**31:
        raise InvalidValueError(
            f"A CDM's serial number is a whole number from 0 to {2**31 - 1}, not {number!r}. "
            "Use a pool of plain numbers."
        )
    if not sixbit.is_storable(number):
        raise InvalidValueError(
            f"The serial number {number} is {sixbit.encode(number)} in Sixbit, and the firmware stores "
            "$ and _ wrongly. Use another."
        )
    return number


class Numbering:
    def __init__(self, channel: Channel, number: int, intent: Intent) -> None:
        self._channel = channel
        self._link = channel.link
        self._number = number
        self._intent = intent
        self._neighbours: set[int | None] = set()

    def run(self) -> None:
        before = self._inspect()
        for attempt in range(1, _ATTEMPTS + 1):
            # The guard stops a unit that has lost its settings since they were read. `H~` cannot do that
            # (it never matches), so the last attempt does not count on `h~` either.
            guard = [f"h~{before.values[2]}"] if attempt < _ATTEMPTS else []
            after = self._write(guard)
            if after.sender is not None:
                self._channel.serial = after.sender
                self._verify(before, after)
                return
            if _settings(after) != _settings(before):
                raise ReadBackError(
                    f"{self._link}: after the serial number was sent, a fresh unit answers with "
                    f"{_describe(after)} in place of {_describe(before)}. It was reset or swapped."
                )
            if attempt < _ATTEMPTS:
                self._link.note_retry("the unit is still fresh after its serial number was sent")
        raise NotWrittenError(
            f"{self._link}: the unit is still fresh after {_ATTEMPTS} writes of its serial number. "
            "Its EEPROM does not store it."
        )

    def _inspect(self) -> Reply:
        channel = self._channel
        if channel.on_bus:
            everyone = channel.patiently(lambda _: call_roll(channel))
            self._neighbours = {reply.sender for reply in everyone} - {None}
            if self._number in self._neighbours:
                raise RefusedError(
                    f"{self._link}: a module on the bus has the number {self._number} already."
                )
            self._refuse_crowd(everyone)
            replies = channel.patiently(lambda _: gather(channel, _READ_BACK))
            self._refuse_crowd(replies)
            found = replies[0]
        else:
            found = channel.ask(*_READ_BACK)
        if found.sender is not None:
            raise RefusedError(f"{self._link}: the unit has the serial number {found.sender}, for good.")
        model, style = _settings(found)
        if self._intent.model not in (None, model) or self._intent.style not in (None, style):
            raise NotWrittenError(
                f"{self._link}: the unit holds {_describe(found)}, which is not what was written to it. "
                "The serial number was not sent, as it would lock them in."
            )
        return found

    def _refuse_crowd(self, replies: list[Reply]) -> None:
        if count_fresh(replies) > 1:
            raise NotWrittenError(crowded(self._channel, count_fresh(replies)))

    def _write(self, guard: list[str]) -> Reply:
        channel = self._channel
        write = channel.prepare([*guard, f"S={sixbit.encode(self._number)}", *_READ_BACK])
        channel.send(write)
        try:
            return self._outcome(write, write, channel.timeout)
        except ReplyError as error:
            self._link.note_retry(str(error))
        query = channel.prepare(_READ_BACK, everyone=True)

        def ask_again(timeout: float) -> Reply:
            # The write's own reply may yet come, and a unit that now ignores its port sends no other.
            channel.send(query, drain=False)
            return self._outcome(query, write, timeout)

        try:
            return channel.patiently(ask_again)
        except ReplyError as error:
            raise NoReplyError(
                f"{self._link}: the serial number {self._number} was sent, but its read-back was lost and "
                "the unit no longer answers. It may or may not hold the number. Set it aside."
            ) from error

    def _outcome(self, request: Request, write: Request, timeout: float) -> Reply:
        def ours(lines: list[Line]) -> list[Reply]:
            late = [reply for reply in _holders(write, lines) if reply.sender is not None]
            found = _holders(request, lines) or late
            return [reply for reply in found if reply.sender not in self._neighbours]

        def judge(line: Line) -> str | None:
            return None if ours([line]) else request.mismatch(line) or "it is from another module"

        lines = hear_out(self._channel, self._channel.await_line(request, judge, timeout))
        senders = {reply.sender for line in lines for reply in ours([line])}
        repeated = any(
            sum(reply.sender not in self._neighbours for reply in replies_to(each, lines)) > each.times_sent
            for each in (request, write)
        )
        if repeated or len(senders) > 1:
            raise StationError(
                f"{self._link}: more than one module answered once the number {self._number} was sent, "
                "and each may hold it. Set aside every unit on the bus."
            )
        return ours(lines[:1])[0]

    def _verify(self, before: Reply, after: Reply) -> None:
        if after.sender != self._number:
            raise ReadBackError(
                f"{self._link}: the unit stored the number {after.sender}, not {self._number}, for good."
            )
        if _settings(after) != _settings(before):
            raise ReadBackError(
                f"{self._link}: the unit took its serial number, but locked in {_describe(after)} "
                f"in place of {_describe(before)}."
            )


def _holders(request: Request, lines: list[Line]) -> list[Reply]:
    """The replies, each from the number that it reads back. That counts for more than its opening field."""
    return [
        replace(reply, sender=sixbit.decode_serial(reply.values[0]))
        for reply in replies_to(request, lines)
        if re.fullmatch(f"{sixbit.PATTERN}+", reply.values[0])
    ]


def _settings(reply: Reply) -> tuple[str, int]:
    return reply.values[1], hexadecimal(reply.values[2])


def _describe(reply: Reply) -> str:
    model, style = _settings(reply)
    return f"model {model!r} and style {style_name(style)}"
