"""Faults of the wire rather than of the unit, and the seeded choice of when each strikes."""

import random
import re
from collections.abc import Iterable
from dataclasses import dataclass

from pytest_devices.errors import ConfigError

LINE_FAULTS = {
    "drop": "a reply is lost",
    "corrupt": "one bit of a reply is flipped",
    "split": "a reply comes in pieces 16 ms apart",
    "late": "a reply is held back until the next request, or for 3 s",
    "double": "a reply comes twice",
    "noise": "stray bytes or frames surround a reply",
    "echo": "the adapter echoes what is sent",
    "unplug": "the cable is pulled for good",
    "power_cut": "the unit loses power for a second, and the request with it",
}
LATE_SECONDS = 3.0
POWER_CUT_SECONDS = 1.0
_ONE_OFF = ("unplug", "power_cut")


@dataclass(frozen=True)
class LineFault:
    """Strikes at one exchange, counted from 1, or else by chance at the given rate."""

    name: str
    rate: float = 1.0
    exchange: int | None = None


def parse_line_fault(text: str) -> LineFault | None:
    """Read `drop`, `drop=0.01` or `drop@3`; None if the name is not a line fault's."""
    name, separator, argument = [*re.split("([=@])", text, maxsplit=1), "", ""][:3]
    if name not in LINE_FAULTS:
        return None
    if not separator:
        return LineFault(name, exchange=1 if name in _ONE_OFF else None)
    try:
        if separator == "@" and int(argument) >= 1:
            return LineFault(name, exchange=int(argument))
        if separator == "=" and 0 <= float(argument) <= 1:
            return LineFault(name, rate=float(argument))
    except ValueError:
        pass
    raise ConfigError(
        f"The fault '{text}' is malformed. Write {name}=0.01 for a rate from 0 to 1, "
        f"or {name}@3 for the third exchange."
    )


class FaultSchedule:
    def __init__(self, faults: Iterable[LineFault] = (), seed: int | str = 0) -> None:
        self.faults = list(faults)
        self.random = random.Random(seed)
        self.exchange = 0

    def next_exchange(self) -> None:
        self.exchange += 1

    def strikes(self, name: str) -> bool:
        """Roll for one request or reply."""
        return any(
            fault.exchange == self.exchange if fault.exchange else self.random.random() < fault.rate
            for fault in self.faults
            if fault.name == name
        )

    def flip_a_bit(self, data: bytes) -> bytes:
        damaged = bytearray(data)
        if damaged:
            damaged[self.random.randrange(len(damaged))] ^= 1 << self.random.randrange(8)
        return bytes(damaged)
