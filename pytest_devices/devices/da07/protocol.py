"""Frames of the service port, and the messages in those that a station sends. No I/O."""

import re
import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from pytest_devices.devices.da07 import messages, settings_table
from pytest_devices.devices.da07.messages import Handshake, Message
from pytest_devices.devices.da07.values import read_float
from pytest_devices.ports.serial.link import Found

UNUSED = 0xFF
_FRAME = re.compile(rb"~[^~\r]*\r")
# The frame's type letter is the label record's first character; a repeat of it is let pass.
_SETTING = re.compile(r"[BC]?[0-9A-Fa-f]{3}([^\t]*)\t(.*)", re.DOTALL)
_STATUS_NIBBLES = 16


def encode(text: str) -> bytes:
    """The frame for a type letter and its payload."""
    body = b"~" + text.replace("~", " ").encode("latin-1")
    return b"%s%02X\r" % (body, sum(body) & 0xFF)


@dataclass(frozen=True)
class Command:
    """A frame for the station. `text` is its type letter and its arguments."""

    text: str
    meaning: str

    def __str__(self) -> str:
        return self.meaning


@dataclass(frozen=True)
class Frame:
    """Everything from a `~` to the next CR."""

    raw: bytes

    @cached_property
    def intact(self) -> bool:
        return len(self.raw) >= 5 and self.raw[-3:-1].upper() == b"%02X" % (sum(self.raw[:-3]) & 0xFF)

    @property
    def text(self) -> str:
        return self.raw[1:-3].decode("latin-1")

    @cached_property
    def message(self) -> Message | Handshake | None:
        """What a station means by this frame; None if it is damaged."""
        return decode(self.text) if self.intact else None

    def __str__(self) -> str:
        return str(self.message or f"bad checksum: {self.raw[:64].hex(' ').upper()}")


def find_frame(buffer: bytes) -> Found[Frame] | None:
    match = _FRAME.search(buffer)
    return Found(match.start(), match.end(), Frame(match[0])) if match else None


def decode(text: str) -> Message | Handshake:
    if text[:1] not in _DECODERS:
        return messages.Unreadable(text, "unknown type")
    try:
        return _DECODERS[text[0]](text[1:].replace("\0", "") if text[0] not in "BC" else text[1:])
    except (ValueError, struct.error) as error:
        return messages.Unreadable(text, str(error))


def _unpack(layout: str, payload: str) -> tuple[int, ...]:
    return struct.unpack_from(f"<{layout}", bytes.fromhex(payload))


def _floats(data: bytes) -> tuple[float, ...]:
    return tuple(read_float(each) for (each,) in struct.iter_unpack("4s", data))


def _capacity_or_descriptor(payload: str) -> Message:
    if payload.startswith("00"):
        return messages.Capacity(*_unpack("x7B", payload))
    index, channels, nibbles = _unpack("3B", payload[:6])
    name, _, names = payload[6:].partition("\t")
    names = names.rstrip("|\t ")
    channel_names = tuple(names.split("|")) if names else ()
    return messages.Descriptor(index, channels, nibbles >> 4, nibbles & 0xF, name.strip(), channel_names)


def _setting(payload: str) -> Message:
    if not (match := _SETTING.fullmatch(payload)):
        raise ValueError("no label")
    label, text = match.groups()
    number = settings_table.number_of(label)
    return messages.Setting(number, label, settings_table.ROWS[number - 1].read(text) if number else text)


def _device(payload: str) -> Message:
    index, kind, address, delay, control, serial = struct.unpack_from("5B3s", bytes.fromhex(payload))
    return messages.Device(index, kind, address, delay, control, serial.hex().upper())


def _channel(payload: str) -> Message:
    data = bytes.fromhex(payload)
    device, index, owner, flags, numbers, indicator = struct.unpack_from("4B24sB", data)
    if owner == UNUSED:
        return messages.UnusedChannel(device, index)
    low_alarm, low_warning, high_warning, high_alarm, scale, offset = _floats(numbers)
    return messages.Channel(
        device=device,
        index=index,
        active=bool(flags & 0x80),
        disabled=bool(flags & 0x40),
        no_alarm=bool(flags & 0x20),
        calculation=flags & 0x1F,
        low_alarm=low_alarm,
        low_warning=low_warning,
        high_warning=high_warning,
        high_alarm=high_alarm,
        scale=scale,
        offset=offset,
        indicator=indicator,
        ct_serial=data[29:37].hex().upper() or None,
    )


def _averages(payload: str) -> Message:
    device, time = _unpack("BI", payload)
    return messages.Averages(device, time, _floats(bytes.fromhex(payload[10:])))


def _inputs(payload: str) -> Message:
    device, time = _unpack("BI", payload)
    channels = list(struct.iter_unpack("B4s", bytes.fromhex(payload[10:])))
    values = tuple(read_float(value) for _, value in channels)
    return messages.Inputs(device, time, values, tuple(status for status, _ in channels))


def _statistics(payload: str) -> Message:
    numbers = _unpack("15BHI", payload[:42])
    nibbles, groups = payload[42 : 42 + _STATUS_NIBBLES], payload[42 + _STATUS_NIBBLES :]
    states = {
        index: (both >> 4, both & 0xF) for index, both in struct.iter_unpack("BB", bytes.fromhex(groups))
    }
    return messages.Statistics(*numbers, tuple(int(each, 16) for each in nibbles), states)  # type: ignore[call-arg, arg-type]


def _indicator(payload: str) -> Message:
    index, active, *addresses = _unpack("10B", payload)
    return messages.Indicator(index, bool(active), tuple(addresses))


def _channel_serial(payload: str) -> Message:
    device, index, serial = struct.unpack_from("BB8s", bytes.fromhex(payload))
    return messages.ChannelSerial(device, index, serial.hex().upper())


def _bus_frame(payload: str) -> Message:
    if payload[:1] not in ("0", "1"):
        raise ValueError("no direction")
    return messages.BusFrame(payload[0] == "1", bytes.fromhex(payload[1:]))


_DECODERS: dict[str, Callable[[str], Message | Handshake]] = {
    "A": _capacity_or_descriptor,
    "B": _setting,
    "C": _setting,
    "D": _device,
    "E": _channel,
    "F": _averages,
    "G": _inputs,
    "H": _statistics,
    "J": lambda payload: messages.BusReply(bytes.fromhex(payload)),
    "K": lambda payload: messages.Diagnostics(*_unpack("3H", payload)),
    "M": _indicator,
    "N": lambda payload: messages.AlarmTimes(dict(struct.iter_unpack("<BI", bytes.fromhex(payload)))),
    "P": _channel_serial,
    "R": lambda payload: messages.Notice(*_unpack("B", payload)),
    "W": lambda payload: messages.ModbusChannel(*_unpack("3B4H8B", payload)),
    "Y": _bus_frame,
    "Z": Handshake,
}
