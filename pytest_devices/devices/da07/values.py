"""The kinds of value that a station holds. It reports them as hex, and reads most as decimal."""

import ipaddress
import math
import re
import struct
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Protocol

NAME_SIZE = 16
# Larger and smaller numbers would make long frames, and the size of the station's buffer is not given.
_LARGEST_FLOAT = 1e15
_SMALLEST_FLOAT = 1e-15


class Kind(Protocol):
    @property
    def wanted(self) -> str:
        """What a valid value is, to finish the sentence "It must be ..."."""

    def check(self, value: Any) -> Any:
        """The value as the station will report it. Raises `ValueError` if it cannot be written."""

    def write(self, value: Any) -> str:
        """A checked value, as the station expects it in a command."""


@dataclass(frozen=True)
class Whole:
    low: int = 0
    high: int = 0xFF
    in_hex: bool = False

    @property
    def wanted(self) -> str:
        return f"a whole number from {self.low} to {self.high}"

    def check(self, value: Any) -> int:
        if isinstance(value, bool) or not isinstance(value, int) or not self.low <= value <= self.high:
            raise ValueError
        return value

    def write(self, value: int) -> str:
        return f"{value:02X}" if self.in_hex else f"{value:d}"


@dataclass(frozen=True)
class Flag:
    in_hex: bool = False
    wanted = "True or False"

    def check(self, value: Any) -> bool:
        if value not in (False, True):
            raise ValueError
        return bool(value)

    def write(self, value: bool) -> str:
        return f"{value:02X}" if self.in_hex else f"{value:d}"


class Float:
    wanted = f"0, or a number of a size from {_SMALLEST_FLOAT:g} to {_LARGEST_FLOAT:g}"

    def check(self, value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise ValueError
        if value and not _SMALLEST_FLOAT <= abs(value) <= _LARGEST_FLOAT:
            raise ValueError
        return read_float(struct.pack("<f", value))

    def write(self, value: float) -> str:
        return format(Decimal(repr(value)), "f")


class Name:
    wanted = f"at most {NAME_SIZE} printable ASCII characters, without '~'"

    def check(self, value: Any) -> str:
        if not isinstance(value, str) or not re.fullmatch(rf"[ -}}]{{0,{NAME_SIZE}}}", value):
            raise ValueError
        return value.rstrip()

    def write(self, value: str) -> str:
        # The firmware copies the whole field, so a short name would take the checksum with it.
        return value.ljust(NAME_SIZE)


@dataclass(frozen=True)
class HexBytes:
    size: int

    @property
    def wanted(self) -> str:
        return f"text of {2 * self.size} hex digits"

    def check(self, value: Any) -> str:
        if not isinstance(value, str) or not re.fullmatch(f"[0-9A-Fa-f]{{{2 * self.size}}}", value):
            raise ValueError
        return value.upper()

    def write(self, value: str) -> str:
        return value


class IpAddress:
    wanted = "an IP address such as 192.168.2.18, with no leading zeros"

    def check(self, value: Any) -> str:
        return str(ipaddress.IPv4Address(str(value).strip()))

    def write(self, value: str) -> str:
        return value


def read_float(data: bytes) -> float:
    """A 32-bit float with no more digits than it needs: 0.1, not 0.10000000149."""
    value: float = struct.unpack("<f", data)[0]
    if abs(value) < 3.4e38:
        for digits in (6, 7, 8, 9):
            if struct.pack("<f", short := float(f"{value:.{digits}g}")) == data:
                return short
    return value


def same(one: object, other: object) -> bool:
    """Floats may differ by the last bits, as the station's own `atof` rounds at every digit."""
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=5e-7) or (math.isnan(one) and math.isnan(other))
    return one == other
