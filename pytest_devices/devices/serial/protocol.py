"""Finds lines of text, or a count of bytes. No I/O."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

from pytest_devices.errors import InvalidValueError
from pytest_devices.ports.serial.link import Found

_LINE_END = re.compile(rb"\r\n|[\r\n]")
NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1a\x1c-\x1f\x7f\ufffd]")


@dataclass(frozen=True)
class Line:
    text: str
    is_prompt: bool = False

    def __str__(self) -> str:
        return self.text or "an empty line"

    @property
    def damaged(self) -> bool:
        """Tabs and the escapes of colours are text; other control codes and undecodable bytes are not."""
        return bool(_CONTROL.search(self.text))


@dataclass(frozen=True)
class Bytes:
    data: bytes

    def __str__(self) -> str:
        return f"{len(self.data)} bytes"


def find_line(buffer: bytes, encoding: str = "utf-8", prompt: bytes = b"") -> Found[Line] | None:
    """A line ends at CR, LF or both. A prompt at its start is a line by itself."""
    if prompt and buffer.startswith(prompt):
        return Found(0, len(prompt), Line(prompt.decode(encoding), is_prompt=True))
    if end := _LINE_END.search(buffer):
        return Found(0, end.end(), Line(buffer[: end.start()].decode(encoding, errors="replace")))
    return None


def find_bytes(count: int) -> Callable[[bytes], Found[Bytes] | None]:
    if not 1 <= count <= 65536:
        raise InvalidValueError(f"Cannot read {count} bytes. Ask for 1 to 65536 at a time.")
    return lambda buffer: Found(0, count, Bytes(buffer[:count])) if len(buffer) >= count else None


def parse_number(text: str) -> float | None:
    """Stricter than `float`, which also reads nan, inf and 1_0."""
    return float(text) if NUMBER.fullmatch(text.strip()) and math.isfinite(float(text)) else None


def late_seconds(timeout: float) -> float:
    """How long after its deadline a reply may still come, when nothing in it says what it answers."""
    return max(4 * timeout, 4.0)


def unfinished(data: bytes) -> bytes:
    """What follows the last line end."""
    return _LINE_END.split(data)[-1]


def encode_line(text: str, newline: str, encoding: str) -> bytes:
    """The message leaves the text out, as it may be a secret."""
    if "\r" in text or "\n" in text:
        raise InvalidValueError("A line cannot hold a line end. Send each line by itself.")
    try:
        return (text + newline).encode(encoding)
    except UnicodeEncodeError:
        raise InvalidValueError(f"The line has a character that {encoding} lacks. Remove it.") from None
