"""Lines from a keyboard, a scanner or a pipe, each with the time at which it came."""

import contextlib
import os
import re
import threading
import time
from collections.abc import Callable
from typing import NamedTuple

from pytest_devices._common import system


class Typed(NamedTuple):
    #: None at the end of the input.
    text: str | None
    at: float


def listen(deliver: Callable[[Typed], None]) -> None:
    """Empty lines are dropped, as scanners send stray line ends."""
    threading.Thread(target=_read, args=(deliver,), daemon=True).start()


def _read(deliver: Callable[[Typed], None]) -> None:
    encoding, pending = os.device_encoding(0) or "utf-8-sig", b""
    # Not through sys.stdin, whose lock a waiting thread would hold when Python exits.
    with contextlib.suppress(OSError):
        while data := system.read_input():
            *lines, pending = re.split(rb"[\r\n]", pending + data)
            for line in filter(bytes.strip, lines):
                deliver(Typed(line.decode(encoding, errors="replace").strip(), time.monotonic()))
    if pending.strip():
        deliver(Typed(pending.decode(encoding, errors="replace").strip(), time.monotonic()))
    deliver(Typed(None, time.monotonic()))
