"""Carries out a station's requests on a database that can be reached."""

import contextlib
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import sqlalchemy as sa

from pytest_devices.errors import RecordError
from pytest_devices.serials.book import Arrival, Book, Event
from pytest_devices.serials.pools import Pool
from pytest_devices.serials.serial_lists import load_file
from pytest_devices.serials.supply import Supply
from pytest_devices.store.database import Database
from pytest_devices.store.schema import numbers
from pytest_devices.store.state import State


@dataclass(frozen=True)
class Request:
    """Who asks for a number, or shows one."""

    pool: Pool
    station: str
    run_id: str | None = None
    label: str | None = None
    #: What this run has been given already: a unit that needs two numbers gets two.
    given: Collection[str] = ()

    @property
    def may_reuse(self) -> bool:
        return self.label is not None and not self.pool.write_once

    def event(self, action: str, number: str, ordinal: int | None, holder: str | None = None) -> Event:
        return Event(
            action=action,
            number=number,
            ordinal=ordinal,
            holder=holder,
            pool=self.pool.name,
            series=self.pool.series,
            station=self.station,
            run_id=self.run_id,
            label=self.label,
        )


class Desk:
    """Of the real ledger if it has the station's state, and otherwise of the sandbox."""

    def __init__(self, database: Database, pools: Sequence[Pool], state: State | None) -> None:
        self._database = database
        self._pools = pools
        self._witness = state
        self._sandbox = state is None
        self._loaded: set[str] = set()

    def catch_up(self) -> None:
        """Send what happened offline. Only a desk with a lease has any."""

    def renew(self, pool: Pool) -> None:
        """Fill the lease, where there is one."""

    def close(self) -> None:
        """The database stays open: it is the store's."""

    def available(self, pool: Pool, limit: int | None) -> int:
        """How many numbers are left, counting no further than `limit`."""
        self.load(pool)
        with self._database.reading() as connection:
            return count(Supply(connection, pool, self._sandbox), limit)

    def claim(self, request: Request) -> Event:
        self.load(request.pool)
        with self.book() as book:
            return claim(book, request)

    def settle(self, event: Event) -> bool:
        with self.book() as book:
            return book.apply(event)

    def observe(self, event: Event) -> Arrival:
        with self.book() as book:
            return book.observe(event)

    def why_empty(self, pool: Pool) -> RecordError:
        with self._database.reading() as connection:
            return empty_error(Book(connection, self._sandbox), pool)

    @contextlib.contextmanager
    def book(self) -> Iterator[Book]:
        with self._database.writing() as connection:
            book = Book(connection, self._sandbox)
            # Each time, since a backup can be restored under a slot that is waiting for its next unit.
            if self._witness:
                self._witness.refuse_older_copy(book)
            yield book

    def load(self, pool: Pool) -> None:
        if pool.file and pool.series not in self._loaded:
            load_file(self._database, pool, self._pools)
            self._loaded.add(pool.series)


def count(supply: Supply, limit: int | None) -> int:
    return supply.count() if limit is None else supply.count_up_to(limit)


def claim(book: Book, request: Request, holder: str | None = None) -> Event:
    """The number that the unit already holds, as `reused`, or else the lowest free one, as `claimed`."""
    held = book.held_by(request.label, request.pool) if request.label and request.may_reuse else []
    if row := next((row for row in held if row.number not in request.given), None):
        event = request.event("reused", row.number, row.ordinal)
    else:
        free = Supply(book.connection, request.pool, book.sandbox, holder).take(1)
        if not free:
            raise empty_error(book, request.pool)
        event = request.event("claimed", free[0].number, free[0].ordinal)
    if not book.apply(event):
        raise RecordError(f"The ledger offered number {event.number}, which is taken. Nothing was given out.")
    return event


def empty_error(book: Book, pool: Pool) -> RecordError:
    leases = sa.select(numbers.c.ordinal).where(
        numbers.c.sandbox == book.sandbox, numbers.c.series == pool.series, numbers.c.state == "leased"
    )
    leased = sum(pool.first <= each <= pool.last for each in book.connection.scalars(leases))
    cure = f"Raise 'last' in [serials.{pool.name}]."
    if pool.is_list:
        cure = (
            f"Add numbers to {pool.file}." if pool.file else "Add some with 'pytest-devices serials import'."
        )
    return RecordError(
        f"The pool '{pool.name}' is empty{' in the sandbox of emulated runs' if book.sandbox else ''}"
        f"{f', but for {leased:,} leased to other stations' if leased else ''}. {cure}"
    )
