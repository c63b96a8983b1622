"""`doPhrase` (10.3.4.1), with the firmware's faults."""

import re
from collections.abc import Callable

from pytest_devices.devices.cdm import eeprom, sixbit
from pytest_devices.devices.cdm.emulator.module import Module
from pytest_devices.devices.cdm.emulator.numerals import WORD, from_hex_pairs, get_six, put_int, with_checksum
from pytest_devices.devices.cdm.emulator.uart import RING
from pytest_devices.devices.cdm.flags import ErrorBits

_SIX = "[0-9A-Za-z$_#]*"
_PHRASE = re.compile(f"(.)({_SIX})([=:?~])(.*)", re.DOTALL)
_LOCKED = "SvHh"
_MODES = ("mode", "port_mode", "modbus")
_VERSIONS = {1: "version", 2: "version_date"}
_TIMERS = range(10, 13)
_END_OF_FILE = 0xFFFF


class RefusedPhraseError(Exception):
    """The rest of the sentence is dropped, and so is its reply."""


def prints_on_port(phrase: str) -> bool:
    return re.match("F0*[12]=", phrase) is not None


class Interpreter:
    def __init__(self, module: Module) -> None:
        self.operation = 0
        #: The EEPROM's address register, which each access moves.
        self.address = 0
        self._module = module
        self._memory = module.memory
        self._last_sender = 0
        self._last_sequence = 0
        self._message = ""
        self._rest = ""
        self.begin()

    def begin(self) -> None:
        self._reply, self._addressed = "", False

    def run(self, phrase: str) -> None:
        match = _PHRASE.fullmatch(phrase)
        if match is None:
            raise RefusedPhraseError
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
            raise RefusedPhraseError

    def reply(self) -> str:
        if not self._addressed:
            return ""
        body, self._reply = self._reply, ""
        self._add(with_checksum(body, self._module.checksum_error))
        return self._reply

    def header(self) -> str:
        recipient = f";r:{sixbit.encode(self._last_sender)}" if self._last_sender else ""
        return f"S:{sixbit.encode(self._number('serial'))}{recipient}"

    def _add(self, text: str) -> None:
        if len(self._reply + text) > RING:
            self._module.errors |= ErrorBits.RESULT_RING_FULL
        self._reply = (self._reply + text)[:RING]

    def _query(self, letter: str, index: int) -> None:
        if (letter, index) == ("z", 0):
            self._module.print("".join(f"\r\n{self._row(row)}" for row in range(16)) + "\r\n")
        elif (letter, index) == ("F", 0):
            self._add(self._take_message())
        else:
            header = "" if self._addressed else self.header()
            shown_index = sixbit.encode(index & 0xFFFF) if letter in "amzFrRi" else ""
            self._add(f"{header};{letter}{shown_index}:{self._show(letter, index)}")
            self._addressed = True

    def _test(self, letter: str, index: int) -> None:
        if letter == "H":
            # It compares the EEPROM with itself, so the text to compare is always left over.
            model = self._text("model")
            self.address += len(model)
            if self._module.late_increment and model[::2] != model[1::2]:
                raise RefusedPhraseError
        elif letter not in "SvIhamMdti%" or self._show(letter, index) != self._take(".*"):
            raise RefusedPhraseError

    def _report(self, letter: str) -> None:
        if letter == "S":
            self._last_sender = get_six(self._take(_SIX))
        elif letter == "s" and (number := self._take_hex()) != self._last_sequence:
            self._last_sequence = number & 0xFF
        elif letter != "%":
            raise RefusedPhraseError

    def _show(self, letter: str, index: int) -> str:
        module = self._module
        shown: dict[str, Callable[[], str]] = {
            "S": lambda: sixbit.encode(self._number("serial")),
            "s": self._show_next_sequence,
            "v": lambda: self._show_version(index or 1),
            "I": lambda: self._show_text("name"),
            "H": lambda: self._show_text("model"),
            "h": lambda: f"{self._number('style'):02X}",
            "a": lambda: module.analog_text(index & 0xFF),
            "m": lambda: self._show_mode(index),
            "M": lambda: self._row(index),
            "d": lambda: module.clock_text(index),
            "t": lambda: module.clock_text(index),
            "z": lambda: self._show_diagnostic(index),
            "F": lambda: self._show_message(index),
            # All 32 bytes: the loop waits for an end that the EEPROM never gives.
            "r": lambda: _quoted(self._raw(_slot("command", index)).decode("latin-1")),
            "R": lambda: _quoted(self._text(_slot("destination", index))),
            "i": lambda: self._show_interval(index),
            "%": lambda: "",
        }
        if letter not in shown:
            raise RefusedPhraseError
        return shown[letter]()

    def _show_next_sequence(self) -> str:
        self.address = sum(eeprom.MAP["sequence"])
        return self._module.next_sequence()

    def _show_version(self, form: int) -> str:
        if form & 3:
            dotted_end = 3 if form & 2 else 2
            self.address = (form & 2) * 2 + (dotted_end if form & 4 else 0)
        return self._module.version_text(form)

    def _show_text(self, name: str) -> str:
        """In standard C the address never moves on, because `eeGet` stores it back."""
        text = self._text(name)
        if not self._module.late_increment:
            return text[:1] * eeprom.ROW
        self.address += min(len(text) + 1, eeprom.ROW)
        return text

    def _show_mode(self, index: int) -> str:
        module = self._module
        if index == 3:
            errors, module.errors = module.errors, ErrorBits(0)
            return f"{errors:X}"
        if index == 2:
            return f"{self._number('modbus') << 8 | self._memory.number('modbus_address'):X}"
        if index > 3:
            raise RefusedPhraseError
        return f"{self._number(_MODES[index]):X}"

    def _show_diagnostic(self, index: int) -> str:
        bus = self._module.bus
        if index == 1:
            return "0"  # no gap between polls is long enough to count
        if index != 2:
            raise RefusedPhraseError
        text = f"{bus.received % 256:02X}00,{bus.sent % 256:02X}00,00"
        bus.received = bus.sent = 0
        return text

    def _show_message(self, index: int) -> str:
        if index == 2:
            return ""  # `peek` has no case for the message ring
        if index != 1:
            raise RefusedPhraseError
        return f"`{self._take_message()}`"

    def _show_interval(self, index: int) -> str:
        if index in _TIMERS:
            return put_int(self._module.clock.timers[index % 10])
        return put_int(self._number(_slot("interval", index)))

    def _assign(self, letter: str, index: int) -> None:
        clock = self._module.clock
        if letter in _LOCKED and self._number("serial") != sixbit.UNSET:
            raise RefusedPhraseError
        assigners: dict[str, Callable[[], None]] = {
            "S": lambda: self._store("serial", get_six(self._take(_SIX))),
            "s": lambda: self._store_byte("sequence"),
            "v": lambda: self._store(_VERSIONS[index], self._take_hex()) if index in _VERSIONS else None,
            "I": lambda: self._store_text("name"),
            "H": lambda: self._store_text("model"),
            "h": lambda: self._store_byte("style"),
            "m": lambda: self._assign_mode(_MODES[index]),
            "d": lambda: clock.set_date(self._take_integer()),
            "t": lambda: clock.set_time(self._take_integer()),
            "F": lambda: self._forward(index),
            "r": lambda: self._store_text(_slot("command", index), end=""),
            "R": lambda: self._store_text(_slot("destination", index)),
            "i": lambda: self._assign_interval(index),
            "%": lambda: None,
        }
        if letter == "o":
            self.operation = index & 0xFF  # and then it falls through to the error
        if letter not in assigners:
            raise RefusedPhraseError
        assigners[letter]()

    def _assign_mode(self, name: str) -> None:
        self._store(name, self._take_hex())
        stored = self._number(name)
        if name == "port_mode":
            self._module.uart.configure(stored, self._module.now)

    def _assign_interval(self, index: int) -> None:
        seconds = self._take_integer()
        if index not in _TIMERS:
            self._store(_slot("interval", index), seconds)
        self._module.clock.timers[index % 10] = seconds % WORD

    def _forward(self, index: int) -> None:
        if index == 0:
            self._module.broadcast(self._take(".*"))
        elif index == 1:
            self._module.print(self._take(".*"))
        elif index == 2:
            self._module.print(from_hex_pairs(self._take("(?:..)*")))
        elif index == 3:
            room = RING - len(self._message)
            self._message += self._take(f".{{,{room}}}")
            if self._take(".?"):
                self._module.errors |= ErrorBits.MESSAGE_RING_FULL
        else:
            raise RefusedPhraseError

    def _take_message(self) -> str:
        message, self._message = self._message, ""
        return message

    # The EEPROM

    def _raw(self, name: str) -> bytes:
        self.address = eeprom.MAP[name][0]
        return self._memory.raw(name)

    def _number(self, name: str) -> int:
        return int.from_bytes(self._raw(name))

    def _text(self, name: str) -> str:
        return self._raw(name).partition(b"\0")[0].decode("latin-1")

    def _row(self, index: int) -> str:
        at = self.address = index * eeprom.ROW % eeprom.SIZE
        return eeprom.format_row(at, bytes(self._memory.data[at : at + eeprom.ROW]))

    def _store(self, name: str, number: int) -> None:
        self.address = self._memory.set_number(name, number)

    def _store_byte(self, name: str) -> None:
        if (number := self._take_hex()) & 0xFFFF != _END_OF_FILE:
            self._store(name, number)

    def _store_text(self, name: str, end: str = "\0") -> None:
        self.address = self._memory.set_text(name, self._take(f".{{,{eeprom.MAP[name][1]}}}"), end)

    # The rest of the phrase

    def _take(self, pattern: str) -> str:
        match = re.match(pattern, self._rest, re.DOTALL)
        assert match
        self._rest = self._rest[match.end() :]
        return match[0]

    def _take_hex(self) -> int:
        return int(self._take("[0-9A-Fa-f]*") or "0", 16) % WORD

    def _take_integer(self) -> int:
        sign = -1 if self._take("[-+]?") == "-" else 1
        decimal = int(self._take("[0-9]*") or "0")
        return sign * (self._take_hex() if self._take("x?") else decimal)


def _slot(kind: str, index: int) -> str:
    if index > 2:
        raise RefusedPhraseError
    return f"{kind}{index}"


def _quoted(text: str) -> str:
    return "`" + text.replace("`", "``") + "`"
