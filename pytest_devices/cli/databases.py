"""What the commands that read the database share: finding it, choosing runs, and printing rows."""

import contextlib
import sys
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, time, timedelta
from pathlib import Path

from rich.cells import cell_len

from pytest_devices._common.terminal import printable
from pytest_devices.errors import ConfigError
from pytest_devices.station.file import locate_database, read_document
from pytest_devices.station.storage import catch_up
from pytest_devices.store.database import Database
from pytest_devices.store.opening import open_database


def database_address(station: Path | None, db: str | None) -> str:
    if db:
        return locate_database(db, Path.cwd())
    if station:
        return locate_database(read_document(station).station.database, station.absolute().parent)
    raise ConfigError("Say which records to use, with --station FILE or --db PATH_OR_URL.")


@contextlib.contextmanager
def open_records(station: Path | None, db: str | None) -> Iterator[Database]:
    """The database, with this computer's killed and spooled runs brought into it."""
    address = database_address(station, db)
    with open_database(address) as database:
        for problem in catch_up(database, address):
            print(f"Warning: {problem}", file=sys.stderr)
        yield database


def parse_moment(text: str | None, option: str, *, end: bool = False) -> datetime | None:
    """A local date or a time. As an `end`, a date includes its whole day."""
    if text is None:
        return None
    try:
        with contextlib.suppress(ValueError):
            day = {"today": date.today(), "yesterday": date.today() - timedelta(1)}.get(text.lower())
            return datetime.combine((day or date.fromisoformat(text)) + timedelta(end), time()).astimezone()
        return datetime.fromisoformat(text).astimezone()
    except (ValueError, OverflowError, OSError):
        raise ConfigError(
            f"{option} {text} is not a date. Write 2026-03-31, 2026-03-31T14:00, today or yesterday."
        ) from None


def local_time(moment: datetime | str) -> str:
    moment = datetime.fromisoformat(moment) if isinstance(moment, str) else moment
    return f"{moment.astimezone():%Y-%m-%d %H:%M:%S}"


def one_line(value: object) -> str:
    return "" if value is None else " ".join(printable(str(value)).split())


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """One line for each row, never wrapped or cut, so that it can be searched. Empty columns are left out."""
    lines = [list(header), *([one_line(cell) for cell in row] for row in rows)]
    columns = [column for column in zip(*lines, strict=True) if any(column[1:])]
    widths = [max(map(cell_len, column)) for column in columns]
    for line in zip(*columns, strict=True):
        padded = (cell + " " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True))
        print("  ".join(padded).rstrip())
