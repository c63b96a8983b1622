"""Serial numbers as a run sees them."""

from collections.abc import Callable, Sequence
from typing import Literal

from pytest_devices._common.spelling import suggest
from pytest_devices.errors import ConfigError, InvalidValueError, RecordError
from pytest_devices.records.model import ClaimRecord
from pytest_devices.serials.book import Arrival, Event
from pytest_devices.serials.desk import Desk, Request
from pytest_devices.serials.pools import Pool
from pytest_devices.serials.remote_desks import LeasingDesk, RemoteSandbox
from pytest_devices.store.connection import Connection
from pytest_devices.store.database import storable
from pytest_devices.store.saving import indexed
from pytest_devices.store.state import State

__all__ = ["Arrival", "Claim", "Ledger"]

ClaimState = Literal["in_doubt", "confirmed", "released"]
_LOW = 100


class Claim:
    """A number that is in doubt, durably, until it is confirmed or released."""

    def __init__(self, number: int | str, *, reused: bool, settle: Callable[[ClaimState, str], None]) -> None:
        self.number = number
        #: The unit held this number before the run. It stays the unit's however the claim ends.
        self.reused = reused
        self.state: ClaimState = "in_doubt"
        self._settle = settle

    def confirm(self) -> None:
        """The unit is proven to hold the number."""
        self._end("confirmed", "")

    def release(self, reason: str = "") -> None:
        """The number is proven never to have been written, so another unit may have it."""
        self._end("released", reason)

    def _end(self, state: ClaimState, reason: str) -> None:
        if self.state == state:
            return
        if self.state != "in_doubt":
            raise RecordError(f"Number {self.number} is {self.state} already, so it cannot be {state}.")
        self._settle(state, reason)
        self.state = state


class Ledger:
    def __init__(
        self,
        connection: Connection,
        state: State,
        station: str,
        pools: Sequence[Pool],
        emulated: bool,
        on_claim: Callable[[str, ClaimRecord], None],
    ) -> None:
        self._connection = connection
        self._state = state
        self._station = storable(station)
        self._pools = {pool.name: pool for pool in pools}
        self._emulated = emulated
        self._on_claim = on_claim
        self._given: tuple[str, set[str]] = ("", set())
        self._desk = Desk(connection.database, pools, None if emulated else state)
        if connection.database.remote and emulated:
            self._desk = RemoteSandbox(connection, state, pools)
        elif connection.database.remote:
            self._desk = LeasingDesk(connection, state, self._station, pools)

    def check_pools(self) -> list[str]:
        """Renew the leases, and return warnings of low pools. An empty pool is a RecordError."""
        warnings = []
        for pool in self._pools.values():
            self._desk.renew(pool)
            low = low_mark(pool)
            left = self._desk.available(pool, low + 1)
            if not left:
                raise self._desk.why_empty(pool)
            numbers = "1 number" if left == 1 else f"{left:,} numbers"
            if self._connection.problem and not self._emulated:
                warnings.append(f"The station is offline, with {numbers} left of its lease on '{pool.name}'.")
            elif left <= low:
                warnings.append(f"The pool '{pool.name}' is low: {numbers} left.")
        return warnings

    def remaining(self, pool: str) -> int:
        """How many numbers this station can still claim: while it is offline, those of its lease."""
        return self._desk.available(self._pool(pool), None)

    def claim(self, pool: str, *, run_id: str, label: str | None) -> Claim:
        found = self._pool(pool)
        if self._given[0] != run_id:
            self._given = (run_id, set())
        given = self._given[1]
        event = self._desk.claim(Request(found, self._station, run_id, _clean(label), given))
        given.add(event.number)
        if not self._emulated and self._connection.problem is None:
            self._state.note_claim(event)
        number = found.value(event.number)

        def settle(state: ClaimState, reason: str) -> None:
            self._settle(event, state, reason)
            if state == "released":
                given.discard(event.number)
            self._on_claim(run_id, ClaimRecord(pool=pool, number=number, state=state))

        self._on_claim(run_id, ClaimRecord(pool=pool, number=number, state="in_doubt"))
        return Claim(number, reused=event.action == "reused", settle=settle)

    def observe(self, pool: str, number: int | str, *, run_id: str, label: str | None) -> Arrival:
        """Note a number that a unit came with. It is never issued afterwards."""
        found, text = self._pool(pool), indexed(str(number).strip())
        if not text or isinstance(number, bool) or not isinstance(number, int | str):
            raise InvalidValueError(f"{number!r} is not a serial number. Give a whole number or text.")
        if isinstance(number, int) and not found.is_list and found.series == "mac" and 0 <= number < 2**48:
            text = found.text(number)
        request = Request(found, self._station, run_id, _clean(label))
        arrival = self._desk.observe(request.event("arrived", text, found.ordinal(text)))
        self._on_claim(run_id, ClaimRecord(pool=pool, number=number, state="kept"))
        return arrival

    def catch_up(self) -> None:
        self._desk.catch_up()

    def close(self) -> None:
        self._desk.close()

    def _settle(self, claimed: Event, state: ClaimState, reason: str) -> None:
        if claimed.action == "reused":
            return
        # A release that the ledger declines leaves the number withheld, which harms nobody.
        if not self._desk.settle(claimed.then(state, storable(reason) or None)) and state == "confirmed":
            raise RecordError(
                f"Number {claimed.number} was voided or given to another unit while this run held it. "
                f"Set this unit aside, and see 'pytest-devices serials trace {claimed.number}'."
            )

    def _pool(self, name: str) -> Pool:
        if name not in self._pools:
            hint = suggest(str(name), self._pools) if self._pools else f"Add [serials.{name}] to its file."
            raise ConfigError(f"The station has no pool '{name}'. {hint}")
        return self._pools[name]


def low_mark(pool: Pool) -> int:
    """A pool is low when no more than this many are left."""
    if pool.settings.low is not None:
        return pool.settings.low
    return min(_LOW, max((pool.last - pool.first + 1) // 10, 5))


def _clean(label: str | None) -> str | None:
    return indexed(label) if label else None
