"""What a profile needs that the wire trace does not show: steps, sleeps, silences and the links' speeds."""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO

from pytest_devices._common.quick_json import json_line

TIMING = "timing.jsonl"
TIMING_FORMAT = 1
_SCHEDULER = Path("/proc/self/schedstat")


class TimingLog:
    """It is no evidence, so it is buffered and never synced, and no failure to write it touches the run."""

    def __init__(self, folder: Path | None) -> None:
        self._file: BinaryIO | None = None
        self._scheduler: BinaryIO | None = None
        self._writing = threading.RLock()
        if folder:
            with contextlib.suppress(OSError):
                self._file = (folder / TIMING).open("wb")
                self._scheduler = _SCHEDULER.open("rb", 0) if sys.platform == "linux" else None
            self.add({"kind": "start", "format": TIMING_FORMAT})

    def add(self, mark: Mapping[str, object]) -> None:
        with self._writing, contextlib.suppress(OSError):
            if self._file:
                self._file.write(json_line(mark) + b"\n")

    def busy_seconds(self) -> float:
        """CPU time so far. Linux also tells the time spent queueing for a CPU, which is no sleep either."""
        queued = 0.0
        if sys.platform == "linux" and (scheduler := self._scheduler):
            with contextlib.suppress(OSError, LookupError, ValueError):
                queued = int(os.pread(scheduler.fileno(), 100, 0).split()[1]) / 1e9
        return time.process_time() + queued

    def close(self) -> None:
        with self._writing, contextlib.suppress(OSError):
            file, self._file = self._file, None
            if self._scheduler:
                self._scheduler.close()
            if file:
                file.close()
