"""Writes that leave the old file or the new one, never a part."""

import os
from pathlib import Path

from pytest_devices._common.files import discard, rename
from pytest_devices._common.system import sync_folder as sync_folder


def write_atomically(path: Path, data: bytes) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        rename(partial, path)
    finally:
        discard(partial)
    sync_folder(path.parent)
