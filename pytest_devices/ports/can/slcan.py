"""python-can's slcan back end, made fit for a station.

Left alone it shares its port with other programs, makes two system calls for each byte, and after one
byte of noise never reads another frame.
"""

import contextlib
import re
import select
import sys
import time
from collections import deque

from can import Message
from can.interfaces.slcan import slcanBus

from pytest_devices.errors import PortError
from pytest_devices.ports.can.frame import MalformedLineError
from pytest_devices.ports.serial.port import LineFormat, SerialPort, explain_open_failure, open_serial_port

_LINE_END = re.compile(rb"[\r\n\a]")
_ACKNOWLEDGEMENTS = (b"", b"z", b"Z")
# Some adapters add four digits of time stamp.
_DATA = "|".join(f"{length}[0-9A-Fa-f]{{{2 * length}}}" for length in range(9))
_FRAME = re.compile(
    rf"(?:(?:t[0-7][0-9A-Fa-f]{{2}}|[Tx][01][0-9A-Fa-f]{{7}})(?:{_DATA})"
    rf"|(?:r[0-7][0-9A-Fa-f]{{2}}|R[01][0-9A-Fa-f]{{7}})[0-8])(?:[0-9A-Fa-f]{{4}})?\Z".encode()
)
_LONGEST_LINE = 256
_POLL_SECONDS = 0.001


class SlcanBus(slcanBus):
    def __init__(self, channel: str, bitrate: int) -> None:
        name = channel.partition("@")[0]
        self._lines: deque[bytes] = deque()
        self._partial = b""
        # The lock must be held before python-can writes to the adapter. Windows locks every open port.
        self._lock: SerialPort | None = None
        if sys.platform != "win32" and "://" not in name:
            self._lock = open_serial_port(name, LineFormat(115200))
        try:
            super().__init__(channel, bitrate=bitrate, sleep_after_open=0)
            self.serialPortOrig.timeout = 0
        except Exception as error:
            self._release()
            if isinstance(error.__cause__, OSError):
                raise PortError(explain_open_failure(name, error.__cause__)) from None
            if error.__cause__:
                raise error.__cause__ from None
            raise
        self._takes_write_timeout = not name.startswith("rfc2217:")

    def send(self, msg: Message, timeout: float | None = None) -> None:
        super().send(msg, timeout if self._takes_write_timeout else None)

    def shutdown(self) -> None:
        try:
            super().shutdown()
        finally:
            self._release()

    def _release(self) -> None:
        for port in (getattr(self, "serialPortOrig", None), self._lock):
            if port:
                with contextlib.suppress(OSError):
                    port.close()

    def _write(self, string: str) -> None:
        # No flush: it has no timeout, so it would hang on an adapter that has stopped reading.
        self.serialPortOrig.write(string.encode() + b"\r")

    def _read(self, timeout: float | None) -> str | None:
        """The next line that holds a frame."""
        deadline = time.perf_counter() + (1.0 if timeout is None else timeout)
        while not self._lines:
            remaining = deadline - time.perf_counter()
            self._fill(max(remaining, 0.0))
            if remaining <= 0 and not self._lines:
                return None
        line = self._lines.popleft()
        if _FRAME.match(line):
            return line.decode()
        # Noise has no line end of its own, so a whole frame may follow it.
        if found := _FRAME.search(line):
            self._lines.appendleft(found[0])
            line = line[: found.start()]
        raise MalformedLineError(repr(line[:40])[1:])

    def _fill(self, timeout: float) -> None:
        port = self.serialPortOrig
        if timeout:
            try:
                select.select([port], [], [], timeout)
            except (OSError, ValueError):  # a Windows port has nothing to select on
                if not port.in_waiting:
                    time.sleep(min(timeout, _POLL_SECONDS))
        *lines, partial = _LINE_END.split(self._partial + port.read(4096))
        self._partial = partial[-_LONGEST_LINE:]
        self._lines.extend(line for line in lines if line not in _ACKNOWLEDGEMENTS)
