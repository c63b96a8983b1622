"""Frames as a station file writes them. No I/O."""

import re
from typing import Annotated

from pydantic import PlainValidator

from pytest_devices.ports.can.frame import Frame, check_sendable

_WRITTEN = re.compile(r"([0-9A-F]{3}|[0-9A-F]{8})#(R|(?:#[0-9A-F])?(?:[0-9A-F]{2})*)")


def parse_frame(text: object) -> Frame:
    """As in can-utils: three hex digits of identifier, or eight if extended, then # and data or R.

    An FD frame has ## and a digit of flags, which is ignored: `data_bitrate` decides on the speed.
    """
    found = _WRITTEN.fullmatch(re.sub(r"[\s.]", "", text).upper()) if isinstance(text, str) else None
    if not found:
        raise ValueError(
            f'{text!r} is not a frame. Write ID#DATA in hex, such as "123#01 FF", "18FF0001#01" or "123#R", '
            'or for CAN FD "123##1 01 FF"'
        )
    remote, fd = found[2] == "R", found[2].startswith("#")
    data = b"" if remote else bytes.fromhex(found[2][2 * fd :])
    frame = Frame(int(found[1], 16), data, remote, len(found[1]) == 8, fd=fd)
    check_sendable(frame)
    return frame


WrittenFrame = Annotated[Frame, PlainValidator(parse_frame)]
