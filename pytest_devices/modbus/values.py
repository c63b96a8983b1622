"""Numbers and text as registers. No I/O."""

import codecs
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from pytest_devices._common.spelling import suggest
from pytest_devices.errors import InvalidValueError
from pytest_devices.modbus.pdu import pack_words, unpack_words

Kind = Literal["uint16", "int16", "uint32", "int32", "float32", "uint64", "int64", "float64"]
#: `big` puts the high word in the first register.
WordOrder = Literal["big", "little"]
#: `big` puts a register's first character in its high byte.
ByteOrder = Literal["big", "little"]
_FORMATS = {
    "uint16": ">H",
    "int16": ">h",
    "uint32": ">I",
    "int32": ">i",
    "float32": ">f",
    "uint64": ">Q",
    "int64": ">q",
    "float64": ">d",
}


def register_count(kind: Kind) -> int:
    return struct.calcsize(_format(kind)) // 2


def to_registers(value: float, kind: Kind, word_order: WordOrder) -> list[int]:
    try:
        data = struct.pack(_format(kind), value)
    except (struct.error, OverflowError):
        raise InvalidValueError(f"{value!r} does not fit the kind {kind}. Check both.") from None
    return _ordered(unpack_words(data), word_order)


def from_registers(registers: Sequence[int], kind: Kind, word_order: WordOrder) -> float:
    value: float = struct.unpack(_format(kind), pack_words(_ordered(registers, word_order)))[0]
    return value


@dataclass(frozen=True)
class TextFormat:
    """Text in a field of registers. It ends at the first NUL, and trailing spaces are padding."""

    byte_order: ByteOrder
    encoding: str

    def __post_init__(self) -> None:
        if self.byte_order not in ("big", "little"):
            raise InvalidValueError(f"The byte order must be 'big' or 'little', not {self.byte_order!r}.")
        try:
            "x".encode(self.encoding)
        except (LookupError, TypeError):
            raise InvalidValueError(f"Unknown encoding {self.encoding!r}. Try 'ascii' or 'utf-8'.") from None

    def to_registers(self, text: str, count: int) -> list[int]:
        if not isinstance(text, str) or "\0" in text:
            raise InvalidValueError(f"Cannot write {text!r} as text. Give a string with no NUL in it.")
        try:
            data = text.encode(self.encoding)
        except UnicodeError:
            raise InvalidValueError(f"{text!r} is not {self.encoding}. Name the unit's encoding.") from None
        if len(data) > 2 * count:
            raise InvalidValueError(
                f"{text!r} takes {len(data)} bytes, and {count} registers hold {2 * count}. Shorten it."
            )
        data = data.ljust(2 * count, b"\0")
        return [int.from_bytes(data[at : at + 2], self.byte_order) for at in range(0, len(data), 2)]

    def from_registers(self, registers: Sequence[int]) -> str:
        """Raises `UnicodeError` for bytes before the end that are not text."""
        decoder, text = codecs.getincrementaldecoder(self.encoding)(), ""
        for byte in b"".join(each.to_bytes(2, self.byte_order) for each in registers):
            if (piece := decoder.decode(bytes([byte]))) == "\0":
                break
            text += piece
        return (text + decoder.decode(b"", final=True)).rstrip(" ")


def _format(kind: str) -> str:
    if kind not in _FORMATS:
        # An instrument's manual that says "float" means 32 bits.
        hint = suggest("float32" if kind == "float" else str(kind), _FORMATS)
        raise InvalidValueError(f"Unknown kind of value {kind!r}. {hint}")
    return _FORMATS[kind]


def _ordered(registers: Sequence[int], word_order: str) -> list[int]:
    if word_order not in ("big", "little"):
        raise InvalidValueError(f"The word order must be 'big' or 'little', not {word_order!r}.")
    return list(registers if word_order == "big" else reversed(registers))
