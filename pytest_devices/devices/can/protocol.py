"""Frames as a station file writes them. No I/O."""

import re
from typing import Annotated

from pydantic import PlainValidator

from pytest_devices.ports.can.frame import Frame, check_sendable

_WRITTEN = re.compile(r"([0-9A-F]{3}|[0-9A-F]{8})#(R|(?:[0-9A-F]{2})*)")


def parse_frame(text: object) -> Frame:
    """As in can-utils: three hex digits of identifier, or eight if extended, then # and data or R."""
    found = _WRITTEN.fullmatch(re.sub(r"[\s.]", "", text).upper()) if isinstance(text, str) else None
    if not found:
        raise ValueError(
            f'{text!r} is not a frame. Write ID#DATA in hex, such as "123#01 FF", "18FF0001#01" or "123#R"'
        )
    remote = found[2] == "R"
    frame = Frame(int(found[1], 16), b"" if remote else bytes.fromhex(found[2]), remote, len(found[1]) == 8)
    check_sendable(frame)
    return frame


WrittenFrame = Annotated[Frame, PlainValidator(parse_frame)]
