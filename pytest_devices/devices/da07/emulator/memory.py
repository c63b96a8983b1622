"""What an emulated station holds, how it reports that, and how it parses writes."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

SLOTS = 16
# Name; the frame's letter and the type code; label; struct format.
SETTINGS: tuple[tuple[str, str, str, str], ...] = (
    ("name", "B6", "Station Name (16 chars)", "16s"),
    ("update_interval", "B1", "Update Interval (sec)", "H"),
    ("report_interval", "B0", "Reporting Interval (# updates)", "B"),
    ("serial", "BA", "High 4 bytes of Serial Number", "4s"),
    ("comm_loss_timeout", "B1", "Comm-loss timeout (sec)", "H"),
    ("mac", "C8", "LAN MAC Address", "6s"),
    ("local_ip", "B7", "Local IP Address", "4s"),
    ("local_port", "B1", "Local Port Number", "H"),
    ("subnet_bits", "B0", "Subnet Mask Bits", "B"),
    ("gateway_ip", "B7", "Gateway IP Address", "4s"),
    ("server_ip", "B7", "Server's IP Address", "4s"),
    ("server_port", "B1", "Server's Port Number", "H"),
    ("model", "C0", "Model Number", "H"),
    ("firmware", "C9", "Firmware Version", "2s"),
    ("bus_baudrate", "BB", "RS-485 Baud Rate", "H"),
    ("poll_devices", "B0", "Poll Devices (0/1)", "B"),
    ("activation_energy", "B5", "Activation Energy (MKT)", "f"),
    ("update_control", "B0", "Update Control (0=none 1=warn 2=alarm)", "B"),
    ("pump_address", "B0", "Pump Control Address", "B"),
    ("flatline_scans", "B0", "Flatline Detection (scans)", "B"),
    ("calibration_pressure", "B5", "Calibration Pressure (DP)", "f"),
    ("barometric_pressure", "B5", "Barometric Pressure (DP & RH)", "f"),
    ("stacklight_style", "B0", "Stacklight Style (0-4)", "B"),
    ("indicator_mode", "B0", "Alarm Ind. Operating Mode (0-3)", "B"),
    ("beeper_mode", "B0", "Beeper Operation (0-2)", "B"),
    ("buffer_mode", "B0", "Buffer Operating Mode (0-3)", "B"),
    ("nvram_records", "C3", "NVRam Size (# Records)", "I"),
    ("modbus_timeout", "B1", "Modbus Timeout (ms)", "H"),
)
_FACTORY = {
    "name": b"NEW STATION     ",
    "update_interval": 60,
    "report_interval": 1,
    "serial": bytes.fromhex("07A1B2C3"),
    "comm_loss_timeout": 300,
    "mac": bytes.fromhex("020000DA0701"),
    "local_ip": bytes(4),
    "local_port": 10001,
    "gateway_ip": bytes(4),
    "server_ip": bytes(4),
    "server_port": 10001,
    "model": 7,
    "firmware": bytes([3, 12]),
    "bus_baudrate": 9600,
    "poll_devices": 1,
    "activation_energy": 83.144,
    "calibration_pressure": 29.92,
    "barometric_pressure": 29.92,
    "nvram_records": 8192,
    "modbus_timeout": 250,
}
# The types of section 8.1, from 1. The document gives none's channels, so those are the emulator's own.
_TYPE_NAMES = (
    "OLD-CS05,OLD-CS10,CS-22,CS-24,CS-41,PD-15,PD-15T,PD-16,PD-17,PD-18,PD-19,PD-50,PD-51,PD-52,PD-68,P230,"
    "P231,Pulse,DOUT,DIN,M6003,CS-05,PD-90,CS-10,Drager,CI-3100,LightHouse,sc200,PD-51B,M6005,M6013,M6015,"
    "Miraclean,Kenomax 3714,Kenomax 3715,Universal Modbus,M3413,M3415,M3445,M3423,M3425,CS-48,"
    "Gateway,CS-31,RTA"
)
_TYPE_DETAILS = {
    1: (2, 3, "Temperature|Humidity"),
    15: (0, 7, ""),
    17: (4, 1, "0.5um/ft³|5um/ft³|0.5um/m³|5um/m³"),
    36: (10, 8, ""),
}
_MODBUS_LAYOUT = "BHHHHBBBBBBBB"


def hexed(layout: str, *values: object) -> str:
    return struct.pack(f"<{layout}", *values).hex().upper()


def _atoi(text: str, layout: str = "B") -> int:
    found = re.match(r"\s*[-+]?[0-9]{1,30}", text)
    return int(found[0]) % 256 ** struct.calcsize(layout) if found else 0


def _atof(text: str) -> float:
    found = re.match(r"\s*[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?", text)
    return clamp_float(float(found[0])) if found else 0.0


def clamp_float(value: float) -> float:
    return max(-3.4e38, min(value, 3.4e38))


def _type_details(kind: int) -> tuple[int, int, str]:
    return _TYPE_DETAILS.get(kind, (4, 0, ""))


@dataclass
class PodChannel:
    flags: int = 0x80
    #: The four limits, the scale and the offset.
    numbers: list[float] = field(default_factory=lambda: [0.0, 10.0, 90.0, 100.0, 1.0, 0.0])
    indicator: int = 0
    name: str = ""
    ct_serial: bytes = b""
    modbus: list[int] = field(default_factory=lambda: [0] * len(_MODBUS_LAYOUT))
    input: float = 20.5
    status: int = 0


@dataclass
class Pod:
    type: int = 0
    address: int = 0
    delay: int = 0
    control: int = 0
    serial: bytes = bytes(3)
    channels: list[PodChannel] = field(default_factory=list)

    def set_type(self, kind: int) -> None:
        if kind != self.type:
            self.type = kind
            self.channels = [PodChannel() for _ in range(_type_details(kind)[0] if kind else 0)]


@dataclass
class Memory:
    #: Bytes for a name, a serial or an address; else a number.
    settings: dict[str, Any] = field(default_factory=lambda: {row[0]: 0 for row in SETTINGS} | _FACTORY)
    pods: list[Pod] = field(default_factory=lambda: [Pod() for _ in range(SLOTS)])
    #: The active flag, then eight addresses.
    indicators: list[bytearray] = field(default_factory=lambda: [bytearray(9) for _ in range(SLOTS)])

    def add_pods(self, count: int, device_types: int) -> None:
        for slot, pod in enumerate(self.pods[:count]):
            pod.set_type(min((1, 9, 17, 36)[slot % 4], device_types))
            pod.address, pod.serial = 101 + slot, bytes([0x10, 0, slot])
        if count:
            self.pods[0].channels[0].ct_serial = bytes.fromhex("2801020304050607")

    def setting_frame(self, number: int) -> str:
        name, record, label, layout = SETTINGS[number - 1]
        return f"{record[0]}{number:02X}{record[1]}{label}\t{hexed(layout, self.settings[name])}"

    def device_frames(self, slot: int, with_modbus: bool) -> Iterator[str]:
        pod = self.pods[slot]
        yield "D" + hexed("5B3s", slot, pod.type, pod.address, pod.delay, pod.control, pod.serial)
        for index, channel in enumerate(pod.channels):
            record = hexed("4B6fB", slot, index, slot, channel.flags, *channel.numbers, channel.indicator)
            yield f"E{record}{channel.ct_serial.hex().upper()}"
            if with_modbus:
                yield "W" + hexed(f"BB{_MODBUS_LAYOUT}", slot, index, *channel.modbus)

    def write_setting(self, number: int, text: str) -> None:
        if not 1 <= number <= len(SETTINGS) or SETTINGS[number - 1][1][0] == "C":
            return
        name, record, _, layout = SETTINGS[number - 1]
        value: object
        if name == "name":
            value = text.encode("latin-1")[:16].ljust(16)
        elif name == "serial":
            value = bytes.fromhex(text[:8]).ljust(4, b"\0")
        elif record[1] == "7":
            value = bytes(map(_atoi, text.split(".")[:4])).ljust(4, b"\0")
        elif name == "modbus_timeout":
            value = max(100, min(_atoi(text, layout), 2000))
        else:
            value = _atof(text) if layout == "f" else _atoi(text, layout)
        self.settings[name] = value

    def write_device(self, slot: int, number: int, text: str) -> None:
        pod = self.pods[slot]
        if number == 1:
            pod.set_type(_atoi(text))
        elif number == 5:
            pod.serial = bytes.fromhex(text[:6]).ljust(3, b"\0")
        elif name := {2: "address", 3: "control", 4: "delay"}.get(number):
            setattr(pod, name, _atoi(text))

    def write_channel(self, slot: int, index: int, number: int, text: str) -> None:
        channel = self.pods[slot].channels[index]
        if number == 1:
            channel.flags = channel.flags & 0x7F | (0x80 if _atoi(text) else 0)
        elif 2 <= number <= 7:
            channel.numbers[number - 2] = _atof(text)
        elif number == 8:
            channel.indicator = _atoi(text)
        elif number == 10:
            channel.flags = channel.flags & 0xE0 | _atoi(text) & 0x1F
        elif number == 11:
            channel.name = text[:16].rstrip()
        elif number == 12 and (part := int(text[:2], 16) - 1) >= 0:
            channel.modbus[part] = _atoi(text[2:], _MODBUS_LAYOUT[part])


def type_frames(count: int) -> Iterator[str]:
    for index, name in enumerate(_TYPE_NAMES.split(",")[:count], 1):
        channels, generic_class, names = _type_details(index)
        yield f"A{index:02X}{channels:02X}{generic_class:X}1{name}\t{names}"
