"""Desks for a database on a server, which go on working while it is down."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from pytest_devices.errors import RecordError
from pytest_devices.serials.book import Arrival, Book, Event
from pytest_devices.serials.desk import Desk, Request, claim, count
from pytest_devices.serials.leases import Lease, open_lease
from pytest_devices.serials.pools import Pool
from pytest_devices.serials.supply import Supply
from pytest_devices.store.connection import Connection
from pytest_devices.store.database import UnreachableError
from pytest_devices.store.sqlite import SqliteDatabase
from pytest_devices.store.state import State

ResultT = TypeVar("ResultT")


class LeasingDesk(Desk):
    """The real ledger. A number leaves the station's lease file before the server or a unit hears of it."""

    def __init__(self, connection: Connection, state: State, station: str, pools: Sequence[Pool]) -> None:
        super().__init__(connection.database, pools, state)
        self._connection = connection
        self._state = state
        self._station = station

    def catch_up(self) -> None:
        for state in (self._state, *self._state.aliases()):
            with open_lease(state) as lease:
                if lease.outbox:
                    with self._server(lease):
                        pass

    def renew(self, pool: Pool) -> None:
        """Fill the lease, but never with more than half of what is left: other stations need some."""
        with open_lease(self._state) as lease, contextlib.suppress(UnreachableError):
            with self._server(lease, pool) as book:
                supply = Supply(book.connection, pool, False, lease.holder)
                wanted = (supply.count_up_to(2 * pool.settings.lease) + 1) // 2 - len(supply.leased())
                for free in supply.take(wanted, leased_too=False) if wanted > 0 else []:
                    event = Request(pool, self._station).event(
                        "leased", free.number, free.ordinal, lease.holder
                    )
                    book.enter(event, "leased", book.find(free.number))
                    book.log(event)
                leased = supply.leased()
            lease.replace(pool, leased)

    def available(self, pool: Pool, limit: int | None) -> int:
        with open_lease(self._state) as lease:
            with contextlib.suppress(UnreachableError), self._connection.online() as database:
                self.load(pool)
                with database.reading() as connection:
                    return count(Supply(connection, pool, False, lease.holder), limit)
            return len(lease.free(pool))

    def claim(self, request: Request) -> Event:
        with open_lease(self._state) as lease:
            with contextlib.suppress(UnreachableError):
                with self._server(lease, request.pool) as book:
                    event = claim(book, request, lease.holder)
                    # Before the commit, whose answer may be lost.
                    if lease.drop(event):
                        lease.save()
                return event
            if offline_event := lease.claim(request):
                return offline_event
        raise self.why_empty(request.pool)

    def settle(self, event: Event) -> bool:
        with open_lease(self._state) as lease:
            if event.action != "released":
                lease.remember(event)
            with contextlib.suppress(UnreachableError), self._server(lease) as book:
                return book.apply(event)
            lease.settle(event)
            return True

    def observe(self, event: Event) -> Arrival:
        with open_lease(self._state) as lease:
            with contextlib.suppress(UnreachableError):
                with self._server(lease) as book:
                    arrival = book.observe(event)
                lease.drop(event)
                return arrival
            return lease.observe(event)

    def why_empty(self, pool: Pool) -> RecordError:
        if self._connection.problem is None:
            return super().why_empty(pool)
        return RecordError(
            f"The station is offline, and has no leased number left in the pool '{pool.name}'. "
            f"{self._connection.problem} To last longer next time, raise 'lease' in [serials.{pool.name}]."
        )

    @contextlib.contextmanager
    def _server(self, lease: Lease, pool: Pool | None = None) -> Iterator[Book]:
        """The ledger, once it has heard everything that happened offline."""
        with self._connection.online():
            if pool:
                self.load(pool)
            if lease.outbox:
                with self.book() as book:
                    for event in lease.outbox:
                        if not book.has(event.id):
                            book.apply(event)
                if claims := [each for each in lease.outbox if each.action == "claimed"]:
                    self._state.note_claim(claims[-1])
                lease.outbox.clear()
            with self.book() as book:
                yield book


class RemoteSandbox(Desk):
    """Emulated runs take no lease. While the server is down, they play in a file of the station's."""

    def __init__(self, connection: Connection, state: State, pools: Sequence[Pool]) -> None:
        super().__init__(connection.database, pools, None)
        self._connection = connection
        self._online = Desk(connection.database, pools, None)
        self._file = SqliteDatabase(state.folder / "sandbox.db")
        self._offline = Desk(self._file, pools, None)
        self._fell_back = False

    def available(self, pool: Pool, limit: int | None) -> int:
        return self._ask(lambda desk: desk.available(pool, limit))

    def claim(self, request: Request) -> Event:
        return self._ask(lambda desk: desk.claim(request))

    def settle(self, event: Event) -> bool:
        return self._ask(lambda desk: desk.settle(event)) or self._fell_back

    def observe(self, event: Event) -> Arrival:
        return self._ask(lambda desk: desk.observe(event))

    def why_empty(self, pool: Pool) -> RecordError:
        return self._ask(lambda desk: desk.why_empty(pool))

    def close(self) -> None:
        self._file.close()

    def _ask(self, question: Callable[[Desk], ResultT]) -> ResultT:
        if not self._fell_back:
            with contextlib.suppress(UnreachableError), self._connection.online():
                return question(self._online)
            self._file.migrate()
            self._fell_back = True
        return question(self._offline)
