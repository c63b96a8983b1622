"""Signed and 32-bit numbers as registers. No I/O."""

import struct
from collections.abc import Sequence
from typing import Literal

from pytest_devices._common.spelling import suggest
from pytest_devices.errors import InvalidValueError
from pytest_devices.modbus.pdu import pack_words, unpack_words

Kind = Literal["uint16", "int16", "uint32", "int32", "float32"]
#: `big` puts the high word in the first register.
WordOrder = Literal["big", "little"]
_FORMATS = {"uint16": ">H", "int16": ">h", "uint32": ">I", "int32": ">i", "float32": ">f"}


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


def _format(kind: str) -> str:
    if kind not in _FORMATS:
        raise InvalidValueError(f"Unknown kind of value {kind!r}. {suggest(str(kind), _FORMATS)}")
    return _FORMATS[kind]


def _ordered(registers: Sequence[int], word_order: str) -> list[int]:
    if word_order not in ("big", "little"):
        raise InvalidValueError(f"The word order must be 'big' or 'little', not {word_order!r}.")
    return list(registers if word_order == "big" else reversed(registers))
