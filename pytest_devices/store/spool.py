"""Records that are safe on the station's disk and not yet in the database."""

import hashlib
import json
from pathlib import Path

from pytest_devices._common.atomic import write_atomically
from pytest_devices._common.files import delete, discard, rename
from pytest_devices.errors import RecordError
from pytest_devices.records.model import RunRecord
from pytest_devices.records.run_json import decode
from pytest_devices.store.database import Database
from pytest_devices.store.locks import FileLock
from pytest_devices.store.saving import save_run
from pytest_devices.store.state import State


class Spool:
    """A file is deleted only once the database has its run, and the database takes each id once."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._folder = state.folder / "spool"

    def waiting(self) -> list[Path]:
        return sorted(self._folder.glob("*.run"))

    def damaged(self) -> list[Path]:
        return sorted(self._folder.glob("*.damaged"))

    def add(self, record: RunRecord, folder: Path, document: bytes) -> None:
        path = self._folder / f"{hashlib.sha256(record.id.encode()).hexdigest()[:24]}.run"
        with self._state.writing("spool"):
            if path.exists():
                return
            try:
                write_atomically(path, json.dumps(str(folder)).encode() + b"\n" + document)
            except OSError:
                discard(path)
                raise

    def send(self, database: Database) -> None:
        if not self.waiting():
            return
        with self._state.writing("spool"):
            for path in self.waiting():
                # Each slot sends what no other is sending.
                lock = FileLock(path.with_suffix(".lock"))
                if lock.acquire(timeout=0):
                    try:
                        self._send(path, database)
                    finally:
                        lock.discard()

    def _send(self, path: Path, database: Database) -> None:
        try:
            head, _, document = path.read_bytes().partition(b"\n")
            record, folder = decode(document), Path(json.loads(head))
        except FileNotFoundError:
            return
        except (ValueError, TypeError, AttributeError, RecordError):
            rename(path, path.with_suffix(".damaged"))
            return
        with database.writing(exclusive=False) as connection:
            save_run(connection, record, folder, document)
        delete(path)
