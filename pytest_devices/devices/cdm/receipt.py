"""Proof of a serial number from a unit whose reply never leaves.

A reply is only queued, and the Laser and GSM styles begin by switching the UART off (10.13.3.1). So the
sentence that numbers such a unit on its own port tests what was stored, prints a mark if that is right, and
keeps the firmware busy while the mark goes out.
"""

from collections.abc import Callable

from pytest_devices.devices.cdm.channel import Channel
from pytest_devices.devices.cdm.flags import Style
from pytest_devices.devices.cdm.protocol import Line, find_line
from pytest_devices.devices.cdm.values import hexadecimal
from pytest_devices.ports.serial.link import Found

# Each `s?` is an EEPROM write of about 4 ms, after which the UART takes two more bytes. The mark, behind the
# end of the echo, needs three of them at 9600 baud. This many fit in a sentence with the longest number.
_PAUSES = 11
PAUSE_SECONDS = 0.005 * (_PAUSES + 1)
_LOWEST_BAUDRATE = 4800
# No banner, reply or sentence of the driver's has any of these, unless a text does.
_SIGNS = "!&()<>@[]^{|}"


def needs_receipt(channel: Channel, style: int) -> bool:
    """On the bus a fresh module sends its reply before it starts to run as its style."""
    return not channel.on_bus and style in (Style.LASER, Style.GSM)


def obstacle(channel: Channel, style: int) -> str | None:
    """Why a unit of this style could not prove its number on this wiring, if it could not."""
    if not needs_receipt(channel, style) or channel.link.baudrate >= _LOWEST_BAUDRATE:
        return None
    return (
        f"{channel.link}: at {channel.link.baudrate} baud a {Style(style).name.lower()} unit switches its "
        f"port off before it can prove its serial number. Use {_LOWEST_BAUDRATE} baud or more, "
        "or the bus adapter."
    )


class Receipt:
    """Making one tries its phrases on the fresh unit, and raises `ReplyError` if they do not work there."""

    def __init__(self, channel: Channel, style_test: str) -> None:
        self._style_test = style_test
        trial, self._mark = _marks(channel)
        request = channel.prepare([*self._printing(trial, "_"), "s?"])

        def rehearse() -> str:
            channel.send(request)
            channel.await_line(request, _judge_mark, channel.timeout, _finder(trial))
            reply = channel.await_line(request, request.mismatch, channel.timeout).reply
            assert reply
            return reply["s"]

        self._sequence = (hexadecimal(channel.link.retrying(rehearse)) - request.times_sent) % 256
        self.find = _finder(self._mark)

    def phrases(self, number: str) -> list[str]:
        """What follows the write. The last phrase puts back the count that the pauses moved on."""
        return [*self._printing(self._mark, number), *["s?"] * _PAUSES, f"s={self._sequence:02X}"]

    def _printing(self, mark: str, number: str) -> list[str]:
        # In two pieces, so that the echo of the sentence does not hold the mark.
        return [f"S~{number}", self._style_test, f"F1={mark[0]}", f"F1={mark[1:]}"]


def _marks(channel: Channel) -> tuple[str, str]:
    """Two that differ from each other and, most likely, from those of the unit before."""
    signs = channel.shuffled(_SIGNS)
    return "".join(signs[:3]), "".join(signs[3:6])


def _judge_mark(line: Line) -> str | None:
    return None if line.source == "mark" else "it comes with no mark"


def _finder(mark: str) -> Callable[[bytes], Found[Line] | None]:
    def find(buffer: bytes) -> Found[Line] | None:
        line, at = find_line(buffer), buffer.find(mark.encode())
        if at < 0 or (line and line.end <= at):
            return line
        return Found(at, at + len(mark), Line("mark", mark))

    return find
