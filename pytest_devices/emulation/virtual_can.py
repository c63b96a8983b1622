"""An emulated CAN bus as a port, on the virtual clock. Its queues are as long as a real port's."""

import math
from collections import deque
from collections.abc import Iterable

from pytest_devices.emulation.can_wire import CanEmulator, CanWire, FrameWire
from pytest_devices.emulation.line_faults import FaultSchedule, LineFault
from pytest_devices.errors import PortError
from pytest_devices.ports.can.link import CanLink, Frame
from pytest_devices.ports.can.port import QUEUE_LIMIT, WRITE_TIMEOUT, Arrival, CanPort, Delivery
from pytest_devices.ports.clock import Clock, VirtualClock
from pytest_devices.ports.trace import Trace

#: Linux's default.
_SEND_QUEUE = 10


class VirtualCanPort(CanPort):
    name = "emulated"

    def __init__(self, wire: FrameWire, clock: Clock) -> None:
        self._wire = wire
        self._clock = clock
        self._arrived: deque[Frame] = deque()
        self._overflowed = False
        self._next_at = -math.inf

    def send(self, frame: Frame) -> None:
        deadline = self._clock.now() + WRITE_TIMEOUT
        while isinstance(self._wire, CanWire) and self._wire.unsent >= _SEND_QUEUE:
            if self._clock.now() >= deadline:
                raise PortError(f"Port {self.name} cannot send: the bus is never free.")
            self._clock.sleep(max(min(self._wire.next_at(), deadline) - self._clock.now(), 1e-9))
            self._collect()
        try:
            self._wire.write(frame, self._clock.now())
        except OSError as error:
            raise PortError(f"Port {self.name} cannot send ({error}). Check its cable.") from None
        self._next_at = self._wire.next_at()

    def poll(self) -> Arrival | None:
        if not self._arrived:
            self._collect()
        return self._arrived.popleft() if self._arrived else None

    def poll_all(self, seconds: float) -> list[Arrival]:
        self._collect()
        arrivals, self._arrived = self._arrived, deque()
        return list(arrivals)

    def await_input(self, seconds: float) -> None:
        self._clock.sleep(max(min(self._next_at - self._clock.now(), seconds), 1e-9))

    def delivery(self, heard: bool) -> Delivery:
        # A replay has the recorded run's own finding in its trace.
        if not isinstance(self._wire, CanWire) or self._wire.is_acknowledged:
            return Delivery.ACKNOWLEDGED
        return Delivery.UNACKNOWLEDGED if self._wire.is_empty else Delivery.DESTROYED

    def has_lost_frames(self) -> bool:
        lost, self._overflowed = self._overflowed, False
        return lost

    def close(self) -> None:
        pass

    def _collect(self) -> None:
        try:
            frames = self._wire.read(self._clock.now())
        except OSError as error:
            raise PortError(f"Port {self.name} was lost ({error}). Check its cable and adapter.") from None
        room = QUEUE_LIMIT - len(self._arrived)
        self._arrived.extend(frames[:room])
        self._overflowed |= len(frames) > room
        self._next_at = self._wire.next_at()


def connect(
    *emulators: CanEmulator, faults: Iterable[LineFault] = (), seed: int = 0, trace: Trace | None = None
) -> CanLink:
    """A link to emulators that share one bus, on a clock of its own."""
    clock = VirtualClock()
    bitrate = emulators[0].bitrate
    port = VirtualCanPort(CanWire(emulators, FaultSchedule(faults, seed), bitrate), clock)
    return CanLink("device", port, clock, trace, bitrate=bitrate)
