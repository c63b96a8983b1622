"""Writes that survive a power cut, and leave the old file or the new one, never a part.

A file is safe once its content has been synced, and also each folder on the way to it.
"""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from pytest_devices._common.files import discard, rename
from pytest_devices._common.system import sync_folder as sync_folder


def write_atomically(path: Path, data: bytes) -> None:
    with replacing(path) as file:
        file.write(data)
    sync_folder(path.parent)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Until its folder has been synced, a power cut can bring back the old file."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("w+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        rename(partial, path)
    finally:
        discard(partial)


def sync_file(path: Path) -> None:
    """For a file that is closed. One that is missing, or that Windows lets nobody write, is passed over."""
    with contextlib.suppress(FileNotFoundError, PermissionError), path.open("r+b", buffering=0) as file:
        os.fsync(file.fileno())


def make_folder(folder: Path) -> None:
    """With any parents that it lacks."""
    if not folder.is_dir():
        folder.mkdir(parents=True, exist_ok=True)
        sync_parents(folder)


def sync_parents(path: Path) -> None:
    for parent in path.absolute().parents:
        # Those far above may be read-only, or not ours to open.
        with contextlib.suppress(OSError):
            sync_folder(parent)
