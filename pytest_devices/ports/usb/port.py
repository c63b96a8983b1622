"""A CDC-ACM device through pyusb: its control requests, and its bulk endpoints as a serial port."""

import contextlib
import errno
import math
from collections.abc import Iterator
from dataclasses import astuple, replace
from typing import Any

from pytest_devices.errors import NoReplyError, PortError, ProtocolError, RefusedError, UnitError
from pytest_devices.ports.serial.port import Handshake, LineFormat, SerialPort, Signal, open_serial_port
from pytest_devices.ports.usb import descriptors, requests
from pytest_devices.ports.usb.address import (
    UsbAbsentError,
    UsbAddress,
    find_serial_port,
    listing,
    parse_usb,
    several,
)
from pytest_devices.ports.usb.devices import Device, explain_failure, list_devices, require_access, survey
from pytest_devices.ports.usb.requests import LineCoding, Request

_WRITE_TIMEOUT = 2.0
_READ_LIMIT = 4096


def _milliseconds(seconds: float) -> int:
    return max(1, math.ceil(seconds * 1000))  # to pyusb, 0 means for ever


class UsbPort:
    """An interface is claimed only when needed, so descriptors can be read beside a kernel driver."""

    def __init__(
        self,
        name: str,
        wanted: UsbAddress,
        line: LineFormat,
        *,
        backend: Any = None,
        detach: bool = False,
        timeout: float = 1.0,
        handshake: Handshake | None = None,
    ) -> None:
        handshake = handshake or Handshake()
        self.name = name
        self._wanted = wanted
        self._coding = LineCoding(*astuple(line))
        self._backend = backend
        self._detach = detach
        self._timeout = timeout
        self._device: Device = None
        self._function: descriptors.AcmFunction | None = None
        self._detached: list[int] = []
        self._signals = {"dtr": handshake.dtr, "rts": handshake.rts}
        self._started = False

    @property
    def baudrate(self) -> int:
        return self._coding.baudrate

    @property
    def byte_time(self) -> float:
        return LineFormat(*astuple(self._coding)).bits_per_byte / self.baudrate

    def find(self) -> str:
        """Look for the device once, and say where it is."""
        known = survey(self._wanted, list_devices(self._backend))
        found = [(address, device) for address, device in known if self._wanted.matches(address)]
        if not found:
            there = [address.spellings for address, _ in known]
            raise UsbAbsentError(f"Port {self.name} matches no USB device. {listing(there)}")
        if len(found) > 1:
            raise PortError(several(self.name, [address.spellings for address, _ in found]))
        address, device = found[0]
        require_access(self.name, device)
        self._device = device
        return address.spellings

    def has_vanished(self) -> bool:
        """A device that returns gets a new address."""
        with contextlib.suppress(PortError):
            there = {(each.bus, each.address) for each in list_devices(self._backend)}
            return self._device is not None and (self._device.bus, self._device.address) not in there
        return True

    def control(self, request: Request) -> bytes:
        """A stall is a `RefusedError`, and silence a `NoReplyError`."""
        if request.kind[0] & 0x1F == 1:
            self._claim(request.index & 0xFF)
        payload = request.length if request.reads else request.data
        with self._failures():
            try:
                reply = self._device.ctrl_transfer(
                    *request.kind, request.value, request.index, payload, _milliseconds(self._timeout)
                )
            except OSError as error:
                if error.errno == errno.EPIPE:
                    raise RefusedError(f"The device stalled {request}.") from None
                if error.errno == errno.ETIMEDOUT:
                    raise NoReplyError(f"The device did not answer {request}.") from None
                raise
        self._remember(request)
        return bytes(reply) if request.reads else b""

    def start(self) -> descriptors.AcmFunction:
        """Claim the function and set it up as a kernel driver does on opening."""
        function = self._acm()
        if not self._started:
            self._claim(function.control_interface)
            self._claim(function.data_interface)
            self._started = True
            self._set_coding(self._coding)
            self._set_signals()
        return function

    def set_baudrate(self, baudrate: int) -> None:
        self.start()
        self._set_coding(replace(self._coding, baudrate=baudrate))

    def set_signal(self, signal: Signal, high: bool) -> None:
        self.start()
        self._signals[signal] = high
        if not self._set_signals():
            raise PortError(f"Port {self.name} refuses to set {signal.upper()}. Use an adapter that has it.")

    def write(self, data: bytes) -> None:
        endpoint = self.start().bulk_out
        with self._failures():
            written = 0
            with _timeout_ignored():
                written = self._device.write(endpoint.address, data, _milliseconds(_WRITE_TIMEOUT))
        if written < len(data):
            raise PortError(f"Port {self.name}: write timeout; the other end has stopped reading. Replug it.")

    def read(self, timeout: float) -> bytes:
        endpoint = self.start().bulk_in
        data = b""
        # One packet at a time: a longer transfer would wait on after a reply that ends on a full packet.
        with self._failures(), _timeout_ignored():
            for _ in range(_READ_LIMIT // endpoint.packet_size + 1):
                wait = _milliseconds(0 if data else timeout)
                packet = bytes(self._device.read(endpoint.address, endpoint.packet_size, wait))
                data += packet
                if (
                    data and len(packet) < endpoint.packet_size
                ):  # an empty packet does not mean an empty queue
                    break
        return data

    def close(self) -> None:
        import usb.util

        if self._device is None:
            return
        if self._started:
            signals, self._signals = self._signals, {"dtr": False, "rts": False}
            with contextlib.suppress(PortError):
                self._set_signals()
            self._signals = signals
        usb.util.dispose_resources(self._device)
        for interface in self._detached:
            with contextlib.suppress(OSError):
                self._device.attach_kernel_driver(interface)
        usb.util.dispose_resources(self._device)
        self._device, self._function, self._detached, self._started = None, None, [], False

    def _acm(self) -> descriptors.AcmFunction:
        if self._function is None:
            try:
                header = self.control(requests.descriptor_request(descriptors.CONFIGURATION, 0, 9))
                whole = requests.descriptor_request(
                    descriptors.CONFIGURATION, 0, descriptors.total_length(header)
                )
                configuration = descriptors.parse_configuration(self.control(whole))
                numbers = [each.number for each in descriptors.acm_interfaces(configuration)]
                if len(numbers) > 1 and self._wanted.interface is None:
                    raise ProtocolError(
                        f"It has several; add /{' or /'.join(map(str, numbers))} to its name."
                    )
                self._function = descriptors.find_acm(configuration, self._wanted.interface)
            except UnitError as error:
                raise PortError(
                    f"Port {self.name} cannot be used as a serial port without a driver. {error}"
                ) from None
        return self._function

    def _claim(self, interface: int) -> None:
        import usb.util

        with self._failures():
            if self._has_kernel_driver(interface):
                if not self._detach:
                    raise PortError(
                        f"Port {self.name} is busy: a kernel driver holds its interface {interface}. Use its "
                        "serial port, or give a device of type usb on this port detach_kernel_driver = true."
                    )
                self._device.detach_kernel_driver(interface)
                self._detached.append(interface)
            try:
                self._device.get_active_configuration()
            except OSError as error:
                if error.errno is not None:
                    raise
                self._device.set_configuration()  # macOS leaves a device with no driver unconfigured
            usb.util.claim_interface(self._device, interface)

    def _has_kernel_driver(self, interface: int) -> bool:
        with contextlib.suppress(NotImplementedError):  # Windows cannot say
            return bool(self._device.is_kernel_driver_active(interface))
        return False

    def _remember(self, request: Request) -> None:
        if request.kind == requests.SET_LINE_CODING:
            with contextlib.suppress(ProtocolError):
                if (coding := requests.decode_coding(request.data)).baudrate:
                    self._coding = coding
        elif request.kind == requests.SET_CONTROL_LINE_STATE:
            self._signals = {"dtr": bool(request.value & 1), "rts": bool(request.value & 2)}

    def _set_coding(self, coding: LineCoding) -> None:
        self._coding = coding
        self._offer(requests.SET_LINE_CODING, 0, requests.encode_coding(coding))

    def _set_signals(self) -> bool:
        return self._offer(requests.SET_CONTROL_LINE_STATE, self._signals["dtr"] | self._signals["rts"] << 1)

    def _offer(self, kind: tuple[int, int], value: int, data: bytes = b"") -> bool:
        """These requests are optional, and a device with no UART behind it may refuse them."""
        try:
            self.control(Request(kind, value, self._acm().control_interface, data))
        except UnitError:
            return False
        return True

    @contextlib.contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except (OSError, NotImplementedError, ValueError) as error:
            raise explain_failure(self.name, self._device, error) from None


@contextlib.contextmanager
def _timeout_ignored() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno != errno.ETIMEDOUT:
            raise


def open_usb_serial(port: str, line: LineFormat, handshake: Handshake | None = None) -> SerialPort:
    """The device's serial port or, where the system gave it none, its bulk endpoints."""
    try:
        return open_serial_port(find_serial_port(port), line, handshake)
    except UsbAbsentError as no_serial_port:
        bulk = UsbPort(port, parse_usb(port), line, handshake=handshake)
        try:
            list_devices()
        except PortError:  # with no libusb there is only the list of serial ports to go by
            raise no_serial_port from None
        try:
            bulk.find()
        except UsbAbsentError:
            raise no_serial_port from None
    try:
        bulk.start()
    except PortError:
        bulk.close()
        raise
    return bulk
