"""The flash upgrade. Arming an image that has not just passed its CRC check could brick the modem."""

from collections.abc import Callable
from itertools import zip_longest

from pytest_devices.devices.base import Progress
from pytest_devices.devices.p900 import protocol
from pytest_devices.devices.p900.channel import Channel
from pytest_devices.devices.p900.files import FirmwareImage
from pytest_devices.devices.p900.protocol import BLOCK_SIZE, Command, Flash, Function
from pytest_devices.devices.p900.session import Session, read_status
from pytest_devices.devices.p900.structures import Status
from pytest_devices.errors import InvalidValueError, RefusedError, UnitError

# Shorter than the 20 s for which an arming holds.
_BUSY_SECONDS = 15.0
_CHECK_SECONDS = 30.0
# The document gives a check "a few seconds". An earlier result may show for as long.
_STALE_SECONDS = 5.0
_POLL_SECONDS = 0.05
_CRC_BITS = Status.CRC_DONE | Status.CRC_IN_PROGRESS | Status.CRC_GOOD
_PASSED = Status.CRC_DONE | Status.CRC_GOOD
_REFUSALS = {
    7: "the block number is beyond the end of its flash",
    0x0B: "the arming value is wrong",
    0x0E: "it is not armed, or the arming has expired",
    **dict.fromkeys(protocol.BUSY_CODES.values(), f"it was still busy after {_BUSY_SECONDS:g} s"),
}


class Upgrade:
    def __init__(self, channel: Channel, session: Session) -> None:
        self._channel = channel
        self._session = session
        self._clock = channel.link.clock
        self._uploaded = self._passed = False

    def upload(self, image: FirmwareImage, progress: Progress | None) -> None:
        self._uploaded = self._passed = False
        payloads = [_block(image, number) for number in range(image.blocks)]
        for number, (payload, coming) in enumerate(zip_longest(payloads, payloads[1:])):
            self._channel.coming = coming
            self._command(Flash.BLOCK, payload, f"take block {number}")
            if progress:
                progress(number + 1, image.blocks)
        self._uploaded = True

    def check(self) -> bool:
        self._passed = False
        stale = bool(read_status(self._channel) & (Status.CRC_DONE | Status.CRC_IN_PROGRESS))
        self._command(Flash.CHECK_CRC, _payload(Flash.CHECK_CRC), "check the image")
        started = self._clock.now()
        while True:
            elapsed = self._clock.now() - started
            status = read_status(self._channel) & _CRC_BITS
            if Status.CRC_DONE not in status or Status.CRC_IN_PROGRESS in status:
                stale = False
            elif not stale or elapsed >= _STALE_SECONDS:
                self._passed = status == _PASSED
                return self._passed
            if elapsed >= _CHECK_SECONDS:
                raise UnitError(f"{self._channel}: the CRC check did not end within {_CHECK_SECONDS:g} s.")
            self._clock.sleep(_POLL_SECONDS)

    def arm(self) -> None:
        if not (self._uploaded and self._passed):
            raise InvalidValueError(
                f"{self._channel}: not arming without a checked image. "
                "Call upload(), then check_image(), and go on only if it is true."
            )
        if read_status(self._channel) & _CRC_BITS != _PASSED:
            raise UnitError(f"{self._channel}: not arming, as the modem no longer reports a good CRC.")
        self._command(Flash.ARM, _payload(Flash.ARM) + protocol.ARMING_KEY, "arm")

    def start(self) -> None:
        """Start the armed upgrade, and wait for the restart."""
        if not (self._uploaded and self._passed):
            raise InvalidValueError(
                f"{self._channel}: not starting without a checked image. Call arm() first."
            )
        self._uploaded = self._passed = False
        earliest = self._clock.now() + protocol.UPGRADE_DELAY
        self._until_not_busy(Flash.START, self._try_start, "start the upgrade")
        self._session.wait_for_restart(earliest, protocol.UPGRADE_DELAY)

    def _try_start(self) -> int:
        code = self._session.schedule(_payload(Flash.START), Status.UPGRADE_SCHEDULED)
        busy = code == protocol.BUSY_CODES[Flash.START]
        return 0 if busy and Status.UPGRADE_SCHEDULED in read_status(self._channel) else code

    def _command(self, command: Flash, payload: bytes, what: str) -> None:
        self._until_not_busy(command, lambda: self._channel.code_of(self._channel.ask(payload)), what)

    def _until_not_busy(self, command: Flash, attempt: Callable[[], int], what: str) -> None:
        deadline = self._clock.now() + _BUSY_SECONDS
        code = attempt()
        if code == protocol.BUSY_CODES[command]:
            self._channel.link.note_retry(f"The modem is too busy to {what}.")
        pause = 0.0
        while code == protocol.BUSY_CODES[command] and self._clock.now() < deadline:
            self._clock.sleep(pause)
            pause = min(pause + 0.01, 0.25)
            code = attempt()
        if code:
            reason = _REFUSALS.get(code, "it calls the request malformed")
            raise RefusedError(f"{self._channel}: the modem would not {what}: {reason} (code {code}).")


def _block(image: FirmwareImage, number: int) -> bytes:
    data = image.data[number * BLOCK_SIZE : (number + 1) * BLOCK_SIZE].ljust(BLOCK_SIZE, b"\xff")
    return _payload(Flash.BLOCK) + number.to_bytes(2, "little") + data


def _payload(command: Flash) -> bytes:
    return bytes([Command.FUNCTION, Function.FLASH, command])
