"""The 28 station settings (interface document, section 6)."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from pytest_devices.devices.da07.values import (
    NAME_SIZE,
    Float,
    HexBytes,
    IpAddress,
    Kind,
    Name,
    Whole,
    read_float,
)


@dataclass(frozen=True)
class StationSettings:
    name: str
    update_interval: int
    report_interval: int
    serial: str
    comm_loss_timeout: int
    mac: str
    local_ip: str
    local_port: int
    subnet_bits: int
    gateway_ip: str
    server_ip: str
    server_port: int
    model: int
    firmware: str
    bus_baudrate: int
    poll_devices: int
    activation_energy: float
    update_control: int
    pump_address: int
    flatline_scans: int
    calibration_pressure: float
    barometric_pressure: float
    stacklight_style: int
    indicator_mode: int
    beeper_mode: int
    buffer_mode: int
    nvram_records: int
    modbus_timeout: int


@dataclass(frozen=True)
class Row:
    name: str
    #: What the label must contain. No other setting's label does.
    label: str
    size: int
    decode: Callable[[bytes], object]
    #: None for a setting that cannot be written.
    kind: Kind | None

    def read(self, text: str) -> object:
        """The value in a frame. Raises `ValueError` if it has the wrong size."""
        if self.size == NAME_SIZE and len(text) <= NAME_SIZE:
            return self.decode(text.encode("latin-1"))  # a name may come as hex or as it is
        data = bytes.fromhex(text)
        if len(data) != self.size:
            raise ValueError(f"{self.name} has {len(data)} bytes, not {self.size}")
        return self.decode(data)


def _name(data: bytes) -> str:
    return data.partition(b"\0")[0].decode("latin-1").rstrip(" ")


def _number(data: bytes) -> int:
    return int.from_bytes(data, "little")


def _dotted(data: bytes) -> str:
    return ".".join(map(str, data))


_WORD = Whole(0, 0xFFFF)
ROWS = (
    Row("name", "name", NAME_SIZE, _name, Name()),
    Row("update_interval", "update.?interval", 2, _number, _WORD),
    Row("report_interval", "report", 1, _number, Whole()),
    Row("serial", "serial", 4, lambda data: data.hex().upper(), HexBytes(4)),
    Row("comm_loss_timeout", "loss", 2, _number, _WORD),
    Row("mac", r"\bmac\b", 6, lambda data: data.hex(":").upper(), None),
    Row("local_ip", "local.?ip", 4, _dotted, IpAddress()),
    Row("local_port", "local.?port", 2, _number, _WORD),
    # The firmware makes an illegal mask of any other count.
    Row("subnet_bits", "subnet", 1, _number, Whole(0, 8)),
    Row("gateway_ip", "gateway", 4, _dotted, IpAddress()),
    Row("server_ip", "server.*ip", 4, _dotted, IpAddress()),
    Row("server_port", "server.*port", 2, _number, _WORD),
    Row("model", r"\bmodel\b", 2, _number, None),
    Row("firmware", "firmware", 2, _dotted, None),
    Row("bus_baudrate", "baud", 2, _number, Whole(300, 57600)),
    Row("poll_devices", "poll", 1, _number, Whole(0, 1)),
    Row("activation_energy", "activation", 4, read_float, Float()),
    Row("update_control", "update.?control", 1, _number, Whole(0, 2)),
    Row("pump_address", "pump", 1, _number, Whole()),
    Row("flatline_scans", "flat", 1, _number, Whole()),
    Row("calibration_pressure", "calibration", 4, read_float, Float()),
    Row("barometric_pressure", "barometric", 4, read_float, Float()),
    Row("stacklight_style", "stack", 1, _number, Whole(0, 4)),
    Row("indicator_mode", "alarm.?ind", 1, _number, Whole(0, 3)),
    Row("beeper_mode", "beeper", 1, _number, Whole(0, 2)),
    Row("buffer_mode", "buffer", 1, _number, Whole(0, 3)),
    Row("nvram_records", "nvram", 4, _number, None),
    Row("modbus_timeout", "modbus", 2, _number, Whole(100, 2000)),
)


def number_of(label: str) -> int | None:
    """The position, from 1, at which the setting with this label belongs."""
    lower = label.lower()
    return next((number for number, row in enumerate(ROWS, 1) if re.search(row.label, lower)), None)
