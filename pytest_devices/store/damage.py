"""A journal or spool file that cannot be read is set aside, and its run is looked for in the run folders."""

import contextlib
import hashlib
import json
import re
import time
from collections.abc import Iterator
from datetime import datetime
from itertools import islice
from pathlib import Path

from pytest_devices._common.files import rename
from pytest_devices.errors import RecordError
from pytest_devices.records.model import RunRecord
from pytest_devices.records.run_folder import run_folders
from pytest_devices.records.run_json import RUN_JSON, decode

DAMAGED, RECOVERED = ".damaged", ".recovered"
#: What reading a damaged record can raise.
UNREADABLE = (ValueError, TypeError, AttributeError, KeyError, OverflowError, RecursionError, RecordError)
_KEY_LENGTH = 24
_ID = re.compile(rb'"id": ("(?:[^"\\]|\\.)*")')


def key_of(run_id: str) -> str:
    """The start of the name of a run's journal and spool file, which outlives any damage to the content."""
    return hashlib.sha256(run_id.encode()).hexdigest()[:_KEY_LENGTH]


def set_aside(path: Path, suffix: str = DAMAGED) -> Path:
    aside = path.with_suffix(suffix)
    if aside.exists():
        aside = path.with_name(f"{path.stem}-{time.time_ns()}{suffix}")
    rename(path, aside)
    return aside


def record_in(document: bytes, path: Path) -> RunRecord | None:
    """The record, if it is whole and is that of the run after which `path` is named."""
    with contextlib.suppress(*UNREADABLE):
        record = decode(document)
        datetime.fromisoformat(record.started)
        if path.name.startswith(key_of(record.id)):
            return record
    return None


def search(paths: list[Path], roots: list[Path], newest: int | None) -> Iterator[tuple[Path, Path]]:
    """Each file with a run folder that seems to be its own. Reads only the start of each run.json."""
    wanted = {path.name[:_KEY_LENGTH] for path in paths}
    for root in roots:
        for name in islice(reversed(run_folders(root)), newest):
            if not wanted:
                return
            if (key := _key_in(root / name)) in wanted:
                wanted.remove(key)
                yield from ((path, root / name) for path in paths if path.name.startswith(key))


def _key_in(folder: Path) -> str:
    with contextlib.suppress(OSError, ValueError), (folder / RUN_JSON).open("rb") as file:
        if found := _ID.search(file.read(256)):
            return key_of(json.loads(found[1]))
    return ""
