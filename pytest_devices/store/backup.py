"""Copies a SQLite database that stations are writing to."""

import contextlib
import os
import sqlite3
from pathlib import Path

from pytest_devices._common.atomic import sync_folder
from pytest_devices._common.files import discard, rename
from pytest_devices.errors import ConfigError, RecordError
from pytest_devices.records.run_json import disk_error
from pytest_devices.store.opening import database_at
from pytest_devices.store.sqlite import SqliteDatabase


def back_up(address: str, target: Path) -> int:
    """Write one consistent, checked file, without changing the source. Returns how many runs it holds."""
    with database_at(address) as database:
        if not isinstance(database, SqliteDatabase):
            raise ConfigError(f"{database.name} is on a server. Back it up with PostgreSQL's own pg_dump.")
        if database.identity() is None:
            raise RecordError(f"There are no records at {database.name}. Check the path.")
        if target.exists():
            raise ConfigError(f"{target} exists already, and a backup never overwrites. Choose another name.")
        partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            with database.reading() as connection:
                source = connection.connection.driver_connection
                assert isinstance(source, sqlite3.Connection)
                runs = _copy(source, partial)
            rename(partial, target)
            sync_folder(target.parent)
        except sqlite3.Error as error:
            raise RecordError(
                f"Cannot back up {database.name} to {target}: {error}. "
                "Check that the disk has room and the folder can be written."
            ) from None
        except OSError as error:
            raise disk_error(f"write {target}", error) from None
        finally:
            for suffix in ("", "-journal", "-wal", "-shm"):
                discard(Path(f"{partial}{suffix}"))
    return runs


def _copy(source: sqlite3.Connection, path: Path) -> int:
    with contextlib.closing(sqlite3.connect(path)) as copy:
        # In one step it reads one snapshot, and with a write-ahead log that blocks no station.
        source.backup(copy)
        if (verdict := copy.execute("PRAGMA quick_check").fetchone()[0]) != "ok":
            raise RecordError(
                f"The database is damaged ({verdict}), so no backup was kept. Restore an earlier one."
            )
        return int(copy.execute("SELECT count(*) FROM runs").fetchone()[0])
