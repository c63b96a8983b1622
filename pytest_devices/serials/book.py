"""The rules of the ledger: what each event does to a number.

A number is free only while it has no row or is `released`; `leased` is free to its holder alone.
Nothing but a release leads back there, and only from `in_doubt` when no unit has been seen with it.
"""

import time
import uuid
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any, Literal

import sqlalchemy as sa

from pytest_devices.serials.numbering import identity_of
from pytest_devices.serials.pools import Pool
from pytest_devices.store.schema import events, numbers

Verdict = Literal["own", "duplicate", "unknown"]
Row = sa.Row[Any]
UNISSUED = ("released", "leased")

_SANDBOX = numbers.c.sandbox == sa.bindparam("in_sandbox")
_THIS = _SANDBOX & (numbers.c.identity == sa.bindparam("of_number"))
_FIND = numbers.select().where(_THIS)
_UPDATE = numbers.update().where(_THIS)
_BY_LABEL = numbers.select().where(_SANDBOX, numbers.c.label == sa.bindparam("of_label"))
_AT_ORDINAL = numbers.select().where(
    _SANDBOX, numbers.c.series == sa.bindparam("in_series"), numbers.c.ordinal == sa.bindparam("at_ordinal")
)
_KNOWN_EVENT = sa.select(events.c.key).where(events.c.id == sa.bindparam("of_id"))


def _event_id() -> str:
    """Unique across stations, and rising, which keeps the index's writes in one place."""
    return f"{time.time_ns() // 1_000_000:012x}{uuid.uuid4().hex[12:]}"


@dataclass(frozen=True, kw_only=True)
class Event:
    """Plain data, so that a station can keep it until the server is back."""

    action: str
    number: str
    pool: str
    series: str
    ordinal: int | None
    station: str | None = None
    run_id: str | None = None
    label: str | None = None
    #: The lease that the number came from, or goes to.
    holder: str | None = None
    who: str | None = None
    reason: str | None = None
    id: str = field(default_factory=_event_id)
    at: float = field(default_factory=time.time)

    def then(self, action: str, reason: str | None = None) -> "Event":
        """A later event for the same number and run."""
        return replace(self, action=action, reason=reason, id=_event_id(), at=time.time())


@dataclass(frozen=True)
class Arrival:
    """What the ledger makes of a number that a unit came with."""

    verdict: Verdict
    message: str


def judge_arrival(number: str, label: str | None, state: str | None, owner: str | None) -> Arrival:
    if state is None or state in UNISSUED:
        return Arrival("unknown", f"The unit has number {number}, which the ledger has not given out.")
    if label and owner and label != owner:
        return Arrival("duplicate", f"The unit has number {number}, which belongs to the unit '{owner}'.")
    if state == "void":
        return Arrival("unknown", f"The unit has number {number}, which was voided.")
    if state == "seen":
        return Arrival("unknown", f"The unit has number {number}, which the ledger never gave out.")
    return Arrival("own", f"The unit keeps its number {number}.")


class Book:
    """The real ledger or the sandbox, inside one exclusive transaction."""

    def __init__(self, connection: sa.Connection, sandbox: bool) -> None:
        self.connection = connection
        self.sandbox = sandbox

    def find(self, number: str) -> Row | None:
        return self.connection.execute(_FIND, self._this(number)).first()

    def held_by(self, label: str, pool: Pool) -> list[Row]:
        """The pool's numbers that are confirmed in the unit with this label, lowest first."""
        rows = self.connection.execute(_BY_LABEL, {"in_sandbox": self.sandbox, "of_label": label})
        held = (row for row in rows if row.state == "confirmed" and _belongs(row, pool))
        return sorted(held, key=lambda row: (row.ordinal or 0, row.number))

    def has(self, event_id: str) -> bool:
        return self.connection.execute(_KNOWN_EVENT, {"of_id": event_id}).first() is not None

    def apply(self, event: Event) -> bool:
        """Enter a station's event. False means a conflict with the ledger, which notes that instead."""
        if event.action == "arrived":
            self.observe(event)
            return True
        row = self.find(event.number)
        rule = {"claimed": self._claim, "confirmed": self._confirm, "released": self._release}
        if event.action not in rule or rule[event.action](event, row):
            self.log(event)
            return True
        stood = f"{row.state}, unit {row.label or 'unlabelled'}" if row else "not claimed"
        self.log(replace(event, action="conflict", reason=f"{event.action} while it was {stood}"))
        return False

    def observe(self, event: Event) -> Arrival:
        row = self.find(event.number)
        arrival = judge_arrival(
            event.number, event.label, row.state if row else None, row.label if row else None
        )
        if row is None or row.state in UNISSUED:
            self.enter(event, "seen", row)
        elif arrival.verdict == "own":
            # The unit itself is the proof that settles a doubt.
            self.change(event.number, state="confirmed", label=row.label or event.label)
        self.log(replace(event, action={"own": "kept", "unknown": "seen"}.get(arrival.verdict, "duplicate")))
        return arrival

    def _claim(self, event: Event, row: Row | None) -> bool:
        if row is not None and row.state not in UNISSUED:
            return False
        self.enter(event, "in_doubt", row)
        return True

    def _confirm(self, event: Event, row: Row | None) -> bool:
        if row is None or row.state in UNISSUED:
            # Someone freed it by hand while the run went on. It is in a unit after all.
            self.enter(event, "confirmed", row)
        elif row.run_id == event.run_id and row.state in ("in_doubt", "confirmed"):
            self.change(event.number, state="confirmed")
        else:
            return False
        return True

    def _release(self, event: Event, row: Row | None) -> bool:
        if (
            row is None
            or (row.state, row.run_id) != ("in_doubt", event.run_id)
            or self.was_seen(event.number)
        ):
            return False
        state = "leased" if event.holder else "released"
        self.change(event.number, state=state, holder=event.holder, label=None, run_id=None)
        return True

    def was_seen(self, number: str) -> bool:
        """Whether some other unit may hold the number."""
        query = sa.select(events.c.key).where(
            events.c.identity == identity_of(number),
            events.c.sandbox == self.sandbox,
            events.c.action.in_(["duplicate", "conflict"]),
        )
        return self.connection.execute(query).first() is not None

    def enter(self, event: Event, state: str, row: Row | None) -> None:
        """Give the number a row, in place of `row`."""
        values = {name: getattr(event, name) for name in ("number", "pool", "series", "ordinal", "label")}
        values |= {
            "state": state,
            "run_id": event.run_id,
            "holder": event.holder if state == "leased" else None,
        }
        if row is not None:
            self.change(event.number, **values)
            return
        self._drop_earlier_spelling(event)
        self.connection.execute(
            numbers.insert(), values | {"sandbox": self.sandbox, "identity": identity_of(event.number)}
        )

    def _drop_earlier_spelling(self, event: Event) -> None:
        """A counter that was released or leased under one date code is spent under another."""
        if event.ordinal is None:
            return
        place = {"in_sandbox": self.sandbox, "in_series": event.series, "at_ordinal": event.ordinal}
        for row in self.connection.execute(_AT_ORDINAL, place).all():
            if row.state in UNISSUED:
                self.connection.execute(numbers.delete().where(_THIS), self._this(row.number))

    def change(self, text: str, /, **values: object) -> None:
        self.connection.execute(_UPDATE, self._this(text) | values)

    def log(self, event: Event) -> None:
        copied = ("id", "number", "pool", "action", "station", "run_id", "label", "who", "reason")
        row = {name: getattr(event, name) for name in copied}
        row |= {"sandbox": self.sandbox, "identity": identity_of(event.number)}
        self.connection.execute(events.insert(), row | {"at": datetime.fromtimestamp(event.at, UTC)})

    def _this(self, number: str) -> dict[str, object]:
        return {"in_sandbox": self.sandbox, "of_number": identity_of(number)}


def _belongs(row: Row, pool: Pool) -> bool:
    """By the pool's name, or by its range if it has been renamed since."""
    in_range = (
        row.series == pool.series and row.ordinal is not None and pool.first <= row.ordinal <= pool.last
    )
    # Another station may use the same name for another kind of number.
    same_kind = row.series == pool.series or (pool.is_list and row.series.startswith(("file:", "list:")))
    return bool(in_range or (row.pool == pool.name and same_kind))
