"""What a station keeps on its own disk about one database."""

import contextlib
import copy
import hashlib
import json
import os
import socket
from collections.abc import Iterator
from pathlib import Path

import sqlalchemy as sa

from pytest_devices._common.atomic import write_atomically
from pytest_devices.errors import RecordError
from pytest_devices.records.run_json import disk_error
from pytest_devices.serials.book import Book, Event
from pytest_devices.store.database import Database, storable
from pytest_devices.store.schema import facts

_LAST_CLAIM_SIZE = 1024


class State:
    def __init__(self, state_folder: Path, database: Database) -> None:
        name = database.name
        # A database beside the station keeps its state when the two are moved or copied together.
        if not database.remote:
            path, project = Path(name).resolve(), state_folder.resolve().parent
            name = (path.relative_to(project) if path.is_relative_to(project) else path).as_posix()
        self.folder = state_folder / f"db-{hashlib.sha256(os.fsencode(name)).hexdigest()[:12]}"
        self._database = database
        self._root = state_folder.resolve()

    @property
    def _marker(self) -> Path:
        return self.folder / "used" / "identity"

    @property
    def _last_claim(self) -> Path:
        return self.folder / "used" / "last-claim"

    @contextlib.contextmanager
    def writing(self, subfolder: str = "") -> Iterator[Path]:
        """A folder that exists, and plain errors for whatever is done in it."""
        try:
            (self.folder / subfolder).mkdir(parents=True, exist_ok=True)
            yield self.folder / subfolder
        except OSError as error:
            raise disk_error(f"write the station's state in {self.folder}", error) from None

    @property
    def used(self) -> bool:
        """Whether real units have been recorded in the database from here."""
        return self._known_identity() is not None

    def connect(self, *, mark: bool) -> None:
        """Make the database ready, having checked that it is the one that this station used before."""
        database = self._database
        # The marker first, since another slot may be creating both it and the database.
        known = self._known_identity()
        identity = database.identity()
        if known is not None and identity != known:
            problem = "is missing or empty" if identity is None else "has been replaced by another"
            raise self._refusal(problem, self._marker.parent)
        database.migrate()
        if known is not None or mark:
            with database.reading() as connection:
                for state in self._knowing(identity):
                    state.refuse_older_copy(Book(connection, sandbox=False))
        self._register()
        if mark and known is None:
            with self.writing("used"):
                self._last_claim.unlink(missing_ok=True)
                write_atomically(self._marker, str(database.identity()).encode())

    def aliases(self) -> list["State"]:
        """What the station keeps about this same database under another address, as after a move."""
        return [each for each in self._knowing(self._known_identity()) if each.folder != self.folder]

    def refuse_older_copy(self, book: Book) -> None:
        # Twice, since a read can catch another slot halfway through writing the note.
        for _ in range(2):
            if not (last_claim := self._read_last_claim()) or book.has(last_claim["id"]):
                return
        raise self._refusal(f"is an older copy, without number {last_claim['number']}", self._last_claim)

    def note_claim(self, event: Event) -> None:
        """Remember a claim that the database holds, to know a restored backup by its absence."""
        note = json.dumps({"id": event.id, "number": event.number[:60]}).ljust(_LAST_CLAIM_SIZE)
        # Overwritten in place: a safeguard that costs no fsync, and whose loss harms nothing.
        with contextlib.suppress(OSError):
            descriptor = os.open(self._last_claim, os.O_WRONLY | os.O_CREAT, 0o666)
            with os.fdopen(descriptor, "wb") as file:
                file.write(note.encode())

    def _register(self) -> None:
        """Let someone who has only the database find this station's killed runs."""
        folder = storable(str(self._root))
        name = _registry_prefix() + hashlib.sha256(folder.encode()).hexdigest()[:12]
        known = sa.select(facts.c.name).where(facts.c.name == name)
        with self._database.reading() as connection:
            if connection.scalar(known):
                return
        with self._database.writing() as connection:
            if not connection.scalar(known):
                connection.execute(facts.insert(), {"name": name, "value": folder})

    def _knowing(self, identity: str | None) -> Iterator["State"]:
        for folder in sorted(self.folder.parent.glob("db-*")) if identity else ():
            state = copy.copy(self)
            state.folder = folder
            if state._known_identity() == identity:
                yield state

    def _known_identity(self) -> str | None:
        try:
            return self._marker.read_text(encoding="ascii", errors="replace")
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise RecordError(
                f"Cannot read {self._marker}: {error.strerror}. Check its permissions."
            ) from None

    def _read_last_claim(self) -> dict[str, str]:
        try:
            return dict(json.loads(self._last_claim.read_bytes()))
        except (OSError, ValueError):
            return {}

    def _refusal(self, problem: str, memory: Path) -> RecordError:
        return RecordError(
            f"The database {self._database.name}, which this station has used, {problem}. "
            "Going on could give out serial numbers twice. Put the database back. If it is lost for good, "
            "raise each pool's 'first' above every number given out or leased, "
            f"then delete the {'folder' if memory.is_dir() else 'file'} {memory}."
        )


def state_folders(database: Database) -> list[Path]:
    """The state folders of this computer's stations that have opened the database."""
    query = sa.select(facts.c.value).where(facts.c.name.startswith(_registry_prefix(), autoescape=True))
    with database.reading() as connection:
        return [Path(folder) for folder in connection.scalars(query)]


def _registry_prefix() -> str:
    return f"state folder on {socket.gethostname()} "
