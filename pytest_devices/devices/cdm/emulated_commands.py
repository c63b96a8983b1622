"""`doSentence` and `doPhrase` (10.3.4), with the firmware's faults."""

import re
from collections.abc import Callable
from typing import TYPE_CHECKING

from pytest_devices.devices.cdm import eeprom, sixbit
from pytest_devices.devices.cdm.flags import ErrorBits
from pytest_devices.devices.cdm.sentences import checksum, split_phrases

if TYPE_CHECKING:
    from pytest_devices.devices.cdm.emulated_module import Module

RING = 150
_SIX = "[0-9A-Za-z$_#]*"
_HEX = "[0-9A-Fa-f]*"
_PHRASE = re.compile(f"(.)({_SIX})([=:?~])(.*)", re.DOTALL)
_LOCKED = "SvHh"
_TEXTS = {"I": "name", "H": "model"}
_MODES = ("mode", "port_mode", "modbus")


class _RefusedError(Exception):
    """The rest of the sentence is dropped, and so is its reply."""


def get_six(text: str) -> int:
    """`getSix`, which adds 0xFE and 0xFF for the digits 62 and 63."""
    number = sixbit.UNSET if text.startswith("#") else 0
    for digit in text:
        number = number * 64 + {"$": 0xFE, "_": 0xFF, "#": 0xFF}.get(digit, sixbit.DIGITS.find(digit))
    return number & sixbit.UNSET


def has_valid_checksum(text: str) -> bool:
    """`checksum` (10.9.2.1): what follows the first `*` counts, and `***` always passes."""
    match = re.match(r"([^*]*\*)(\*\*|[0-9A-Fa-f]{2})", text)
    return match is not None and (match[2] == "**" or int(match[2], 16) == checksum(match[1]))


def put_int(number: int) -> str:
    """`putInt`: signed, and at most six digits."""
    signed = (number + 2**31) % 2**32 - 2**31
    return "-" * (signed < 0) + str(abs(signed))[-6:]


class Interpreter:
    """Its attributes are the RAM that a power cut clears."""

    def __init__(self, module: "Module") -> None:
        self.operation = 0
        self.errors = ErrorBits(0)
        self._module = module
        self._memory = module.memory
        self._last_sender = 0
        self._last_sequence = 0
        self._message = ""
        self._reply = ""
        self._addressed = False
        self._rest = ""

    def run(self, sentence: str) -> str:
        """The reply, or nothing after an error or a sentence with no query."""
        self._reply, self._addressed = "", False
        try:
            for phrase in split_phrases(sentence):
                self._phrase(phrase)
        except _RefusedError:
            return ""
        if not self._addressed:
            return ""
        reply = self._reply + "*"
        if "*" not in self._reply:
            reply += f"{checksum(reply) ^ self._module.checksum_error:02X}"
        if len(reply) > RING:
            self.errors |= ErrorBits.RESULT_RING_FULL
        return reply[:RING]

    def header(self) -> str:
        recipient = f";r:{sixbit.encode(self._last_sender)}" if self._last_sender else ""
        return f"S:{self._module.serial_text}{recipient}"

    def _phrase(self, phrase: str) -> None:
        match = _PHRASE.fullmatch(phrase)
        if match is None:
            raise _RefusedError
        letter, index, operator, self._rest = match[1], get_six(match[2]), match[3], match[4]
        if operator == "?" or (letter + operator == "m=" and index > 2):
            self._query(letter, index)
        elif operator == "=":
            self._assign(letter, index)
        elif operator == ":":
            self._report(letter)
        else:
            self._test(letter, index)
        if self._rest:
            raise _RefusedError

    def _query(self, letter: str, index: int) -> None:
        if (letter, index) == ("z", 0):
            rows = [self._row(row) for row in range(16)]
            self._module.print("\r\n" + "\r\n".join(rows) + "\r\n")
        elif (letter, index) == ("F", 0):
            self._reply, self._message = self._reply + self._message, ""
        else:
            value = self._show(letter, index)
            if not self._addressed:
                self._reply, self._addressed = self._reply + self.header(), True
            self._reply += f";{letter}{sixbit.encode(index) if letter in 'amzFrRi' else ''}:{value}"

    def _test(self, letter: str, index: int) -> None:
        # `H~` compares the EEPROM with itself, so the text to compare is always left over.
        if letter == "H":
            return
        if letter not in "SvIhamMdti%" or self._show(letter, index) != self._take(".*"):
            raise _RefusedError

    def _report(self, letter: str) -> None:
        if letter == "S":
            self._last_sender = get_six(self._take(_SIX))
        elif letter == "s" and (number := self._take_hex()) != self._last_sequence:
            self._last_sequence = number & 0xFF
        elif letter != "%":
            raise _RefusedError

    def _show(self, letter: str, index: int) -> str:
        memory, module = self._memory, self._module
        shown: dict[str, Callable[[], str]] = {
            "S": lambda: module.serial_text,
            "s": module.next_sequence,
            "v": lambda: module.version_text(index or 1),
            "I": lambda: memory.text("name"),
            "H": lambda: memory.text("model"),
            "h": lambda: f"{module.style:02X}",
            "a": lambda: module.analog_text(index),
            "m": lambda: self._show_mode(index),
            "M": lambda: self._row(index),
            "d": lambda: module.clock_text(index),
            "t": lambda: module.clock_text(index),
            "z": lambda: self._show_diagnostic(index),
            "F": lambda: self._show_message(index),
            # All 32 bytes: the loop waits for an end that the EEPROM never gives.
            "r": lambda: _quoted(memory.raw(_slot("command", index)).decode("latin-1")),
            "R": lambda: _quoted(memory.text(_slot("destination", index))),
            "i": lambda: self._show_interval(index),
            "%": lambda: "",
        }
        if letter not in shown:
            raise _RefusedError
        return shown[letter]()

    def _show_mode(self, index: int) -> str:
        if index == 3:
            errors, self.errors = self.errors, ErrorBits(0)
            return f"{errors:X}"
        if index == 2:
            return f"{self._memory.number('modbus') << 8 | self._memory.number('modbus_address'):X}"
        if index > 3:
            raise _RefusedError
        return f"{self._memory.number(_MODES[index]):X}"

    def _show_diagnostic(self, index: int) -> str:
        module = self._module
        if index == 1:
            return "12"
        if index != 2:
            raise _RefusedError
        text = f"{module.received % 256:02X}00,{module.sent % 256:02X}00,00"
        module.received = module.sent = 0
        return text

    def _show_message(self, index: int) -> str:
        if index == 2:
            return ""  # `peek` has no case for the message ring
        if index != 1:
            raise _RefusedError
        message, self._message = self._message, ""
        return f"`{message}`"

    def _show_interval(self, index: int) -> str:
        if 10 <= index <= 12:
            return put_int(self._module.clock.timer(index - 10))
        return put_int(self._memory.number(_slot("interval", index)))

    def _assign(self, letter: str, index: int) -> None:
        memory, clock = self._memory, self._module.clock
        if letter in _LOCKED and self._module.serial is not None:
            raise _RefusedError
        versions = {1: "version", 2: "version_date"}
        assigners: dict[str, Callable[[], None]] = {
            "S": lambda: memory.set_number("serial", get_six(self._take(_SIX))),
            "s": lambda: memory.set_number("sequence", self._take_hex()),
            "v": lambda: memory.set_number(versions[index], self._take_hex()) if index in versions else None,
            "I": lambda: memory.set_text("name", self._take(".{,16}")),
            "H": lambda: memory.set_text("model", self._take(".{,16}")),
            "h": lambda: memory.set_number("style", self._take_hex()),
            "m": lambda: self._assign_mode(index),
            "d": lambda: clock.set_date(self._take_integer()),
            "t": lambda: clock.set_time(self._take_integer()),
            "F": lambda: self._forward(index),
            "r": lambda: memory.set_text(_slot("command", index), self._take(".{,32}"), end=""),
            "R": lambda: memory.set_text(_slot("destination", index), self._take(".{,16}")),
            "i": lambda: self._assign_interval(index),
            "%": lambda: None,
        }
        if letter == "o":
            self.operation = index & 0xFF  # and then it falls through to the error
        if letter not in assigners:
            raise _RefusedError
        assigners[letter]()

    def _assign_mode(self, index: int) -> None:
        self._memory.set_number(_MODES[index], self._take_hex())
        self._module.load_port_mode()

    def _assign_interval(self, index: int) -> None:
        seconds = self._take_integer()
        if not 10 <= index <= 12:
            self._memory.set_number(_slot("interval", index), seconds)
        self._module.clock.set_timer(index % 10, seconds)

    def _forward(self, index: int) -> None:
        if index == 0:
            self._module.broadcast(self._take(".*"))
        elif index == 1:
            self._module.print(self._take(".*"))
        elif index == 2:
            self._module.print(bytes.fromhex(self._take("(?:[0-9A-Fa-f]{2})*")).decode("latin-1"))
        elif index == 3:
            message = self._message + self._take(".*")
            self.errors |= ErrorBits.MESSAGE_RING_FULL if len(message) > RING else 0
            self._message = message[:RING]
        else:
            raise _RefusedError

    def _row(self, index: int) -> str:
        address = index * eeprom.ROW % eeprom.SIZE
        return eeprom.format_row(address, bytes(self._memory.data[address : address + eeprom.ROW]))

    def _take(self, pattern: str) -> str:
        match = re.match(pattern, self._rest, re.DOTALL)
        assert match
        self._rest = self._rest[match.end() :]
        return match[0]

    def _take_hex(self) -> int:
        return int(self._take(_HEX) or "0", 16) & 0xFFFFFFFF

    def _take_integer(self) -> int:
        sign = -1 if self._take("[-+]?") == "-" else 1
        decimal = int(self._take("[0-9]*") or "0") & 0xFFFFFFFF
        return sign * (self._take_hex() if self._take("x?") else decimal)


def _slot(kind: str, index: int) -> str:
    if index > 2:
        raise _RefusedError
    return f"{kind}{index}"


def _quoted(text: str) -> str:
    return "`" + text.replace("`", "``") + "`"
