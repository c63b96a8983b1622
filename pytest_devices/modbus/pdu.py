"""Modbus messages without their framing: a function code and its data. No I/O."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

from pytest_devices.errors import InvalidValueError, NoReplyError, RefusedError, StationError

READ_COILS = 1
READ_DISCRETE_INPUTS = 2
READ_HOLDING_REGISTERS = 3
READ_INPUT_REGISTERS = 4
WRITE_COIL = 5
WRITE_REGISTER = 6
WRITE_COILS = 15
WRITE_REGISTERS = 16
REPORT_SLAVE_ID = 17
MASK_WRITE_REGISTER = 22
READ_WRITE_REGISTERS = 23

ILLEGAL_FUNCTION = 1
ILLEGAL_ADDRESS = 2
ILLEGAL_VALUE = 3
DEVICE_FAILURE = 4
DEVICE_BUSY = 6
NO_GATEWAY_PATH = 10
NO_REPLY_BEHIND_GATEWAY = 11

BROADCAST = 0
EXCEPTION_BIT = 0x80
COIL_ON = 0xFF00
READS = (READ_COILS, READ_DISCRETE_INPUTS, READ_HOLDING_REGISTERS, READ_INPUT_REGISTERS)
#: The most that one request may read, and write.
READ_LIMITS = {1: 2000, 2: 2000, 3: 125, 4: 125, 23: 125}
WRITE_LIMITS = {15: 1968, 16: 123, 23: 121}

FUNCTION_NAMES = {
    1: "read coils",
    2: "read discrete inputs",
    3: "read holding registers",
    4: "read input registers",
    5: "write coil",
    6: "write register",
    15: "write coils",
    16: "write registers",
    17: "report slave ID",
    22: "mask write register",
    23: "read and write registers",
}
_EXCEPTION_NAMES = {
    1: "illegal function",
    2: "illegal data address",
    3: "illegal data value",
    4: "device failure",
    5: "accepted, but not finished",
    6: "device busy",
    8: "memory parity error",
    10: "gateway path unavailable",
    11: "no reply behind the gateway",
}
# A function's messages have a fixed size, or else a byte count at a fixed place.
_REQUEST_SIZES = {1: 5, 2: 5, 3: 5, 4: 5, 5: 5, 6: 5, 17: 1, 22: 7}
_REQUEST_COUNT_AT = {15: 5, 16: 5, 23: 9}
_REPLY_SIZES = {5: 5, 6: 5, 15: 5, 16: 5, 22: 7}
_COUNTED_REPLIES = frozenset({1, 2, 3, 4, 17, 23})


class ModbusExceptionError(RefusedError):
    """The slave answered with a Modbus exception, whose number is `code`."""

    def __init__(self, message: str, code: int = 0) -> None:
        super().__init__(message)
        self.code = code


class GatewayError(ModbusExceptionError):
    """A gateway answered in the slave's place, so nothing shows that the slave is there."""


class NoGatewayPathError(GatewayError, StationError):
    """The request never reached the slave, which is therefore not to blame."""


class NoReplyBehindGatewayError(GatewayError, NoReplyError):
    """As good as silence: the request may have taken effect, and is repeated if that is safe."""


@dataclass(frozen=True)
class Request:
    slave: int
    pdu: bytes
    #: Only TCP numbers its messages.
    transaction: int = 0

    def __str__(self) -> str:
        target = f"slave {self.slave}" if self.slave else "all slaves"
        return f"{_describe_request(self.pdu)} ({target})"


@dataclass(frozen=True)
class Reply:
    slave: int
    pdu: bytes
    transaction: int = 0

    def __str__(self) -> str:
        return f"{_describe_reply(self.pdu)} from slave {self.slave}"


def refusal(link: object, request: Request, reply: Reply) -> ModbusExceptionError:
    """The error for a reply that is an exception."""
    code = reply.pdu[1]
    if code == NO_GATEWAY_PATH:
        return NoGatewayPathError(
            f"{link}: the gateway has no path for {request} (Modbus exception 10). "
            f"Check that the gateway routes address {request.slave}, and is not overloaded.",
            code,
        )
    if code == NO_REPLY_BEHIND_GATEWAY:
        return NoReplyBehindGatewayError(
            f"{link}: the gateway got no reply to {request} (Modbus exception 11). "
            "Check the unit's power, address and cable, and the gateway's baud rate and timeout.",
            code,
        )
    return ModbusExceptionError(f"{link}: {request} was refused: {reply}.", code)


def read(function: int, start: int, count: int) -> bytes:
    _check_span(start, count, READ_LIMITS[function])
    return struct.pack(">BHH", function, start, count)


def write_coil(coil: int, on: bool) -> bytes:
    _check_span(coil, 1, 1)
    _check_bits([on])
    return struct.pack(">BHH", WRITE_COIL, coil, COIL_ON if on else 0)


def write_register(register: int, value: int) -> bytes:
    _check_span(register, 1, 1)
    return struct.pack(">BH", WRITE_REGISTER, register) + pack_words([value])


def write_coils(start: int, values: Sequence[bool]) -> bytes:
    _check_span(start, len(values), WRITE_LIMITS[WRITE_COILS])
    _check_bits(values)
    return struct.pack(">BHH", WRITE_COILS, start, len(values)) + counted(pack_bits(values))


def write_registers(start: int, values: Sequence[int]) -> bytes:
    _check_span(start, len(values), WRITE_LIMITS[WRITE_REGISTERS])
    return struct.pack(">BHH", WRITE_REGISTERS, start, len(values)) + counted(pack_words(values))


def mask_write_register(register: int, and_mask: int, or_mask: int) -> bytes:
    _check_span(register, 1, 1)
    return struct.pack(">BH", MASK_WRITE_REGISTER, register) + pack_words([and_mask, or_mask])


def read_write_registers(read_start: int, count: int, write_start: int, values: Sequence[int]) -> bytes:
    _check_span(write_start, len(values), WRITE_LIMITS[READ_WRITE_REGISTERS])
    head = read(READ_WRITE_REGISTERS, read_start, count) + struct.pack(">HH", write_start, len(values))
    return head + counted(pack_words(values))


def counted(data: bytes) -> bytes:
    return bytes([len(data)]) + data


def pack_bits(bits: Sequence[int]) -> bytes:
    return sum(1 << place for place, bit in enumerate(bits) if bit).to_bytes((len(bits) + 7) // 8, "little")


def unpack_bits(data: bytes, count: int) -> list[bool]:
    return [bool(data[place // 8] >> place % 8 & 1) for place in range(count)]


def pack_words(words: Sequence[int]) -> bytes:
    for word in words:
        check_range("A register's value", word, 0, 0xFFFF)
    return struct.pack(f">{len(words)}H", *words)


def unpack_words(data: bytes) -> list[int]:
    return list(struct.unpack_from(f">{len(data) // 2}H", data))


def check_range(what: str, value: object, low: int, high: int) -> None:
    if not isinstance(value, int) or isinstance(value, bool) or not low <= value <= high:
        raise InvalidValueError(f"{what} must be a whole number from {low} to {high}, not {value!r}.")


def request_size(start: bytes) -> int | None:
    """The size of the request that begins so; more than is there if it is too soon to tell."""
    at = _REQUEST_COUNT_AT.get(start[0])
    if at is None:
        return _REQUEST_SIZES.get(start[0])
    return at + 1 + (start[at] if len(start) > at else 0)


def reply_size(function: int, second_byte: int) -> int | None:
    """The size of the reply that begins with these two bytes."""
    if function in _COUNTED_REPLIES:
        return 2 + second_byte
    return 2 if function & EXCEPTION_BIT else _REPLY_SIZES.get(function)


def expected_reply(request: bytes) -> tuple[bytes, int | None]:
    """How a normal reply to `request` must begin, and its size if that is known."""
    function = request[0]
    if function in READ_LIMITS:
        count = request[3] << 8 | request[4]
        size = (count + 7) // 8 if function <= READ_DISCRETE_INPUTS else 2 * count
        return bytes([function, size]), 2 + size
    if function in _REPLY_SIZES:
        return request[: _REPLY_SIZES[function]], _REPLY_SIZES[function]
    return request[:1], None


def mismatch(request: bytes, reply: bytes) -> str | None:
    """Why `reply` does not answer `request`; None if it does, if only with an exception."""
    function = reply[0] & ~EXCEPTION_BIT
    if function != request[0]:
        return f"wrong function: {function}, not {request[0]}"
    if len(reply) < 2 or len(reply) != reply_size(reply[0], reply[1]):
        return "wrong length for its function"
    start, _ = expected_reply(request)
    if reply[0] & EXCEPTION_BIT or reply.startswith(start):
        return None
    if function in READ_LIMITS:
        kind = "bit" if function <= READ_DISCRETE_INPUTS else "register"
        return f"wrong {kind} count: {reply[1]} bytes of data, not {start[1]}"
    return f"it confirms another write ({_describe_reply(reply)})"


def _check_span(start: int, count: int, limit: int) -> None:
    check_range("A Modbus register or coil address", start, 0, 0xFFFF)
    check_range(f"The count of a request that starts at {start}", count, 1, min(limit, 0x10000 - start))


def _check_bits(values: Sequence[object]) -> None:
    for value in values:
        if value not in (False, True):
            raise InvalidValueError(f"A coil's value must be True or False, not {value!r}.")


def _span(start: int, count: int) -> str:
    return f"{start}-{start + count - 1}" if count > 1 else str(start)


def _describe_request(pdu: bytes) -> str:
    function = pdu[0]
    name = FUNCTION_NAMES.get(function, f"function {function}")
    if len(pdu) != request_size(pdu) or function == REPORT_SLAVE_ID:
        return f"{name} {pdu[1:].hex(' ')}".rstrip()
    start, second = struct.unpack_from(">HH", pdu, 1)
    if function in READS:
        return f"{name} {_span(start, second)}"
    if function == WRITE_COIL:
        return f"{name} {start} = { {COIL_ON: 'on', 0: 'off'}.get(second, second) }"
    if function == WRITE_REGISTER:
        return f"{name} {start} = {second}"
    if function == MASK_WRITE_REGISTER:
        return f"{name} {start}: AND 0x{second:04X}, OR 0x{pdu[5:].hex().upper()}"
    if function == READ_WRITE_REGISTERS:
        written = _span(*struct.unpack_from(">HH", pdu, 5))
        return f"write registers {written} = {unpack_words(pdu[10:])}, then read {_span(start, second)}"
    values = _bit_text(pdu[6:])[:second] if function == WRITE_COILS else unpack_words(pdu[6:])
    return f"{name} {_span(start, second)} = {values}"


def _describe_reply(pdu: bytes) -> str:
    function = pdu[0]
    if len(pdu) < 2 or len(pdu) != reply_size(function, pdu[1]):
        return f"function {function} {pdu[1:].hex(' ')}".rstrip()
    if function & EXCEPTION_BIT:
        return f"Modbus exception {pdu[1]} ({_EXCEPTION_NAMES.get(pdu[1], 'not a standard code')})"
    if function <= READ_DISCRETE_INPUTS:
        return f"bits {_bit_text(pdu[2:])}"
    if function in READ_LIMITS:
        return f"registers {unpack_words(pdu[2:])}"
    if function == REPORT_SLAVE_ID:
        return f"ID {pdu[2:].hex(' ')}"
    if function in WRITE_LIMITS:
        return f"done: {FUNCTION_NAMES[function]} {_span(*unpack_words(pdu[1:]))}"
    return f"done: {_describe_request(pdu)}"


def _bit_text(data: bytes) -> str:
    """The lowest address comes first."""
    return "".join(f"{byte:08b}"[::-1] for byte in data)
