"""A run's folder: its name, and the evidence in it, which cannot be made again from the record."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from pytest_devices._common.atomic import sync_file, sync_folder
from pytest_devices.records.model import Step

TRACE = "trace.jsonl"
#: The local time of the run's start, its label, and the beginning of its id.
FOLDER_NAME = re.compile(r"(?P<started>\d{8}-\d{6})-[\w-]+-(?P<id>[0-9a-f]{8})", re.ASCII)
STARTED_FORMAT = "%Y%m%d-%H%M%S"


def run_folders(reports: Path) -> list[str]:
    """Their names, oldest first. A link is not one."""
    try:
        with os.scandir(reports) as entries:
            named = (each for each in entries if FOLDER_NAME.fullmatch(each.name))
            return sorted(each.name for each in named if each.is_dir(follow_symlinks=False))
    except (FileNotFoundError, NotADirectoryError):
        return []


def last_part(folder: str) -> str:
    """The name of a folder that may be on a computer of another kind."""
    return re.split(r"[\\/]", folder)[-1]


class EvidenceFiles:
    """Syncs each of a run's files once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._synced: set[Path] = set()

    def sync_attachments(self, steps: Iterable[Step]) -> None:
        for step in steps:
            for attachment in step.attachments:
                if (path := self._folder / attachment.path) not in self._synced:
                    sync_file(path)
                    self._synced.add(path)

    def sync_all(self, steps: Iterable[Step]) -> None:
        self.sync_attachments(steps)
        sync_file(self._folder / TRACE)
        # After the files, since a journalling file system then has nothing left to write for a folder.
        for folder in {path.parent for path in self._synced} | {self._folder, self._folder.parent}:
            if folder.is_dir():
                sync_folder(folder)
