"""USB descriptors (USB 2.0, 9.6) and the CDC-ACM function among them (CDC 1.1, 5.2). No I/O."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from pytest_devices.errors import ProtocolError

DEVICE, CONFIGURATION, STRING, INTERFACE, ENDPOINT, CS_INTERFACE = 1, 2, 3, 4, 5, 0x24
BULK, INTERRUPT, IN = 2, 3, 0x80
_COMMUNICATION_CLASS, _ACM_SUBCLASS, _DATA_CLASS = 0x02, 0x02, 0x0A
_HEADER, _ACM, _UNION = 0x00, 0x02, 0x06


class DeviceDescriptor(NamedTuple):
    usb_version: int
    device_class: int
    subclass: int
    protocol: int
    packet_size: int
    vid: int
    pid: int
    release: int
    manufacturer_index: int
    product_index: int
    serial_index: int
    configurations: int


class Endpoint(NamedTuple):
    address: int
    attributes: int
    packet_size: int
    interval: int


@dataclass(frozen=True)
class Interface:
    number: int
    alternate: int
    interface_class: int
    subclass: int
    protocol: int
    endpoints: list[Endpoint] = field(default_factory=list)
    #: The body of each class-specific descriptor, by its subtype.
    functional: dict[int, bytes] = field(default_factory=dict)


@dataclass(frozen=True)
class Configuration:
    value: int
    attributes: int
    max_power_ma: int
    interfaces: list[Interface]


@dataclass(frozen=True)
class AcmFunction:
    """One virtual serial port. `problems` are the departures from CDC 1.1 that it can work in spite of."""

    control_interface: int
    data_interface: int
    bulk_in: Endpoint
    bulk_out: Endpoint
    capabilities: int
    problems: tuple[str, ...]


def parse_device(data: bytes) -> DeviceDescriptor:
    if len(data) != 18 or data[:2] != bytes([18, DEVICE]):
        raise _malformed("device", data)
    return DeviceDescriptor(*struct.unpack("<HBBBBHHHBBBB", data[2:]))


def parse_string(data: bytes) -> str:
    if len(data) < 2 or data[1] != STRING or not 2 <= data[0] <= len(data):
        raise _malformed("string", data)
    return data[2 : data[0] & ~1].decode("utf-16-le", errors="replace")


def total_length(header: bytes) -> int:
    if len(header) < 9 or header[0] < 9 or header[1] != CONFIGURATION:
        raise _malformed("configuration", header)
    return int.from_bytes(header[2:4], "little")


def parse_configuration(data: bytes) -> Configuration:
    if total_length(data) != len(data):
        raise _malformed("configuration", data)
    interfaces: list[Interface] = []
    for each in _split(data):
        if each[1] == INTERFACE and len(each) >= 9:
            interfaces.append(Interface(each[2], each[3], *each[5:8]))
        elif each[1] == ENDPOINT and len(each) >= 7 and interfaces:
            interfaces[-1].endpoints.append(Endpoint(*struct.unpack("<BBHB", each[2:7])))
        elif each[1] == CS_INTERFACE and len(each) >= 3 and interfaces:
            interfaces[-1].functional[each[2]] = each[3:]
        elif each[1] in (INTERFACE, ENDPOINT):
            raise _malformed("configuration", data)
    return Configuration(data[5], data[7], data[8] * 2, interfaces)


def _split(data: bytes) -> Iterator[bytes]:
    at = 0
    while at < len(data):
        if not 2 <= data[at] <= len(data) - at:
            raise _malformed("configuration", data)
        yield data[at : at + data[at]]
        at += data[at]


def _malformed(kind: str, data: bytes) -> ProtocolError:
    return ProtocolError(
        f"The {kind} descriptor is malformed: {data[:96].hex(' ').upper() or 'it is empty'}."
    )


def acm_interfaces(configuration: Configuration) -> list[Interface]:
    wanted = (_COMMUNICATION_CLASS, _ACM_SUBCLASS, 0)
    return [
        each
        for each in configuration.interfaces
        if (each.interface_class, each.subclass, each.alternate) == wanted
    ]


def find_acm(configuration: Configuration, number: int | None = None) -> AcmFunction:
    """The function whose control interface has this number, or the first."""
    control = next((each for each in acm_interfaces(configuration) if number in (None, each.number)), None)
    if control is None:
        raise ProtocolError("The device has no CDC-ACM control interface (class 0x02, subclass 0x02).")
    union = control.functional.get(_UNION, b"")
    data_number = union[1] if len(union) >= 2 else control.number + 1
    data = next((each for each in configuration.interfaces if each.number == data_number), None)
    if data is None or data.interface_class != _DATA_CLASS:
        raise ProtocolError(f"The device's interface {data_number} is not a CDC data interface (class 0x0A).")
    bulk = {
        each.address & IN: each for each in data.endpoints if each.attributes & 3 == BULK and each.packet_size
    }
    if len(bulk) < 2:
        raise ProtocolError("The device's CDC data interface lacks a bulk IN or a bulk OUT endpoint.")
    capabilities = int.from_bytes(control.functional.get(_ACM, b"")[:1])
    return AcmFunction(
        control.number, data.number, bulk[IN], bulk[0], capabilities, tuple(_problems(control, data))
    )


def _problems(control: Interface, data: Interface) -> Iterator[str]:
    for subtype, name, length in ((_HEADER, "header", 2), (_ACM, "ACM", 1), (_UNION, "union", 2)):
        if len(control.functional.get(subtype, b"")) < length:
            yield f"the {name} functional descriptor is missing or short"
    if control.functional.get(_UNION, b"")[:1] not in (b"", bytes([control.number])):
        yield "the union descriptor names another control interface"
    if any(each.attributes & 3 != INTERRUPT or not each.address & IN for each in control.endpoints):
        yield "the notification endpoint is not interrupt IN"
    if data.protocol not in (0x00, 0xFF):
        yield f"the data interface has the protocol {data.protocol:#04x}"
    if any(each.packet_size not in (8, 16, 32, 64, 512, 1024) for each in data.endpoints):
        yield "a bulk endpoint has a packet size that USB does not allow"
