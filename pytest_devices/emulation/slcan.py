"""An slcan (Lawicel) adapter in front of an emulated CAN bus, so that a pty or a TCP port can serve it."""

import math

from pytest_devices.emulation.can_wire import CanWire
from pytest_devices.ports.can import slcan_lines as slcan

_BITRATES = {code: rate for rate, code in slcan.BITRATES.items()}
_DATA_BITRATES = {code: rate for rate, code in slcan.DATA_BITRATES.items()}
_FIXED_ANSWERS = {b"": slcan.OK, b"V": b"V1010\r", b"N": b"N0001\r"}
_ERROR_PASSIVE = 0xA4
_SEND_QUEUE = 32
_LONGEST_LINE = 160
# Like a USB adapter, it passes frames on once a millisecond, which spares both ends most of their wake-ups.
_PACKET_SECONDS = 0.001


class SlcanAdapter:
    """A `ByteWire`. Like the real thing, it passes on no error frames."""

    def __init__(self, wire: CanWire) -> None:
        self.baudrate: int | None = None
        self._wire = wire
        self._mode = b"C"
        self._partial = b""
        self._to_host = b""
        self._read_at = 0.0
        self._status = 0

    def write(self, data: bytes, now: float) -> None:
        self._collect(now)
        *lines, partial = (self._partial + data).split(b"\r")
        self._partial = partial[-_LONGEST_LINE:]
        for line in lines:
            self._to_host += self._obey(line.strip(b"\n"), now)

    def read(self, now: float) -> bytes:
        self._collect(now)
        self._read_at = now
        arrived, self._to_host = self._to_host, b""
        return arrived

    def next_at(self) -> float:
        if self._to_host:
            return self._read_at
        at = self._wire.next_at()
        return at if at == math.inf else max(at, self._read_at + _PACKET_SECONDS)

    def _collect(self, now: float) -> None:
        frames = self._wire.read(now)
        if self._mode != b"C":
            switch = self._wire.data_bitrate is not None
            lines = (slcan.encode(frame, switch_speed=switch) for frame in frames if not frame.error)
            self._to_host += b"".join(line + b"\r" for line in lines)

    def _obey(self, line: bytes, now: float) -> bytes:
        if line in (b"O", b"L", b"C"):
            self._mode, self._status = line, 0
        elif line in _BITRATES and self._mode == b"C":
            self._wire.bitrate = _BITRATES[line]
        elif line in _DATA_BITRATES and self._mode == b"C":
            self._wire.data_bitrate = _DATA_BITRATES[line]
        elif line == b"F":
            status, self._status = self._status, 0
            return b"F%02X\r" % status
        elif self._mode == b"O" and (frame := slcan.decode(line)) and self._wire.unsent < _SEND_QUEUE:
            self._wire.write(frame, now)
            self._status = 0 if self._wire.is_acknowledged else _ERROR_PASSIVE
            return b"Z\r" if frame.extended else b"z\r"
        else:
            return _FIXED_ANSWERS.get(line, slcan.REFUSED)
        return slcan.OK
