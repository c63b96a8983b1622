"""Messages to a SCPI instrument, each matched to its reply and checked against the error queue."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Literal

from pydantic import Field

from pytest_devices.devices.base import SerialSettings
from pytest_devices.devices.scpi import protocol
from pytest_devices.devices.scpi.protocol import Piece
from pytest_devices.devices.serial.protocol import brief, encode_line, find_bytes, find_line, unfinished
from pytest_devices.errors import (
    NoReplyError,
    ProtocolError,
    RefusedError,
    ReplyError,
    UnitError,
)
from pytest_devices.ports.serial.link import SerialLink

_QUEUE_LIMIT = 32
# Some instruments send no line end after a block.
_AFTER_BLOCK_SECONDS = 0.1


class OverloadError(UnitError):
    """The instrument gave 9.9E37 or 9.91E37: the input is out of range or open, so there is no reading."""


class ScpiSettings(SerialSettings):
    timeout: float = Field(default=3.0, gt=0)
    newline: Literal["\n", "\r\n", "\r"] = "\n"
    channel: int | None = Field(default=None, ge=1)
    voltage: float | None = None
    current_limit: float | None = Field(default=None, gt=0)
    error_queue: bool = True
    under_test: bool = False
    visa_library: str = ""


class Session:
    def __init__(self, link: SerialLink, settings: ScpiSettings, identity: dict[str, str]) -> None:
        self.link = link
        self._settings = settings
        self._identity = identity
        self._identity_line = self._no_error_line = ""
        self._in_step = False
        #: Whether a bare number can be an entry of the error queue: not once a worded one has come.
        self._bare_errors = True

    def get_in_step(self) -> None:
        """Replies come in order, so none that is late can follow the reply to a new *IDN?."""
        if self.link.unanswered or not self._in_step:
            self.ask_identity()
            self.link.unanswered = 0
            if self._settings.error_queue:
                self.send("*CLS")
            self._in_step = True

    def ask_identity(self) -> None:
        # A late reply can look like an identity, as CH1,5.00,1.000 does.
        maker = self._identity.get("manufacturer") if self.link.unanswered else None

        def is_identity(text: str) -> bool:
            identity = protocol.parse_identity(text)
            return identity is not None and maker in (None, identity["manufacturer"])

        self.send("*IDN?")
        self._identity_line = self._receive_line(is_identity)
        self._identity |= protocol.parse_identity(self._identity_line) or {}

    def command(self, command: str) -> None:
        self.send(command)
        self._check_errors(command)

    def number(self, command: str, timeout: float | None = None, unit: str | None = None) -> float:
        reply = self.query(command, timeout)
        if (number := protocol.parse_reading(protocol.without_header(reply, command), unit)) is None:
            wanted = f"a number of {unit}" if unit else "a number"
            raise ProtocolError(
                f"{self.link}: the reply to {command} is {brief(reply)}, which is not {wanted}."
            )
        return number

    def numbers(self, command: str, timeout: float | None) -> list[float]:
        pieces = self._ask(command, timeout)
        # Some meters wrap a list, as text, in a block.
        reply = (
            _as_text(pieces)
            if pieces[0].block is None
            else self._only_block(command, pieces).decode("latin-1")
        )
        self._refuse_overload(command, reply)
        parts = (
            protocol.without_header(part.strip(), command) for part in re.split("[;\r\n]+", reply.strip())
        )
        numbers: list[float] = []
        for field in (field for part in parts for field in part.split(",")) if reply else ():
            if (number := protocol.parse_reading(field)) is None:
                raise ProtocolError(
                    f"{self.link}: item {len(numbers) + 1} of the reply to {command} is {brief(field)}, "
                    "which is not a number."
                )
            numbers.append(number)
        if not numbers:  # or `all(...)` of it would pass
            raise ProtocolError(f"{self.link}: the reply to {command} holds no readings.")
        return numbers

    def block(self, command: str, timeout: float | None) -> bytes:
        return self._only_block(command, self._ask(command, timeout))

    def _only_block(self, command: str, pieces: list[Piece]) -> bytes:
        if pieces[0].block is None or len(pieces) > 1:
            raise ProtocolError(
                f"{self.link}: the reply to {command} is {brief(_as_text(pieces))}, which is not one block."
            )
        return pieces[0].block

    def query(self, command: str, timeout: float | None = None) -> str:
        pieces = self._ask(command, timeout)
        for piece in pieces:
            self._refuse_overload(command, piece.line.text)
        return _as_text(pieces)

    def _refuse_overload(self, command: str, reply: str) -> None:
        if protocol.holds_overload(reply):
            raise OverloadError(
                f"{self.link}: {command} gives {brief(reply)}: an overload or an open input, not a reading."
            )

    def _ask(self, command: str, timeout: float | None) -> list[Piece]:
        self.send(command)
        # Neither an echo nor a second copy of the reply to one of the driver's own queries is the answer.
        own = {"*IDN?": self._identity_line, "ERR": self._no_error_line}
        stale = [command.strip(), *(line for asked, line in own.items() if asked not in command.upper())]
        try:
            pieces = [self._receive(lambda text: text not in stale, timeout, "*IDN?" not in command.upper())]
        except UnitError:
            # A query that the instrument does not know gets no reply, only an entry in the queue.
            self._explain_silence(command)
            raise
        while pieces[-1].block is not None and (rest := self._after_block(command, timeout)):
            pieces.append(rest)
        if pieces[-1].endless:
            raise ProtocolError(
                f"{self.link}: the reply to {command} is a block that starts with #0, whose end cannot be "
                "told from its data. Set the instrument to send blocks of definite length."
            )
        self._check_errors(command, reply=pieces[0].line.text.strip())
        return pieces

    def _after_block(self, command: str, timeout: float | None) -> Piece | None:
        try:
            follows = self.link.receive(find_bytes(1), _AFTER_BLOCK_SECONDS).data
        except NoReplyError:
            self.link.unanswered -= 1
            return None
        if follows in b"\r\n":
            return None
        if follows not in b",;":
            raise ProtocolError(f"{self.link}: the block that answers {command} is longer than it says.")
        rest = self._receive(lambda _: True, timeout)
        return replace(rest, head=follows + rest.head)

    def _explain_silence(self, command: str) -> None:
        try:
            # -410 says only that this check cut the slow query short.
            self._check_errors(command, harmless=-410)
        except RefusedError as refusal:
            raise refusal from None
        except UnitError:
            pass

    def _check_errors(self, command: str, harmless: int = 0, reply: str = "") -> None:
        def is_entry(text: str) -> bool:
            code = protocol.error_code(text, bare=self._bare_errors)
            return code is not None and (text != reply or code == 0)  # or it is a second copy of the reply

        entries = []
        for _ in range(_QUEUE_LIMIT if self._settings.error_queue else 0):
            self.send("SYST:ERR?")
            entry = self._receive_line(is_entry)
            worded = protocol.error_code(entry) is not None
            self._bare_errors &= not worded
            if not (code := protocol.error_code(entry, bare=True)):
                self._no_error_line = entry if worded else ""  # a bare 0 is also a reading
                break
            if code != harmless:
                entries.append(entry)
        if entries:
            raise RefusedError(f"{self.link}: after {command} the instrument reports {'; '.join(entries)}.")

    def send(self, command: str, *, wait: bool = True) -> None:
        data = encode_line(command, self._settings.newline, "ascii")
        if wait and unfinished(self.link.drain()).strip():
            with suppress(ReplyError):  # or the rest of that line would pass for a reply
                self.link.receive(find_line, self._settings.timeout)
        self.link.send(data, command)

    def _receive_line(self, fits: Callable[[str], bool]) -> str:
        return self._receive(fits, in_fields=False).line.text.strip()

    def _receive(
        self, fits: Callable[[str], bool], timeout: float | None = None, in_fields: bool = True
    ) -> Piece:
        def reject(piece: Piece) -> str | None:
            text = (line := piece.line).text.strip()
            return None if text and not line.damaged and fits(text) else f"{brief(text)} does not answer it"

        seconds = self._settings.timeout if timeout is None else timeout
        find = partial(protocol.find_piece, in_fields=in_fields)
        return self.link.receive(find, seconds, reject=reject, explain=lambda _: "the line never ended")


def _as_text(pieces: list[Piece]) -> str:
    """A block keeps its count, and each of its bytes becomes one character."""
    text = "".join(each.line.text + (each.block or b"").decode("latin-1") for each in pieces)
    return text.strip() if pieces[-1].block is None else text.lstrip()
