"""A pyusb back end with emulated devices on it, so that the real `usb.core` runs. It fails as libusb does."""

import errno
import os
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Protocol

import usb.backend
import usb.core

from pytest_devices.emulation.serial_wire import ByteWire
from pytest_devices.ports.clock import Clock
from pytest_devices.ports.usb import descriptors
from pytest_devices.ports.usb.requests import Request

_FRAME_SECONDS = 0.001
_FULL_SPEED = 2


class UsbFirmware(Protocol):
    enumerates: bool

    @property
    def host_baudrate(self) -> int | None:
        """The speed that the host last set."""

    def device_descriptor(self) -> bytes: ...

    def configuration_descriptor(self) -> bytes: ...

    def control(self, request: Request) -> bytes | None:
        """None stalls the request."""


@dataclass(eq=False)
class Plugged:
    """A device in a socket, with what the host's system does to it. `wire` is behind its bulk endpoints."""

    firmware: UsbFirmware
    wire: ByteWire
    position: tuple[int, ...] = (1, 1)
    permitted: bool = True
    kernel_interfaces: set[int] = field(default_factory=set)
    configuration: int = 1
    claims: dict[int, "_Handle"] = field(default_factory=dict)
    arrived: bytes = b""


@dataclass(eq=False)
class _Handle:
    device: Plugged


def _error(code: int) -> OSError:
    kind = usb.core.USBTimeoutError if code == errno.ETIMEDOUT else usb.core.USBError
    error: OSError = kind(os.strerror(code), None, code)
    return error


def _fill(buffer: "array[int]", data: bytes) -> int:
    data = data[: len(buffer)]
    buffer[: len(data)] = array("B", data)
    return len(data)


class EmulatedBackend(usb.backend.IBackend):  # type: ignore[misc]
    def __init__(self, devices: Sequence[Plugged], clock: Clock) -> None:
        self.devices = list(devices)
        self._clock = clock

    def enumerate_devices(self) -> list[Plugged]:
        return [each for each in self.devices if each.firmware.enumerates]

    def get_parent(self, dev: Plugged) -> None:
        return None

    def get_device_descriptor(self, dev: Plugged) -> SimpleNamespace:
        names = (
            "bcdUSB bDeviceClass bDeviceSubClass bDeviceProtocol bMaxPacketSize0 idVendor idProduct "
            "bcdDevice iManufacturer iProduct iSerialNumber bNumConfigurations"
        )
        return SimpleNamespace(
            bLength=18,
            bDescriptorType=descriptors.DEVICE,
            **dict(
                zip(names.split(), descriptors.parse_device(dev.firmware.device_descriptor()), strict=True)
            ),
            bus=dev.position[0],
            port_numbers=dev.position[1:],
            port_number=dev.position[-1],
            address=self.devices.index(dev) + 2,
            speed=_FULL_SPEED,
        )

    def get_configuration_descriptor(self, dev: Plugged, config: int) -> SimpleNamespace:
        data = [dev.firmware.configuration_descriptor()][config]
        return SimpleNamespace(
            bLength=9,
            bDescriptorType=descriptors.CONFIGURATION,
            wTotalLength=len(data),
            bNumInterfaces=data[4],
            bConfigurationValue=data[5],
            iConfiguration=data[6],
            bmAttributes=data[7],
            bMaxPower=data[8],
            extra_descriptors=[],
        )

    def get_interface_descriptor(self, dev: Plugged, intf: int, alt: int, config: int) -> SimpleNamespace:
        interface = self._interface(dev, intf, alt)
        functional = interface.functional.items()
        return SimpleNamespace(
            bLength=9,
            bDescriptorType=descriptors.INTERFACE,
            bInterfaceNumber=interface.number,
            bAlternateSetting=interface.alternate,
            bNumEndpoints=len(interface.endpoints),
            bInterfaceClass=interface.interface_class,
            bInterfaceSubClass=interface.subclass,
            bInterfaceProtocol=interface.protocol,
            iInterface=0,
            extra_descriptors=[
                byte
                for subtype, body in functional
                for byte in (len(body) + 3, descriptors.CS_INTERFACE, subtype, *body)
            ],
        )

    def get_endpoint_descriptor(
        self, dev: Plugged, ep: int, intf: int, alt: int, config: int
    ) -> SimpleNamespace:
        endpoint = self._interface(dev, intf, alt).endpoints[ep]
        return SimpleNamespace(
            bLength=7,
            bDescriptorType=descriptors.ENDPOINT,
            bEndpointAddress=endpoint.address,
            bmAttributes=endpoint.attributes,
            wMaxPacketSize=endpoint.packet_size,
            bInterval=endpoint.interval,
            bRefresh=0,
            bSynchAddress=0,
            extra_descriptors=[],
        )

    def open_device(self, dev: Plugged) -> _Handle:
        if not dev.permitted:
            raise _error(errno.EACCES)
        return _Handle(dev)

    def close_device(self, handle: _Handle) -> None:
        pass

    def set_configuration(self, handle: _Handle, value: int) -> None:
        if handle.device.claims or handle.device.kernel_interfaces:
            raise _error(errno.EBUSY)
        handle.device.configuration = value

    def get_configuration(self, handle: _Handle) -> int:
        return handle.device.configuration

    def claim_interface(self, handle: _Handle, intf: int) -> None:
        device = handle.device
        if intf in device.kernel_interfaces or device.claims.setdefault(intf, handle) is not handle:
            raise _error(errno.EBUSY)

    def release_interface(self, handle: _Handle, intf: int) -> None:
        handle.device.claims.pop(intf, None)

    def is_kernel_driver_active(self, handle: _Handle, intf: int) -> bool:
        return intf in handle.device.kernel_interfaces

    def detach_kernel_driver(self, handle: _Handle, intf: int) -> None:
        handle.device.kernel_interfaces.discard(intf)

    def attach_kernel_driver(self, handle: _Handle, intf: int) -> None:
        if intf in handle.device.claims:
            raise _error(errno.EBUSY)
        handle.device.kernel_interfaces.add(intf)

    def ctrl_transfer(
        self,
        handle: _Handle,
        kind: int,
        number: int,
        value: int,
        index: int,
        data: "array[int]",
        timeout: int,
    ) -> int:
        device, reads = handle.device, bool(kind & descriptors.IN)
        self._clock.sleep(_FRAME_SECONDS)
        self._collect(device)
        request = Request((kind, number), value, index, b"" if reads else data.tobytes(), len(data) * reads)
        reply = device.firmware.control(request)
        if reply is None:
            raise _error(errno.EPIPE)
        device.wire.baudrate = device.firmware.host_baudrate
        return _fill(data, reply) if reads else len(data)

    def bulk_write(self, handle: _Handle, ep: int, intf: int, data: "array[int]", timeout: int) -> int:
        try:
            handle.device.wire.write(data.tobytes(), self._clock.now())
        except OSError:
            raise _error(errno.ENODEV) from None
        return len(data)

    def bulk_read(self, handle: _Handle, ep: int, intf: int, buffer: "array[int]", timeout: int) -> int:
        device, clock = handle.device, self._clock
        deadline = clock.now() + timeout / 1000
        while not self._collect(device):
            if clock.now() >= deadline:
                raise _error(errno.ETIMEDOUT)
            clock.sleep(max(min(device.wire.next_at(), deadline) - clock.now(), 1e-9))
        count = _fill(buffer, device.arrived)
        device.arrived = device.arrived[count:]
        return count

    def _collect(self, device: Plugged) -> bytes:
        try:
            device.arrived += device.wire.read(self._clock.now())
        except OSError:
            raise _error(errno.ENODEV) from None
        return device.arrived

    @staticmethod
    def _interface(dev: Plugged, number: int, alternate: int) -> descriptors.Interface:
        interfaces = descriptors.parse_configuration(dev.firmware.configuration_descriptor()).interfaces
        return [each for each in interfaces if each.number == number][alternate]
