"""An emulated module's EEPROM."""

from pytest_devices.devices.cdm.eeprom import MAP, SIZE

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
        #: Cells written since this was last cleared. One that holds its value already is not written.
        self.writes = 0
        self.initialise()

    def initialise(self) -> bool:
        """`eeInit` (10.6.4.7), which leaves the serial number alone. False if it had been done."""
        if self.raw("name")[0] != 0xFF:
            return False
        for name, text in _FACTORY_TEXTS.items():
            self.set_text(name, text)
        for name, number in _FACTORY_NUMBERS.items():
            self.set_number(name, number)
        return True

    def raw(self, name: str) -> bytes:
        at, size = MAP[name]
        return bytes(self.data[at : at + size])

    def number(self, name: str) -> int:
        return int.from_bytes(self.raw(name))

    def text(self, name: str) -> str:
        return self.raw(name).partition(b"\0")[0].decode("latin-1")

    def text_from(self, address: int) -> str:
        """As `ringEE` reads it: on to the next null, in whatever field that is."""
        start = address % SIZE
        return (self.data[start:] + self.data[:start]).partition(b"\0")[0].decode("latin-1")

    def set_number(self, name: str, number: int) -> int:
        """This and `set_text` return the address after the last cell written."""
        size = MAP[name][1]
        return self._write(name, (number % 256**size).to_bytes(size))

    def set_text(self, name: str, text: str, end: str = "\0") -> int:
        return self._write(name, (text + end).encode("latin-1"))

    def _write(self, name: str, data: bytes) -> int:
        start, size = MAP[name]
        for at, byte in enumerate(data[:size], start):
            self.writes += self.data[at] != byte
            if at not in self.dead_cells:
                self.data[at] = byte | self.stuck_bits.get(at, 0)
        return start + len(data[:size])
