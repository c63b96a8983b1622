"""Sixbit, the base 64 in which serial numbers travel (10.7.3)."""

import string

DIGITS = string.digits + string.ascii_uppercase + string.ascii_lowercase + "$_"
PATTERN = "[0-9A-Za-z$_]"
#: What an erased EEPROM holds in place of a serial number. It reads `_`.
UNSET = 0xFFFFFFFF
_SIGN = 0x80000000


def encode(number: int) -> str:
    """A 32-bit number as `putSix` writes it: with the top bit set, it opens with `_`."""
    signed = number - 2**32 if number & _SIGN else number
    digits = "".join(DIGITS[signed >> shift & 63] for shift in range(30, -1, -6))
    if signed < 0:
        return "_" + digits.lstrip("_")
    digits = digits.lstrip("0")
    return "0" + digits if digits[:1] in ("", "_") else digits


def decode(text: str) -> int:
    number = -1 if text.startswith("_") else 0
    for digit in text:
        number = number * 64 + DIGITS.index(digit)
    return number & UNSET


def encode_serial(serial: int | None) -> str:
    return encode(UNSET if serial is None else serial)


def decode_serial(text: str) -> int | None:
    number = decode(text)
    return None if number == UNSET else number


def is_storable(number: int) -> bool:
    """`getSix` (10.7.3.3) misreads `$` and `_`, so a number with either would be stored as another."""
    return 0 <= number < _SIGN and not set(encode(number)) & {"$", "_"}
