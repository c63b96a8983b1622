"""Locks between the processes of one computer, which end with their process."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import filelock

from pytest_devices._common.files import discard
from pytest_devices.errors import RecordError


class FileLock:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = filelock.FileLock(path, thread_local=False)

    def acquire(self, timeout: float) -> bool:
        try:
            self._lock.acquire(timeout=timeout, poll_interval=0.005)
        except filelock.Timeout:
            return False
        return True

    def release(self) -> None:
        self._lock.release()

    def discard(self) -> None:
        """Release a lock that guards nothing any more."""
        self.release()
        discard(self._path)


@contextlib.contextmanager
def locked(path: Path, timeout: float = 60) -> Iterator[None]:
    lock = FileLock(path)
    if not lock.acquire(timeout):
        raise RecordError(f"Another run has held {path} for {timeout:g} s. End that run.")
    try:
        yield
    finally:
        lock.release()
