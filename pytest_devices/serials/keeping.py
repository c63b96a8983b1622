"""What people do with the ledger: look, settle doubts and void numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from pytest_devices.errors import ConfigError
from pytest_devices.serials.book import Book, Event, Row
from pytest_devices.serials.numbering import identity_of
from pytest_devices.serials.pools import Pool
from pytest_devices.serials.supply import Supply
from pytest_devices.store.database import Database, storable
from pytest_devices.store.saving import indexed
from pytest_devices.store.schema import events, listed, numbers

STATES = {
    "confirmed": "in a unit",
    "in_doubt": "in doubt",
    "leased": "leased to a station",
    "released": "free",
    "seen": "found in a unit, though the ledger never gave it out",
    "void": "void",
}


@dataclass(frozen=True)
class Signature:
    who: str
    why: str

    def __post_init__(self) -> None:
        if not (self.who.strip() and self.why.strip()):
            raise ConfigError("The ledger keeps who made each change and why. Give both --who and --why.")


@dataclass(frozen=True)
class Story:
    """All that the ledger knows of one number."""

    standing: Row | None
    listings: Sequence[Row]
    events: Sequence[Row]


class Keeper:
    def __init__(self, database: Database, pools: Sequence[Pool], *, sandbox: bool) -> None:
        self.database = database
        self.pools = pools
        self.sandbox = sandbox

    def counts(self) -> dict[str, dict[str, int]]:
        """How many numbers are in each state, by the pool that they were entered under."""
        groups = (numbers.c.pool, numbers.c.state)
        query = (
            sa.select(*groups, sa.func.count().label("total"))
            .where(numbers.c.sandbox == self.sandbox)
            .group_by(*groups)
        )
        counts: dict[str, dict[str, int]] = {pool.name: {} for pool in self.pools}
        for row in self._all(query):
            counts.setdefault(row.pool, {})[row.state] = row.total
        return counts

    def free(self, pool: Pool) -> tuple[int, str | None]:
        """How many numbers are free and not leased, and the lowest."""
        with self.database.reading() as connection:
            supply = Supply(connection, pool, self.sandbox)
            return supply.count(), supply.peek()

    def doubts(self) -> Sequence[Row]:
        doubtful = numbers.select().where(numbers.c.sandbox == self.sandbox, numbers.c.state == "in_doubt")
        return self._all(doubtful.order_by(numbers.c.pool, numbers.c.ordinal))

    def clashes(self) -> Sequence[str]:
        """Numbers that may be in two units, and that nobody has resolved or voided since."""
        sandbox, later = events.c.sandbox == self.sandbox, events.alias()
        settled = sa.exists().where(
            later.c.identity == events.c.identity,
            later.c.sandbox == events.c.sandbox,
            later.c.key > events.c.key,
            later.c.who.is_not(None),
        )
        query = sa.select(events.c.number).where(
            sandbox, events.c.action.in_(["duplicate", "conflict"]), ~settled
        )
        return sorted({row.number for row in self._all(query)})

    def trace(self, number: str) -> Story:
        number = indexed(number)
        identity = identity_of(number)
        history = events.select().where(events.c.identity == identity, events.c.sandbox == self.sandbox)
        with self.database.reading() as connection:
            standing = Book(connection, self.sandbox).find(number)
        listings = self._all(listed.select().where(listed.c.identity == identity).order_by(listed.c.at))
        return Story(standing, listings, self._all(history.order_by(events.c.key)))

    def confirm(self, number: str, label: str | None, signature: Signature) -> None:
        """Someone has read the number from a unit."""
        with self.database.writing() as connection:
            book = Book(connection, self.sandbox)
            row = _entered(book, number)
            if row.state not in ("in_doubt", "seen") and not (row.state == "confirmed" and label):
                raise _not_in_doubt(row)
            label = indexed(label) if label else row.label
            book.change(row.number, state="confirmed", label=label)
            book.log(_event("confirmed", row._mapping, signature, label))

    def release(self, number: str, signature: Signature) -> None:
        """Someone has made sure that no unit holds the number."""
        with self.database.writing() as connection:
            book = Book(connection, self.sandbox)
            row = _entered(book, number)
            if row.state != "in_doubt":
                raise _not_in_doubt(row)
            if book.was_seen(row.number):
                raise ConfigError(
                    f"Number {row.number} was seen in a unit, so it cannot be released. Void it."
                )
            book.change(row.number, state="released", label=None, run_id=None)
            book.log(_event("released", row._mapping, signature, row.label))

    def void(self, wanted: Sequence[str], signature: Signature) -> list[str]:
        """Void all or none, and return what each was before."""
        before = []
        with self.database.writing() as connection:
            book = Book(connection, self.sandbox)
            for number in map(indexed, wanted):
                row = book.find(number)
                if row is None:
                    event = _event("voided", self._place(connection, number), signature, None)
                    book.enter(event, "void", None)
                else:
                    event = _event("voided", row._mapping, signature, row.label)
                    book.change(number, state="void", holder=None)
                book.log(event)
                before.append(row.state if row else "released")
        return before

    def _place(self, connection: sa.Connection, number: str) -> Any:
        """Where a number that has never been entered belongs."""
        for pool in self.pools:
            if pool.holds(number):
                return {
                    "number": number,
                    "pool": pool.name,
                    "series": pool.series,
                    "ordinal": pool.ordinal(number),
                }
        if listing := connection.execute(
            listed.select().where(listed.c.identity == identity_of(number))
        ).first():
            return listing._mapping
        cure = "Check the number." if self.pools else "Name the station that has its pool, with --station."
        raise ConfigError(f"Number {number} is not in the ledger or in any pool. {cure}")

    def _all(self, query: sa.Executable) -> Sequence[Row]:
        with self.database.reading() as connection:
            return connection.execute(query).all()


def _entered(book: Book, number: str) -> Row:
    if (row := book.find(indexed(number))) is None:
        raise ConfigError(f"Number {number} has never been claimed or seen. Check the number.")
    return row


def _not_in_doubt(row: Row) -> ConfigError:
    return ConfigError(
        f"Number {row.number} is not in doubt: it is {STATES[row.state]}. Nothing was changed."
    )


def _event(action: str, place: Any, signature: Signature, label: str | None) -> Event:
    where = {name: place[name] for name in ("number", "pool", "series", "ordinal")}
    return Event(
        action=action, label=label, who=storable(signature.who), reason=storable(signature.why), **where
    )
