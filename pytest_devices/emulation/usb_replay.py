"""Answers a USB link's control requests from a recorded trace."""

import math
from collections.abc import Callable

from pytest_devices.emulation.replay import ReplayError
from pytest_devices.emulation.serial_wire import ByteWire
from pytest_devices.errors import NoReplyError, RefusedError
from pytest_devices.ports.clock import Clock
from pytest_devices.ports.usb.link import ACK, control_name
from pytest_devices.ports.usb.requests import Request


class ReplayedControl:
    def __init__(self, name: str, recorded_wire: Callable[[str], ByteWire], clock: Clock) -> None:
        self._name = name
        self._recorded_wire = recorded_wire
        self._clock = clock

    def find(self) -> str:
        """Reached only if the trace holds no enumeration, perhaps because the port failed first."""
        self._recorded_wire(self._name).read(math.inf)
        raise ReplayError(f"The recorded run never used {self._name}. Replay with the plan of that run.")

    def control(self, request: Request) -> bytes:
        wire = self._recorded_wire(control_name(self._name))
        wire.write(bytes(request), self._clock.now())
        if wire.next_at() == math.inf:
            raise NoReplyError
        self._clock.sleep(wire.next_at() - self._clock.now())
        reply = wire.read(self._clock.now())
        if not reply.endswith(ACK):
            raise RefusedError
        return reply[:-1]
