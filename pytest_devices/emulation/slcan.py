"""An slcan (Lawicel) adapter in front of an emulated CAN bus, so that a pty or a TCP port can serve it."""

import math
import re

from pytest_devices.emulation.can_wire import FrameWire
from pytest_devices.ports.can.frame import Frame

_OK = b"\r"
_REFUSED = b"\a"
_KILOBITS = (10, 20, 50, 100, 125, 250, 500, 750, 1000, 83.3)
_BITRATES = {b"S%d" % code: round(kilobits * 1000) for code, kilobits in enumerate(_KILOBITS)}
_FIXED_ANSWERS = {b"": _OK, b"V": b"V1010\r", b"N": b"N0001\r", b"F": b"F00\r"}
_FRAME = re.compile(rb"([tr][0-7][0-9a-fA-F]{2}|[TR][01][0-9a-fA-F]{7})([0-8])((?:[0-9a-fA-F]{2})*)")
_LONGEST_LINE = 64
# Like a USB adapter, it passes frames on once a millisecond, which spares both ends most of their wake-ups.
_PACKET_SECONDS = 0.001


class SlcanAdapter:
    """A `ByteWire`. Like the real thing, it passes on no error frames."""

    def __init__(self, wire: FrameWire) -> None:
        self.baudrate: int | None = None
        self._wire = wire
        self._mode = b"C"
        self._partial = b""
        self._to_host = b""
        self._read_at = 0.0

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
            self._to_host += b"".join(_encode(frame) for frame in frames if not frame.error)

    def _obey(self, line: bytes, now: float) -> bytes:
        if line in (b"O", b"L", b"C"):
            self._mode = line
            return _OK
        if line in _BITRATES and self._mode == b"C":
            self._wire.bitrate = _BITRATES[line]
            return _OK
        if self._mode == b"O" and (frame := _decode(line)):
            self._wire.write(frame, now)
            return b"Z\r" if frame.extended else b"z\r"
        return _FIXED_ANSWERS.get(line, _REFUSED)


def _decode(line: bytes) -> Frame | None:
    if not (match := _FRAME.fullmatch(line)):
        return None
    remote, data = line[:1] in b"rR", bytes.fromhex(match[3].decode())
    if len(data) != (0 if remote else int(match[2])):
        return None
    return Frame(int(match[1][1:], 16), data, remote, extended=line[:1].isupper())


def _encode(frame: Frame) -> bytes:
    letter = "r" if frame.remote else "t"
    head = f"{letter.upper()}{frame.id:08X}" if frame.extended else f"{letter}{frame.id:03X}"
    return f"{head}{len(frame.data)}{frame.data.hex().upper()}\r".encode()
