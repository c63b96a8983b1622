"""Reading from and writing to an operator's terminal, on any system."""

import os
import re
import select
import sys
import time
from pathlib import Path

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """A device's text must not move the cursor or change colours."""
    return _CONTROLS.sub(lambda found: f"\\x{ord(found[0]):02x}", text)


def from_here(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def discard_typeahead() -> None:
    """Drop what was typed or scanned before the prompt showed."""
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    elif sys.stdin.isatty():
        import termios

        termios.tcflush(sys.stdin, termios.TCIFLUSH)


def read_line(timeout: float | None) -> str | None:
    """A line from the keyboard, or None if the time runs out. Raises `EOFError` at the end of input."""
    deadline = None if timeout is None else time.monotonic() + timeout
    if sys.platform == "win32":
        import msvcrt

        while deadline is not None and not msvcrt.kbhit():
            if time.monotonic() >= deadline:
                return None
            time.sleep(0.02)
        return input()
    else:  # noqa: RET505, as mypy checks each branch on its own platform only
        # Byte by byte, since a buffered read would hide the next line from `select`.
        line = b""
        while not line.endswith(b"\n"):
            remaining = None if deadline is None else max(deadline - time.monotonic(), 0)
            if not select.select([sys.stdin], [], [], remaining)[0]:
                return None
            if not (byte := os.read(sys.stdin.fileno(), 1)):
                if not line:
                    raise EOFError
                break
            line += byte
        return line.decode(errors="replace").rstrip("\r\n")
