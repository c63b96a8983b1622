"""RTU, ASCII and TCP frames. They end by length and checksum, because adapters hide the silences. No I/O."""

import re
import struct
from collections.abc import Iterator
from typing import Protocol

from pytest_devices.modbus.crc import crc16, lrc
from pytest_devices.modbus.pdu import EXCEPTION_BIT, Reply, Request, reply_size, request_size
from pytest_devices.ports.serial.link import Found

LONGEST_PDU = 253
_ASCII_FRAME = re.compile(rb":((?:[0-9A-Fa-f]{2}){3,255})\r\n")
# The transaction's number, protocol 0, the count of the bytes that follow, and the unit.
_TCP_HEADER = struct.Struct(">HHHB")


class Framing(Protocol):
    def encode(self, slave: int, pdu: bytes, transaction: int = 0) -> bytes: ...

    def frame_size(self, pdu_size: int) -> int: ...

    def silence(self, baudrate: int, byte_time: float) -> float:
        """Seconds for which the wire must be silent before a frame."""

    def longest_pause(self, baudrate: int, byte_time: float) -> float:
        """Seconds of silence after which a slave drops an unfinished frame."""

    def find_request(self, buffer: bytes) -> Found[Request] | None: ...

    def find_reply(self, buffer: bytes, awaited: bytes = b"") -> Found[Reply] | None:
        """The first whole reply. `awaited` is how the wanted one begins, from its address on."""

    def explain(self, buffer: bytes) -> str:
        """What is wrong with bytes that hold no frame."""


class _Rtu:
    def encode(self, slave: int, pdu: bytes, transaction: int = 0) -> bytes:
        body = bytes([slave]) + pdu
        return body + crc16(body).to_bytes(2, "little")

    def frame_size(self, pdu_size: int) -> int:
        return pdu_size + 3

    def silence(self, baudrate: int, byte_time: float) -> float:
        return 3.5 * byte_time if baudrate <= 19200 else 0.00175

    longest_pause = silence

    def find_request(self, buffer: bytes) -> Found[Request] | None:
        if len(buffer) < 4:
            return None
        size = request_size(buffer[1:])
        # Only its checksum tells where a request for an unknown function ends.
        end = len(buffer) if size is None else size + 3
        if end > len(buffer) or crc16(buffer[:end]):
            return None
        return Found(0, end, Request(buffer[0], buffer[1 : end - 2]))

    def find_reply(self, buffer: bytes, awaited: bytes = b"") -> Found[Reply] | None:
        for start in range(len(buffer) - 4):
            size = reply_size(buffer[start + 1], buffer[start + 2])
            if size is None:
                continue
            end = start + size + 3
            if end <= len(buffer):
                if not crc16(buffer[start:end]):
                    return Found(start, end, Reply(buffer[start], buffer[start + 1 : end - 2]))
            elif awaited and buffer.startswith(awaited, start):
                return None  # the data of a reply that is still arriving may look like a frame
        return None

    def explain(self, buffer: bytes) -> str:
        if len(buffer) < 5:
            return "the frame is cut short"
        if not crc16(buffer):
            return f"wrong function or length: function {buffer[1] & ~EXCEPTION_BIT}, {len(buffer)} bytes"
        if (reply_size(buffer[1], buffer[2]) or 0) + 3 > len(buffer):
            return "bad checksum, or the frame is cut short"
        return "bad checksum"


class _Ascii:
    def encode(self, slave: int, pdu: bytes, transaction: int = 0) -> bytes:
        body = bytes([slave]) + pdu
        return f":{body.hex()}{lrc(body):02x}\r\n".upper().encode("ascii")

    def frame_size(self, pdu_size: int) -> int:
        return 2 * pdu_size + 7

    def silence(self, baudrate: int, byte_time: float) -> float:
        # The standard asks for none. This is just enough to hear that somebody is still sending.
        return 1.5 * byte_time

    def longest_pause(self, baudrate: int, byte_time: float) -> float:
        return 1.0

    def find_request(self, buffer: bytes) -> Found[Request] | None:
        for start, end, body in _ascii_frames(buffer):
            return Found(start, end, Request(body[0], body[1:]))
        return None

    def find_reply(self, buffer: bytes, awaited: bytes = b"") -> Found[Reply] | None:
        for start, end, body in _ascii_frames(buffer):
            return Found(start, end, Reply(body[0], body[1:]))
        return None

    def explain(self, buffer: bytes) -> str:
        return "bad checksum" if _ASCII_FRAME.search(buffer) else "no whole Modbus ASCII frame"


def _ascii_frames(buffer: bytes) -> Iterator[tuple[int, int, bytes]]:
    for match in _ASCII_FRAME.finditer(buffer):
        body = bytes.fromhex(match[1].decode("ascii"))
        if not lrc(body):
            yield match.start(), match.end(), body[:-1]


class _Tcp:
    def encode(self, slave: int, pdu: bytes, transaction: int = 0) -> bytes:
        return _TCP_HEADER.pack(transaction, 0, 1 + len(pdu), slave) + pdu

    def frame_size(self, pdu_size: int) -> int:
        return _TCP_HEADER.size + pdu_size

    def silence(self, baudrate: int, byte_time: float) -> float:
        return 0.0

    def longest_pause(self, baudrate: int, byte_time: float) -> float:
        return 1.0

    def find_request(self, buffer: bytes) -> Found[Request] | None:
        found = _tcp_frame(buffer, replies=False)
        return Found(found[0], found[1], Request(*found[2])) if found else None

    def find_reply(self, buffer: bytes, awaited: bytes = b"") -> Found[Reply] | None:
        found = _tcp_frame(buffer, replies=True)
        return Found(found[0], found[1], Reply(*found[2])) if found else None

    def explain(self, buffer: bytes) -> str:
        if len(buffer) > 4 and not crc16(buffer):
            return 'an RTU frame, so set framing = "rtu"'
        return "no whole Modbus TCP frame"


def _tcp_frame(buffer: bytes, *, replies: bool) -> tuple[int, int, tuple[int, bytes, int]] | None:
    """The first frame, with its unit, message and transaction. The rest of one that timed out is skipped."""
    for start in range(len(buffer) - _TCP_HEADER.size - replies):
        transaction, protocol, length, unit = _TCP_HEADER.unpack_from(buffer, start)
        body, size = start + _TCP_HEADER.size, length - 1
        if protocol or not 1 <= size <= LONGEST_PDU:
            continue
        if replies and reply_size(buffer[body], buffer[body + 1]) != size:
            continue
        if body + size > len(buffer):
            return None
        return start, body + size, (unit, buffer[body : body + size], transaction)
    return None


RTU: Framing = _Rtu()
ASCII: Framing = _Ascii()
TCP: Framing = _Tcp()
FRAMINGS = {"rtu": RTU, "ascii": ASCII, "tcp": TCP}
