"""An emulated CAN bus behind python-can's own interface, on the virtual clock."""

import math
from collections import deque
from collections.abc import Iterable

import can

from pytest_devices.emulation.can_wire import CanEmulator, CanWire, FrameWire
from pytest_devices.emulation.line_faults import FaultSchedule, LineFault
from pytest_devices.ports.can.bus import to_frame, to_message
from pytest_devices.ports.can.link import CanLink, Frame
from pytest_devices.ports.clock import Clock, VirtualClock
from pytest_devices.ports.trace import Trace


class VirtualCanBus(can.BusABC):
    def __init__(self, wire: FrameWire, clock: Clock) -> None:
        super().__init__("emulated")
        self.channel_info = "emulated"
        self._wire = wire
        self._clock = clock
        self._arrived: deque[Frame] = deque()

    def __del__(self) -> None:
        """It holds nothing, so python-can's warning about a bus left open would mislead."""

    def send(self, msg: can.Message, timeout: float | None = None) -> None:
        try:
            self._wire.write(to_frame(msg), self._clock.now())
        except OSError as error:
            raise can.CanOperationError(str(error)) from None

    def recv(self, timeout: float | None = None) -> can.Message | None:
        # The inherited method would wait out the timeout once more, in real time.
        deadline = math.inf if timeout is None else self._clock.now() + timeout
        while frame := self._next_frame(deadline):
            message = to_message(frame, self._clock.now())
            if self._matches_filters(message):
                return message
        return None

    def _next_frame(self, deadline: float) -> Frame | None:
        while not self._arrived:
            now = self._clock.now()
            try:
                self._arrived.extend(self._wire.read(now))
            except OSError as error:
                raise can.CanOperationError(str(error)) from None
            if not self._arrived:
                wake = min(self._wire.next_at(), deadline)
                if now >= deadline or wake == math.inf:
                    return None
                self._clock.sleep(max(wake - now, 1e-9))
        return self._arrived.popleft()


def connect(
    *emulators: CanEmulator, faults: Iterable[LineFault] = (), seed: int = 0, trace: Trace | None = None
) -> CanLink:
    """A link to emulators that share one bus, on a clock of its own."""
    clock = VirtualClock()
    bitrate = emulators[0].bitrate
    bus = VirtualCanBus(CanWire(emulators, FaultSchedule(faults, seed), bitrate), clock)
    return CanLink("device", bus, clock, trace, port="emulated", bitrate=bitrate)
