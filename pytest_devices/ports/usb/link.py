"""A USB device as drivers use it: a serial link over its bulk endpoints, and traced control requests."""

import contextlib
from collections.abc import Iterator
from typing import Any, Protocol

from pytest_devices.errors import NoReplyError, PortError, RefusedError
from pytest_devices.ports.clock import Clock
from pytest_devices.ports.link import Link
from pytest_devices.ports.serial.link import SerialLink
from pytest_devices.ports.serial.port import SerialPort, Signal
from pytest_devices.ports.trace import Trace
from pytest_devices.ports.usb.address import UsbAbsentError
from pytest_devices.ports.usb.port import UsbPort
from pytest_devices.ports.usb.requests import Request

#: In a trace, the reply to a control request ends with its handshake packet.
ACK, STALL = b"\xd2", b"\x1e"
_POLL_SECONDS = 0.05
_FOUND = "found "


class Control(Protocol):
    def find(self) -> str:
        """Say where the device is, or raise `UsbAbsentError`."""

    def control(self, request: Request) -> bytes: ...


def control_name(link: str) -> str:
    """Control requests have their own name in the trace, so that a replay cannot mix them with bulk data."""
    return f"{link} control"


class _ControlPipe(Link):
    def transfer(self, control: Control, request: Request) -> bytes:
        self._add("tx", str(request), hex=bytes(request).hex(" "))
        try:
            reply = control.control(request)
        except PortError as error:
            raise self._lost(str(error)) from None
        except RefusedError:
            self._add("rx", "stalled", hex=STALL.hex())
            raise RefusedError(f"{self}: the device stalled {request}.") from None
        except NoReplyError:
            raise NoReplyError(f"{self}: no reply to {request}. Check the unit's firmware.") from None
        self._add("rx", request.describe_reply(reply), hex=(reply + ACK).hex(" "))
        return reply

    def close(self) -> None:
        pass


class UsbLink(SerialLink):
    """The device is looked for at first use, because it enumerates only once the unit has power."""

    def __init__(
        self,
        name: str,
        bulk: SerialPort,
        control: Control,
        clock: Clock,
        trace: Trace,
        *,
        patience: float,
        interface: int | None = None,
        **options: Any,
    ) -> None:
        super().__init__(name, bulk, clock, trace, **options)
        #: The control interface that the port names, on a device with several functions.
        self.interface = interface
        self._control = control
        self._pipe = _ControlPipe(control_name(name), bulk.name, clock, trace)
        self._patience = patience
        self._location = ""

    def enumerate(self) -> str:
        """Wait for the device, and say where it is. One that never comes is a bad unit."""
        if not self._location:
            try:
                result = self._trace.recall(self.clock.now(), self.name, "enumeration", self._await_device)
            except PortError as error:
                raise self._lost(str(error)) from None
            if not result.startswith(_FOUND):
                raise NoReplyError(
                    f"{self.name}: the unit did not enumerate within {self._patience:g} s. "
                    f"Check its power and its cable. {result}"
                )
            self._location = result.removeprefix(_FOUND)
        return self._location

    def control(self, request: Request) -> bytes:
        with self.exchange():
            self.enumerate()
            return self._pipe.transfer(self._control, request)

    def set_baudrate(self, baudrate: int) -> None:
        self.enumerate()
        super().set_baudrate(baudrate)

    def set_signal(self, signal: Signal, high: bool) -> None:
        self.enumerate()
        super().set_signal(signal, high)

    def send(self, data: bytes, meaning: str, **options: Any) -> None:
        self.enumerate()
        super().send(data, meaning, **options)

    @contextlib.contextmanager
    def released(self, wait: float = 10.0) -> Iterator[str]:
        """The device is looked for again at its next use."""
        with self.exchange():
            self._forget_input()
            self._location = ""
            if isinstance(self._port, UsbPort):
                self._port.close()
            yield self._port.name

    def is_gone(self) -> bool:
        if not (self._location and isinstance(self._port, UsbPort)):
            return False
        return self._port.has_vanished()

    def _read(self, timeout: float, *, draining: bool = False) -> bool:
        self.enumerate()
        return super()._read(timeout, draining=draining)

    def _await_device(self) -> str:
        deadline = self.clock.now() + self._patience
        while True:
            try:
                return _FOUND + self._control.find()
            except UsbAbsentError as error:
                if self.clock.now() >= deadline:
                    return str(error)
            except PortError:  # a new device is forbidden until the system has applied its rules
                if self.clock.now() >= deadline:
                    raise
            self.clock.sleep(_POLL_SECONDS)
