"""Text for an operator's terminal."""

import re
from pathlib import Path

from pytest_devices._common import system

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """A device's text must not move the cursor or change colours."""
    return _CONTROLS.sub(lambda found: f"\\x{ord(found[0]):02x}", text)


def visible(value: object) -> object:
    """A template's value, as HTML and XML cannot hold control characters. Markup and numbers stay."""
    return printable(value) if type(value) is str and not value.isprintable() else value


def from_here(path: Path) -> Path:
    path = system.plain_path(path)
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
