"""The contract between a serial link and what carries its bytes, and pyserial behind that contract."""

import errno
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal, Protocol

import serial

from pytest_devices.errors import PortError

if sys.platform == "win32":
    _FAILURES: tuple[type[Exception], ...] = (OSError, ValueError)
else:
    import termios

    _FAILURES = (OSError, ValueError, termios.error)

# Changing pyserial's timeout reprograms the port, so reads wait in slices of a fixed length.
_READ_SLICE = 0.01
_WRITE_TIMEOUT = 2.0
_READ_LIMIT = 4096
Signal = Literal["dtr", "rts"]


@dataclass(frozen=True)
class LineFormat:
    baudrate: int = 9600
    bytesize: int = 8
    parity: str = "N"
    stopbits: float = 1

    @property
    def bits_per_byte(self) -> float:
        return 1 + self.bytesize + (self.parity != "N") + self.stopbits


class SerialPort(Protocol):
    """Each method raises `PortError`, and nothing else, when the port fails."""

    @property
    def name(self) -> str: ...

    @property
    def baudrate(self) -> int: ...

    @property
    def byte_time(self) -> float: ...

    def set_baudrate(self, baudrate: int) -> None: ...

    def set_signal(self, signal: Signal, high: bool) -> None: ...

    def write(self, data: bytes) -> None: ...

    def read(self, timeout: float) -> bytes:
        """What has arrived, waiting at most about `timeout` seconds for it. It may give up sooner."""

    def close(self) -> None: ...


class PyserialPort:
    """Any open pyserial port: a real one, a URL or an emulated one."""

    def __init__(self, port: serial.SerialBase, name: str, line: LineFormat, *, sliced: bool = True) -> None:
        self.name = name
        self._port = port
        self._bits_per_byte = line.bits_per_byte
        self._sliced = sliced

    @property
    def baudrate(self) -> int:
        return self._port.baudrate

    @property
    def byte_time(self) -> float:
        return self._bits_per_byte / self.baudrate

    def set_baudrate(self, baudrate: int) -> None:
        with self._failures():
            self._port.baudrate = baudrate

    def set_signal(self, signal: Signal, high: bool) -> None:
        try:
            setattr(self._port, signal, high)
        except _FAILURES as error:
            raise PortError(
                f"Port {self.name} cannot set {signal.upper()} ({error}). Use an adapter that has that line."
            ) from None

    def write(self, data: bytes) -> None:
        with self._failures():
            self._port.write(data)

    def read(self, timeout: float) -> bytes:
        with self._failures():
            data = b""
            if not self._sliced:
                self._port.timeout = timeout
                data = self._port.read(1)
            elif timeout >= _READ_SLICE:
                data = self._port.read(1)
            elif timeout > 0 and not self._waiting():
                time.sleep(min(timeout, 0.001))
            while len(data) < _READ_LIMIT and (waiting := self._waiting()):
                data += self._port.read(waiting)
            return data

    def close(self) -> None:
        self._port.close()

    def _waiting(self) -> int:
        return int(self._port.in_waiting)  # type: ignore[attr-defined]

    @contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except serial.SerialTimeoutException:
            raise PortError(
                f"Port {self.name}: write timeout; the other end has stopped reading. Replug the adapter."
            ) from None
        except _FAILURES as error:
            raise PortError(f"Port {self.name} was lost ({error}). Check its cable and adapter.") from None


def open_serial_port(name: str, line: LineFormat) -> PyserialPort:
    """Open a device name or a pyserial URL for this process alone."""
    try:
        port = serial.serial_for_url(name, do_not_open=True, timeout=_READ_SLICE, exclusive=True)
        port.baudrate = line.baudrate
        if not os.path.realpath(name).startswith("/dev/pts/"):  # a pty refuses parity
            port.bytesize, port.parity, port.stopbits = line.bytesize, line.parity, line.stopbits
        if not name.startswith("rfc2217:"):  # which refuses a write timeout and has its own
            port.write_timeout = _WRITE_TIMEOUT
        port.open()
    except _FAILURES as error:
        raise PortError(explain_open_failure(name, error)) from None
    return PyserialPort(port, name, line)


def explain_open_failure(name: str, error: Exception) -> str:
    code = getattr(error, "errno", None)
    # Windows reports a port in use as access denied.
    if code in (errno.EAGAIN, errno.EBUSY) or (sys.platform == "win32" and "PermissionError" in str(error)):
        return port_busy(name)
    if code == errno.EACCES:
        return f"Port {name}: permission denied. Add this user to the group that owns it (often dialout)."
    if code == errno.ENOENT or "FileNotFoundError" in str(error):
        return f"Port {name} does not exist. Plug it in; `pytest-devices doctor` lists the ports there are."
    return f"Port {name} cannot be opened ({error}). Check its name and its adapter."


def port_busy(name: str) -> str:
    return f"Port {name} is busy: another run or program has it open. Close that one first."
