"""Packets of the P900's diagnostics channel: bytes to messages and back, with no I/O."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cache

from pytest_devices.devices.p900.parameters import describe_values, name_of
from pytest_devices.errors import InvalidValueError, ProtocolError
from pytest_devices.modbus.crc import crc16

LOCAL = "00:00:00:00:00:00"
BROADCAST = "FF:FF:FF:FF:FF:FF"
#: The silence that ends a packet, in seconds.
GAP = 0.020
MAX_PAYLOAD = 244
BLOCK_SIZE = 128
MAX_BLOCKS = 2304
UPGRADE_DELAY = 10.0
RESET_DELAY = 5.0

RESPONSE_NEEDED = 0x02
ERROR = 0x08
DENIED = 0x10
_RESERVED = 0xFF ^ (RESPONSE_NEEDED | ERROR | DENIED)
# The size byte counts the address, the magic number, the control byte and the payload.
_HEADER = 9
_SIZES = range(_HEADER + 1, 255)


class Command(IntEnum):
    READ = 0
    WRITE = 4
    FUNCTION = 8
    LOCAL_FUNCTION = 0x0C


class Function(IntEnum):
    FLASH = 1
    CLEAR_STATISTICS = 2
    SAVE = 3
    RESET = 4
    RSSI_REPORT = 5
    HOP_PATTERN = 6


class Flash(IntEnum):
    BLOCK = 2
    CHECK_CRC = 3
    ARM = 4
    START = 5


LOGIN = bytes([Command.LOCAL_FUNCTION, 1, 0])
ARMING_KEY = (0x7117).to_bytes(2, "little")
BUSY_CODES = {Flash.BLOCK: 6, Flash.CHECK_CRC: 9, Flash.ARM: 0x0C, Flash.START: 0x0F}
WRONG_PASSWORD = 2
LOCKED_OUT = 0x16


@dataclass(frozen=True, repr=False)
class Packet:
    """A request or a reply. It never shows a login's payload."""

    address: str
    magic: int
    control: int
    payload: bytes

    @property
    def error(self) -> bool:
        return bool(self.control & ERROR)

    @property
    def denied(self) -> bool:
        return bool(self.control & DENIED)

    def __repr__(self) -> str:
        return f"<Packet {self}>"

    def __str__(self) -> str:
        return describe(self, request=bool(self.control & RESPONSE_NEEDED))


def encode(packet: Packet) -> bytes:
    size = _HEADER + len(packet.payload)
    if size not in _SIZES:
        raise InvalidValueError(f"A P900 payload holds 1 to 245 bytes, not {len(packet.payload)}.")
    body = bytes([size]) + bytes.fromhex(packet.address.replace(":", ""))
    body += packet.magic.to_bytes(2, "big") + bytes([packet.control]) + packet.payload
    return body + crc16(body).to_bytes(2, "big")


def decode(frame: bytes, *, check_crc: bool = True) -> Packet:
    if not frame or frame[0] not in _SIZES or len(frame) != frame_length(frame):
        raise ProtocolError("not a whole packet")
    if check_crc and not _crc_is_good(frame):
        raise ProtocolError("bad CRC")
    return Packet(frame[1:7].hex(":").upper(), int.from_bytes(frame[7:9], "big"), frame[9], frame[10:-2])


def frame_length(head: bytes) -> int:
    return head[0] + 3


def locate(buffer: bytes) -> tuple[int, int] | None:
    """The start and end of the first whole packet with a good CRC."""
    for start in range(len(buffer) - _SIZES.start - 2):
        end = start + buffer[start] + 3
        plausible = buffer[start] in _SIZES and end <= len(buffer) and not buffer[start + 9] & _RESERVED
        if plausible and _crc_is_good(buffer[start:end]):
            return start, end
    return None


def explain(buffer: bytes) -> str:
    """What is wrong with bytes that hold no packet."""
    if buffer[0] in _SIZES:
        return "a packet cut short" if len(buffer) < frame_length(buffer) else "bad CRC"
    return "no whole packet"


def _crc_is_good(frame: bytes) -> bool:
    return crc16(frame[:-2]) == int.from_bytes(frame[-2:], "big")


def describe(packet: Packet, *, request: bool) -> str:
    if request:
        target = {LOCAL: "", BROADCAST: " (broadcast)"}.get(packet.address, f" (to {packet.address})")
        return _describe_request(packet.payload) + target
    flags = ("access denied: " if packet.denied else "") + ("error: " if packet.error else "")
    return f"{flags}{_describe_reply(packet.payload)} (from {packet.address})"


def _describe_request(payload: bytes) -> str:
    command, body = payload[0], payload[1:]
    if command == Command.READ:
        return "read " + ", ".join(map(name_of, body))
    if command == Command.WRITE:
        return "write " + describe_values(body)
    if payload.startswith(bytes([Command.FUNCTION, Function.FLASH, Flash.BLOCK])):
        return f"flash block {int.from_bytes(payload[3:5], 'little')}"
    return _function_name(payload)


def _describe_reply(payload: bytes) -> str:
    command, body = payload[0], payload[1:]
    if command == Command.READ:
        return describe_values(body) or "read"
    if command == Command.WRITE:
        refused = (f"{name_of(each)} code {code}" for each, code in zip(body[::2], body[1::2], strict=False))
        return ", ".join(refused) or "write"
    if len(payload) in range(3, 6):
        return f"{_function_name(payload)}: code {payload[-1]}"
    return f"{_function_name(payload)}: {len(body)} bytes"


def _function_name(payload: bytes) -> str:
    if payload[0] == Command.LOCAL_FUNCTION:
        return "login"
    if payload[0] != Command.FUNCTION or len(payload) < 2:
        return f"command {payload[0]}"
    if payload[1] == Function.FLASH and len(payload) > 2:
        return "flash " + _words(Flash, payload[2])
    return _words(Function, payload[1])


@cache
def _words(kind: type[IntEnum], number: int) -> str:
    names = {member.value: member.name.lower().replace("_", " ") for member in kind}
    return names.get(number, f"function {number}")
