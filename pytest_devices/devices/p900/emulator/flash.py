"""The upgrade system of an emulated modem. It trusts its host, so a careless one can brick it."""

import math
import re
import struct
import zlib

from pytest_devices.devices.p900.protocol import ARMING_KEY, BLOCK_SIZE, BUSY_CODES, MAX_BLOCKS, Flash
from pytest_devices.devices.p900.structures import Status

# A demo image is this mark, then the length and CRC-32 of the rest, which starts with its version.
_DEMO_MARK = b"P900DEMO"
_DEMO_HEADER = struct.Struct("<8sII")
_ARMED_SECONDS = 20.0
_WRONG_SIZE = {Flash.BLOCK: 5, Flash.CHECK_CRC: 8, Flash.ARM: 0x0A, Flash.START: 0x0D}
_SIZES = {Flash.BLOCK: 2 + BLOCK_SIZE, Flash.CHECK_CRC: 0, Flash.ARM: 2, Flash.START: 0}
_UNKNOWN_COMMAND = 10


def demo_image(version: str, size: int) -> bytes:
    """An image for the emulator alone, which can tell when any byte of it is damaged."""
    body = version.encode("ascii") + b"\0"
    body = (body + b"Not for a real modem. " * (size // 22))[: size - _DEMO_HEADER.size]
    return _DEMO_HEADER.pack(_DEMO_MARK, len(body), zlib.crc32(body)) + body


class EmulatedFlash:
    def __init__(self) -> None:
        self.blocks: dict[int, bytes] = {}
        #: Blocks beyond it are accepted, as the firmware knows only its own limit, and are not kept.
        self.capacity = MAX_BLOCKS
        self.check_seconds = 1.0
        self.armed_seconds = _ARMED_SECONDS
        self.always_busy = False
        #: The block that does not keep what is written to it.
        self.bad_block: int | None = None
        self._check_ends = -math.inf
        self._result = Status(0)
        self._armed_until = -math.inf

    def restart(self) -> None:
        self._check_ends = self._armed_until = -math.inf
        self._result = Status(0)

    @property
    def image(self) -> bytes:
        return b"".join(self.blocks[number] for number in sorted(self.blocks))

    def image_is_good(self) -> bool:
        """An image of unknown format is good if no block is missing or damaged."""
        if not self.blocks or max(self.blocks) >= len(self.blocks) or self.bad_block in self.blocks:
            return False
        image = self.image
        mark, length, crc = _DEMO_HEADER.unpack_from(image)
        return bool(mark != _DEMO_MARK or zlib.crc32(image[_DEMO_HEADER.size :][:length]) == crc)

    def version_in_image(self) -> str | None:
        found = re.search(rb"v\d\.\d\d[ -~]{0,60}", self.image)
        return found[0].decode("ascii") if found else None

    def status(self, now: float) -> Status:
        """A check's result stays until the next check, even after another upload."""
        return Status.CRC_IN_PROGRESS if now < self._check_ends else self._result

    def command(self, number: int, arguments: bytes, now: float, *, restarting: bool) -> int:
        """Carry out a flash command, and give its result code."""
        if number not in _SIZES:
            return _UNKNOWN_COMMAND
        command = Flash(number)
        if len(arguments) != _SIZES[command]:
            return _WRONG_SIZE[command]
        if self.always_busy or restarting or now < self._check_ends:
            return BUSY_CODES[command]
        match command:
            case Flash.BLOCK:
                return self._store(int.from_bytes(arguments[:2], "little"), arguments[2:])
            case Flash.CHECK_CRC:
                self._check_ends = now + self.check_seconds
                self._result = Status.CRC_DONE | (Status.CRC_GOOD if self.image_is_good() else 0)
            case Flash.ARM if arguments != ARMING_KEY:
                return 0x0B
            case Flash.ARM:
                self._armed_until = now + self.armed_seconds
            case Flash.START if now > self._armed_until:
                return 0x0E
        return 0

    def _store(self, number: int, data: bytes) -> int:
        if number >= MAX_BLOCKS:
            return 7
        if number >= self.capacity:
            self.bad_block, data = number, b"\xff" * BLOCK_SIZE
        if number == 0:
            self.blocks.clear()
        self.blocks[number] = bytes([data[0] ^ 1]) + data[1:] if number == self.bad_block else data
        return 0
