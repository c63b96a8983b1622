"""Deletes or archives old run folders. A folder goes only if the database has its record."""

import contextlib
import itertools
import os
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import Enum
from pathlib import Path

from pytest_devices._common.atomic import make_folder, replacing, sync_folder
from pytest_devices._common.files import delete_folder, discard, rename
from pytest_devices._common.system import long_path
from pytest_devices.errors import ConfigError, RecordError
from pytest_devices.records.run_folder import STARTED_FORMAT, run_folders
from pytest_devices.records.run_json import disk_error, read_run_json
from pytest_devices.station.file import StationFile
from pytest_devices.store.database import Database
from pytest_devices.store.finding import run_of_folder
from pytest_devices.store.locks import FileLock
from pytest_devices.store.queries import RunFilter, summaries

#: A folder gets this prefix first, so that none is ever seen half deleted.
_GOING = ".pruned-"
_LOCK = ".pruning.lock"
_CENTURY = 36_500


class Kept(Enum):
    UNRECORDED = "the database does not have their records"
    FOREIGN = "they are another station's"
    UNREADABLE = "a part of them cannot be read"
    OCCUPIED = "they hold a link, a database or the archive"


@dataclass(frozen=True)
class Pruner:
    database: Database
    reports: Path
    days: int
    #: Only this station's runs, since several may share a reports folder.
    station: str | None = None
    archive: Path | None = None

    def old_folders(self, names: list[str] | None = None) -> Iterator[tuple[Path, Kept | None]]:
        """Oldest first, each with the reason to keep it, if there is one."""
        cutoff = f"{datetime.now() - timedelta(min(self.days, _CENTURY)):{STARTED_FORMAT}}"
        for name in run_folders(self.reports) if names is None else names:
            if name[: len(cutoff)] <= cutoff:
                yield self.reports / name, self._why_keep(self.reports / name)

    @contextlib.contextmanager
    def alone(self) -> Iterator[bool]:
        """Whether nobody else is pruning this folder. If so, finishes what an earlier try began."""
        lock = FileLock(self.reports / _LOCK)
        if not lock.acquire(timeout=0):
            yield False
            return
        try:
            for left in self.reports.glob(f"{_GOING}*"):
                with contextlib.suppress(OSError):
                    delete_folder(left)
            yield True
        finally:
            lock.discard()

    def remove(self, folder: Path) -> None:
        copy, going = None, folder.with_name(_GOING + folder.name)
        if self.archive:
            try:
                copy = _archive(folder, self.archive / f"{folder.name[:4]}-{folder.name[4:6]}")
            except OSError as error:
                raise disk_error(f"archive {folder} in {self.archive}", error) from None
        try:
            rename(folder, going)
            copy = None
            delete_folder(going)
        except OSError as error:
            if copy:  # The folder is untouched, and a station would add another copy after every unit.
                discard(copy)
            raise ConfigError(
                f"Cannot delete {folder}: {error.strerror}. Close what has it open, or fix its rights."
            ) from None

    def _why_keep(self, folder: Path) -> Kept | None:
        try:
            record = read_run_json(folder)
        except RecordError:
            run = run_of_folder(self.database, folder.name)
        else:
            if self.station not in (None, record.station):
                return Kept.FOREIGN
            run = next(summaries(self.database, RunFilter(id=record.id, outcome=record.outcome)), None)
        if run is None:
            return Kept.UNRECORDED
        if self.station not in (None, run.station):
            return Kept.FOREIGN
        try:
            return Kept.OCCUPIED if self._is_occupied(folder) else None
        except RecordError:
            return Kept.UNREADABLE

    def _is_occupied(self, folder: Path) -> bool:
        ours = [self.archive, None if self.database.remote else Path(self.database.name)]
        if any(each and each.resolve().is_relative_to(folder.resolve()) for each in ours):
            return True
        return any(path.is_symlink() or path.name == ".pytest-devices" for path in _contents(folder))


def archive_of(station: StationFile) -> Path | None:
    named = station.document.station.archive_reports
    return long_path(station.locate(named)) if named else None


def size_of(folder: Path) -> int:
    return sum(path.stat().st_size for path in _contents(folder) if path.is_file())


def _contents(folder: Path) -> list[Path]:
    """Unlike `rglob`, it does not pass over a folder that cannot be read."""

    def fail(error: OSError) -> None:
        raise disk_error(f"read {error.filename}", error)

    walk = os.walk(folder, onerror=fail)
    return sorted(Path(root, name) for root, folders, files in walk for name in (*folders, *files))


def _archive(folder: Path, month: Path) -> Path:
    """The copy is checked and safe on its disk when this returns. It replaces no earlier one."""
    make_folder(month)
    names = (f"{folder.name}{f'-{count}' if count > 1 else ''}.zip" for count in itertools.count(1))
    target = next(month / name for name in names if not (month / name).exists())
    with replacing(target) as file:
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
            for path in filter(Path.is_file, _contents(folder)):
                archive.write(path, path.relative_to(folder.parent))
        with zipfile.ZipFile(file) as archive:
            if archive.testzip() is not None:
                raise RecordError(f"{target} does not read back as it was written. Check its disk.")
    sync_folder(month)
    return target
