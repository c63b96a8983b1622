"""An emulated module's EEPROM and clock."""

import math
from datetime import datetime, timedelta

from pytest_devices.devices.cdm.eeprom import MAP, SIZE

_DAY = 86400
_EPOCH = datetime(2014, 1, 1)
_FACTORY_TEXTS = {
    "name": "Virgin",
    "model": "N/A",
    "destination0": "23747",
    "destination1": "12145550100",
    "destination2": "",
    "command0": "oA=",
    "command1": "oB=",
    "command2": "",
}
_FACTORY_NUMBERS = {
    "interval0": 300,
    "interval1": 3600,
    "version": 0x01010105,
    "version_date": 0x20141019,
    "style": 0,
    "mode": 0,
    "port_mode": 0x0B,
    "modbus": 0,
}


class Memory:
    def __init__(self) -> None:
        self.data = bytearray(b"\xff" * SIZE)
        #: Addresses that ignore writes, and for others the bits that stay set.
        self.dead_cells: set[int] = set()
        self.stuck_bits: dict[int, int] = {}
        self.initialise()

    def initialise(self) -> None:
        """`eeInit` (10.6.4.7), which leaves the serial number alone."""
        if self.raw("name")[0] == 0xFF:
            for name, text in _FACTORY_TEXTS.items():
                self.set_text(name, text)
            for name, number in _FACTORY_NUMBERS.items():
                self.set_number(name, number)

    def raw(self, name: str) -> bytes:
        at, size = MAP[name]
        return bytes(self.data[at : at + size])

    def number(self, name: str) -> int:
        return int.from_bytes(self.raw(name))

    def text(self, name: str) -> str:
        return self.raw(name).partition(b"\0")[0].decode("latin-1")

    def unbounded_text(self, name: str) -> str:
        """As `ringEE` reads it: on to the next null, in whatever field that is."""
        return self.data[MAP[name][0] :].partition(b"\0")[0].decode("latin-1")

    def set_number(self, name: str, number: int) -> None:
        size = MAP[name][1]
        self._write(name, (number % 256**size).to_bytes(size))

    def set_text(self, name: str, text: str, end: str = "\0") -> None:
        self._write(name, (text + end).encode("latin-1"))

    def _write(self, name: str, data: bytes) -> None:
        start, size = MAP[name]
        for at, byte in enumerate(data[:size], start):
            if at not in self.dead_cells:
                self.data[at] = byte | self.stuck_bits.get(at, 0)


class RealTimeClock:
    """10.15. It counts whole ticks, so a wait of one second lasts until the next tick."""

    def __init__(self, memory: Memory, started: float, second: float) -> None:
        self.now = started
        self._memory = memory
        self._started = started
        self._second = second
        for name in ("running_seconds", "clock_offset", "zone_minutes"):
            if set(memory.raw(name)) == {0xFF}:
                memory.set_number(name, 0)
        self._elapsed_at_start = memory.number("running_seconds")
        self._clock_at_start = self._elapsed_at_start + memory.number("clock_offset")
        self._expiries = [memory.number(f"interval{slot}") for slot in range(3)]

    @property
    def ticks(self) -> int:
        return math.floor((self.now - self._started) / self._second + 1e-6)

    @property
    def elapsed(self) -> int:
        return self._elapsed_at_start + self.ticks

    def after(self, ticks: int) -> float:
        return self._started + (self.ticks + ticks) * self._second

    def timer(self, slot: int) -> int:
        return max(self._expiries[slot] - self.ticks, 0)

    def set_timer(self, slot: int, seconds: int) -> None:
        self._expiries[slot] = self.ticks + seconds % 2**32

    def save_running_time(self) -> None:
        if self.ticks > self.elapsed % 256:
            self._memory.set_number("running_seconds", self.elapsed - self.elapsed % 256)

    def set_time(self, value: int) -> None:
        """The firmware's own comment calls this wrong: it sets the running time, with hours of 1440 s."""
        self._elapsed_at_start = value // 10000 * 1440 + value // 100 % 100 * 60 + value % 100 - self.ticks

    def set_date(self, value: int) -> None:
        """`rtcSet` counts days forward from the running time until it is at or past the date."""
        today = self._calendar()
        year, month, day = value // 10000 % 256, value // 100 % 100, value % 100
        year, month, day = year or today.year % 100, month or today.month, day or today.day
        if year > 99 or month > 12 or day > 31:
            return
        start = (_EPOCH + timedelta(seconds=self.elapsed % 2**32)).date()
        found = max(start, start.replace(2000 + year, 1, 1))
        while (found.month, found.day) < (month, day):
            found += timedelta(days=1)
        self._memory.set_number("clock_offset", (found - start).days * _DAY)
        self._clock_at_start = self._elapsed_at_start + (found - start).days * _DAY

    def show(self, form: int, *, units: bool, punctuated: bool) -> str:
        """`rtcDateTime`. With none of the four low bits set it shows nothing."""
        punctuated |= bool(form & 0x40)
        calendar, of_day = self._calendar(), self.elapsed % _DAY
        seconds = f"{of_day}{'s' * (units or bool(form & 0x20))}"
        parts = (
            f"{self.elapsed // _DAY}{'d' * bool(form & 0x20)}",
            calendar.strftime("%y-%m-%d" if punctuated else "%y%m%d"),
            (_EPOCH + timedelta(seconds=of_day)).strftime("%H:%M:%S") if punctuated else seconds,
            calendar.strftime("%H:%M:%S" if punctuated else "%H%M%S"),
        )
        return "".join(part for bit, part in enumerate(parts) if form >> bit & 1)

    def _calendar(self) -> datetime:
        return _EPOCH + timedelta(seconds=(self._clock_at_start + self.ticks) % 2**32)
