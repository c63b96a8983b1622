"""An emulated wire behind pyserial's own interface, on the virtual clock."""

from collections.abc import Iterable
from typing import Any

import serial

from pytest_devices.emulation.line_faults import FaultSchedule, LineFault
from pytest_devices.emulation.machine import SerialEmulator
from pytest_devices.emulation.serial_wire import ByteWire, SerialWire
from pytest_devices.ports.clock import Clock, VirtualClock
from pytest_devices.ports.serial.link import SerialLink
from pytest_devices.ports.serial.port import RECEIVE_QUEUE, LineFormat, OverrunError, PyserialPort
from pytest_devices.ports.trace import Trace


class VirtualSerial(serial.SerialBase):
    def __init__(self, wire: ByteWire, clock: Clock, baudrate: int) -> None:
        self._wire = wire
        self._clock = clock
        self._arrived = b""
        super().__init__(baudrate=baudrate, timeout=0)
        self.is_open = True
        self._reconfigure_port()

    def _reconfigure_port(self) -> None:
        self._wire.baudrate = self.baudrate

    def _update_dtr_state(self) -> None:
        """An emulated wire carries data only."""

    _update_rts_state = _update_dtr_state

    @property
    def in_waiting(self) -> int:
        self._arrived += self._wire.read(self._clock.now())
        return len(self._arrived)

    def read(self, size: int = 1, /) -> bytes:
        deadline = self._clock.now() + (self.timeout or 0)
        unread = len(self._arrived)
        # A recording has only what a real queue kept.
        if unread < size and self.in_waiting - unread > RECEIVE_QUEUE and isinstance(self._wire, SerialWire):
            self._arrived = self._arrived[:RECEIVE_QUEUE]
            raise OverrunError("emulated")
        while len(self._arrived) < size and self.in_waiting < size and self._clock.now() < deadline:
            self._clock.sleep(max(min(self._wire.next_at(), deadline) - self._clock.now(), 1e-9))
        data, self._arrived = self._arrived[:size], self._arrived[size:]
        return data

    def write(self, data: Any, /) -> int:
        self._wire.write(bytes(data), self._clock.now())
        return len(data)

    def reset_input_buffer(self) -> None:
        self.read(self.in_waiting)

    def close(self) -> None:
        self.is_open = False


def virtual_port(wire: ByteWire, clock: Clock, line: LineFormat, name: str = "emulated") -> PyserialPort:
    return PyserialPort(VirtualSerial(wire, clock, line.baudrate), name, line, sliced=False)


def connect(
    *emulators: SerialEmulator,
    faults: Iterable[LineFault] = (),
    seed: int = 0,
    echo: bool = False,
    trace: Trace | None = None,
) -> SerialLink:
    """A link to emulators that share one wire, on a clock of its own."""
    clock = VirtualClock()
    wire = SerialWire(emulators, FaultSchedule(faults, seed))
    port = virtual_port(wire, clock, LineFormat(emulators[0].baudrate))
    return SerialLink("device", port, clock, trace, echo=echo)
