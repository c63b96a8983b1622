"""Serves an emulated wire in real time to any other program, on a pty or a loopback TCP port."""

import contextlib
import math
import os
import select
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Protocol

from pytest_devices.emulation.serial_wire import ByteWire, SerialWire
from pytest_devices.errors import PortError
from pytest_devices.ports.clock import OVERSLEEP, RealClock

# How often a long reply is passed on while it is still being sent; and, between replies, `stop` is looked at.
_TICK, _IDLE_TICK = 0.01, 0.05
_STALL = 1.0
_LONG_REPLY = 1024


class Endpoint(Protocol):
    #: What a station file names as the port.
    address: str

    def read(self, timeout: float) -> bytes: ...

    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...


def _write_while_read(file: int | socket.socket, data: bytes, write: Callable[[memoryview], int]) -> None:
    """Once nobody reads, the rest is lost as on a real wire."""
    rest = memoryview(data)
    while rest:
        try:
            rest = rest[write(rest) :]
        except BlockingIOError:
            if len(rest) == len(data) < _LONG_REPLY or not select.select([], [file], [], _STALL)[1]:
                return


class PtyEndpoint:
    _near: int
    _far: int

    def __init__(self) -> None:
        if sys.platform == "win32":
            raise PortError("Windows has no ptys. Serve the device with --tcp PORT instead.")
        import tty

        # The far end stays open here too, so that the pty outlives each client.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self.address: str = os.ttyname(self._far)

    def read(self, timeout: float) -> bytes:
        return os.read(self._near, 4096) if select.select([self._near], [], [], timeout)[0] else b""

    def write(self, data: bytes) -> None:
        _write_while_read(self._near, data, lambda rest: os.write(self._near, rest))

    def close(self) -> None:
        os.close(self._near)
        os.close(self._far)


class TcpEndpoint:
    """One client at a time, like a cable; the next waits until it has gone."""

    def __init__(self, port: int = 0) -> None:
        try:
            self._listener = socket.create_server(("127.0.0.1", port))
        except (OSError, OverflowError) as error:
            raise PortError(f"Cannot listen on TCP port {port} ({error}). Choose another.") from None
        self._client: socket.socket | None = None
        self.address = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"

    def read(self, timeout: float) -> bytes:
        if not select.select([self._client or self._listener], [], [], timeout)[0]:
            return b""
        if self._client is None:
            self._client = self._listener.accept()[0]
            self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._client.setblocking(False)
            return b""
        with contextlib.suppress(OSError):
            if data := self._client.recv(4096):
                return data
        self._client.close()
        self._client = None
        return b""

    def write(self, data: bytes) -> None:
        if self._client:
            with contextlib.suppress(OSError):
                _write_while_read(self._client, data, self._client.send)

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._listener.close()


def serve(wire: ByteWire, endpoint: Endpoint, stop: threading.Event) -> None:
    """Run until `stop` is set or the wire is unplugged, then close the endpoint."""
    clock = RealClock()
    with contextlib.suppress(OSError):  # or Linux wakes a sleeper 50 us late on purpose, and so each reply
        Path(f"/proc/{threading.get_native_id()}/timerslack_ns").write_bytes(b"1")
    with contextlib.closing(endpoint), contextlib.suppress(OSError):
        while not stop.is_set():
            if data := wire.read(clock.now()):
                endpoint.write(data)
            due, ends = wire.next_at(), wire.reply_ends_at() if isinstance(wire, SerialWire) else None
            early = OVERSLEEP if due == ends else 0.0
            wait = due - early - clock.now()
            if early and wait <= 0:  # so that a reply ends on time, as a device's does
                data = wire.read(due)
                clock.sleep(due - clock.now())
                endpoint.write(data)
            if data := endpoint.read(min(max(wait, 0), _IDLE_TICK if ends == math.inf else _TICK)):
                wire.write(data, clock.now())


@contextlib.contextmanager
def served(wire: ByteWire, endpoint: Endpoint) -> Iterator[str]:
    """Serve from a thread, and give the address to open."""
    stop = threading.Event()
    thread = threading.Thread(target=serve, args=(wire, endpoint, stop), daemon=True)
    thread.start()
    try:
        yield endpoint.address
    finally:
        stop.set()
        thread.join()
