"""Records that are safe on the station's disk and not yet in the database."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path

from pytest_devices._common.atomic import write_atomically
from pytest_devices._common.files import delete, discard
from pytest_devices.records.model import RunRecord
from pytest_devices.records.run_json import RUN_JSON
from pytest_devices.store import damage
from pytest_devices.store.database import Database
from pytest_devices.store.locks import FileLock, locked
from pytest_devices.store.saving import save_run
from pytest_devices.store.state import State

#: A file that was set aside before is tried at each start, so not against years of run folders.
_SEARCHED_AGAIN = 200


class Spool:
    """A file is deleted only once the database has its run, and the database takes each id once.

    Its first line is the run's folder, and the rest is its run.json.
    """

    def __init__(self, state: State) -> None:
        self._state = state
        self._folder = state.folder / "spool"

    def waiting(self) -> list[Path]:
        return sorted(self._folder.glob("*.run"))

    def records(self) -> Iterator[RunRecord]:
        for path in self.waiting():
            with contextlib.suppress(FileNotFoundError):
                if record := damage.record_in(_read(path)[1], path):
                    yield record

    def add(self, record: RunRecord, folder: Path, document: bytes) -> bytes:
        """Returns the document that now waits, which is the earlier one if the run was here already."""
        path = self._folder / f"{damage.key_of(record.id)}.run"
        with self._state.writing("spool"):
            with contextlib.suppress(FileNotFoundError):
                earlier = _read(path)[1]
                if damage.record_in(earlier, path):
                    return earlier
                damage.set_aside(path)
            try:
                write_atomically(path, json.dumps(str(folder)).encode() + b"\n" + document)
            except OSError:
                discard(path)
                raise
        return document

    def send(self, database: Database) -> None:
        if damaged := self._send_waiting(database):
            self.recover(damaged, everywhere=True)
            self._send_waiting(database)

    def recover(self, damaged: list[Path], *, everywhere: bool) -> None:
        """Spool the runs of damaged files again, from their run.json."""
        if not damaged:
            return
        with self._state.writing("spool"), locked(self._folder / "recovery.lock"):
            lost = [path for path in damaged if path.exists() and not self._recover_by_first_line(path)]
            newest = None if everywhere else _SEARCHED_AGAIN
            for path, folder in damage.search(lost, self._state.reports_folders(), newest):
                self._recover_from(path, folder, _run_json_in(folder))

    def _recover_by_first_line(self, path: Path) -> bool:
        folder, document = _read(path)
        # It is whole if it was set aside by a release too old to read it.
        return folder is not None and (
            self._recover_from(path, folder, document)
            or self._recover_from(path, folder, _run_json_in(folder))
        )

    def _recover_from(self, path: Path, folder: Path, document: bytes) -> bool:
        if record := damage.record_in(document, path):
            self.add(record, folder, document)
            damage.set_aside(path, damage.RECOVERED)
        return record is not None

    def _send_waiting(self, database: Database) -> list[Path]:
        """Returns the files that were set aside instead."""
        damaged = []
        for path in self.waiting():
            # Each slot sends what no other is sending.
            lock = FileLock(path.with_suffix(".lock"))
            with self._state.writing("spool"):
                if lock.acquire(timeout=0):
                    try:
                        if not _send(path, database):
                            damaged.append(damage.set_aside(path))
                    finally:
                        lock.discard()
        return damaged


def _send(path: Path, database: Database) -> bool:
    try:
        folder, document = _read(path)
    except FileNotFoundError:  # another slot has sent it
        return True
    if folder is None or not (record := damage.record_in(document, path)):
        return False
    with database.writing(exclusive=False) as connection:
        save_run(connection, record, folder, document)
    delete(path)
    return True


def _read(path: Path) -> tuple[Path | None, bytes]:
    head, _, document = path.read_bytes().partition(b"\n")
    try:
        return Path(json.loads(head)), document.rstrip(b"\0")
    except damage.UNREADABLE:
        return None, document.rstrip(b"\0")


def _run_json_in(folder: Path) -> bytes:
    try:
        return (folder / RUN_JSON).read_bytes()
    except (OSError, ValueError):
        return b""
