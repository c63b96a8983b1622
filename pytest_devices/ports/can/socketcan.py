"""Linux's SocketCAN, which drops frames in silence unless it is asked, and can prove that one was sent."""

import contextlib
import math
import select
import socket
import sys
import time
from collections import Counter, deque
from typing import Any, Self

from pytest_devices.errors import PortError
from pytest_devices.ports.can.bus import PythonCanPort, open_python_can, to_frame
from pytest_devices.ports.can.frame import BusFormat, Frame
from pytest_devices.ports.can.interfaces import Interface, describe_interface
from pytest_devices.ports.can.port import POLL_SECONDS, WRITE_TIMEOUT, Arrival, CanPort, Delivery

# From asm/socket.h and linux/sock_diag.h.
_SO_RCVBUFFORCE, _SO_MEMINFO = 33, 55
_DROPS = slice(32, 36)
_LATE_SECONDS = 0.1
_RECEIVE_BUFFER = 8 << 20


class SocketcanPort(PythonCanPort):
    """It hears its own frames, which a controller hands back once they have been acknowledged."""

    def __init__(self, name: str, bus: Any, form: BusFormat, interface: Interface) -> None:
        super().__init__(name, bus, form)
        self._form = form
        self._interface = interface
        self._socket: socket.socket = bus.socket
        self._unconfirmed: Counter[Frame] = Counter()
        #: No longer waited for, though the controller may yet send them and hand them back.
        self._given_up: Counter[Frame] = Counter()
        self._arrived: deque[Frame] = deque()
        # The first is cut down to the system's limit, and the second is for root alone.
        for option in (socket.SO_RCVBUF, _SO_RCVBUFFORCE):
            with contextlib.suppress(OSError):
                self._socket.setsockopt(socket.SOL_SOCKET, option, _RECEIVE_BUFFER)
        self._drops = 0

    @classmethod
    def open(cls, port: str, form: BusFormat) -> Self:
        name = port.partition(":")[2]
        interface = describe_interface(name) or Interface(name)
        if problem := interface.problem(form):
            raise PortError(f"Port {port} {problem}")
        options = {**form.options, "receive_own_messages": True, "local_loopback": True}
        bus = open_python_can(port, BusFormat(form.bitrate, form.fd, form.data_bitrate, options))
        return cls(port, bus, form, interface)

    def send(self, frame: Frame) -> None:
        try:
            super().send(frame)
        except PortError as error:
            raise self._diagnosed(error) from None
        self._unconfirmed[frame] += 1

    def poll(self) -> Arrival | None:
        while not self._arrived and self._fetch():
            pass
        return self._arrived.popleft() if self._arrived else None

    def poll_all(self, seconds: float) -> list[Arrival]:
        return CanPort.poll_all(self, seconds)

    def await_input(self, seconds: float) -> None:
        with contextlib.suppress(OSError, ValueError):  # `poll` says what is wrong
            select.select([self._socket], [], [], seconds)

    def delivery(self, heard: bool) -> Delivery:
        deadline, late_from = self._sent_at + WRITE_TIMEOUT, math.inf
        while self._unconfirmed:
            if not self._fetch():
                if time.perf_counter() > deadline:
                    break
                late_from = min(late_from, time.perf_counter() + _LATE_SECONDS)
                self.await_input(POLL_SECONDS)
        late = time.perf_counter() > late_from
        if problem := self._problem():
            raise problem
        if self._unconfirmed:
            self._give_up()
            return Delivery.UNACKNOWLEDGED
        if late:
            return Delivery.LATE
        proven = heard or self._interface.virtual or (self._interface.confirms and self._sent_at)
        return Delivery.ACKNOWLEDGED if proven else Delivery.ACCEPTED

    def has_lost_frames(self) -> bool:
        before = self._drops
        with contextlib.suppress(OSError):  # before Linux 4.12
            counts = self._socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _DROPS.stop)
            self._drops = int.from_bytes(counts[_DROPS], sys.byteorder)
        if self._drops != before:
            self._give_up()  # their confirmations may be among the lost
        return self._drops != before

    def _give_up(self) -> None:
        self._given_up += self._unconfirmed
        self._unconfirmed.clear()

    def _await_room(self) -> None:
        while self._fetch():
            pass
        super()._await_room()

    def _fetch(self) -> bool:
        try:
            message = self._receive()
        except PortError as error:
            raise self._diagnosed(error) from None
        if message is None:
            return False
        frame = to_frame(message)
        ours = self._unconfirmed if self._unconfirmed[frame] else self._given_up
        if not message.is_rx and ours[frame]:
            ours[frame] -= 1
            if not ours[frame]:
                del ours[frame]
        else:
            self._arrived.append(frame)
        return True

    def _problem(self) -> PortError | None:
        now = describe_interface(self._interface.name)
        problem = now and now.problem(self._form)
        return PortError(f"Port {self.name} {problem}") if problem else None

    def _diagnosed(self, error: PortError) -> PortError:
        return self._problem() or error
