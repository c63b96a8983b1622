"""The numbers that a station keeps for an outage, and what it did with them meanwhile."""

import contextlib
import hashlib
import json
import socket
import uuid
from collections.abc import Iterator
from typing import Any

from pytest_devices._common.atomic import write_atomically
from pytest_devices.errors import RecordError
from pytest_devices.serials.book import Arrival, Event, judge_arrival
from pytest_devices.serials.desk import Request
from pytest_devices.serials.numbering import identity_of
from pytest_devices.serials.pools import Pool
from pytest_devices.serials.supply import Free
from pytest_devices.store.locks import locked
from pytest_devices.store.state import State

_FILE = "lease.json"
_FORMAT = 1
#: How many of its latest units a station can recognise while it is offline.
_REMEMBERED = 1000


class Lease:
    """The lease file, while this process has it to itself."""

    def __init__(self, state: State) -> None:
        self._path = state.folder / _FILE
        self._saved = self._path.read_bytes() if self._path.exists() else b"{}"
        data = self._read()
        # A copy of the station's disk must not draw on the same numbers as the original.
        place = hashlib.sha256(repr((socket.gethostname(), str(state.folder.resolve()))).encode())
        prefix = f"{socket.gethostname()}-{place.hexdigest()[:8]}-"
        ours = data.get("holder", "").startswith(prefix)
        self.holder: str = data["holder"] if ours else prefix + uuid.uuid4().hex[:8]
        #: Events that the server has not acknowledged, oldest first.
        self.outbox = [Event(**each) for each in data.get("outbox", [])]
        self._numbers: dict[str, list[Any]] = data.get("numbers", {}) if ours else {}
        self._units: list[list[str]] = data.get("units", [])

    def save(self) -> None:
        data = {"format": _FORMAT, "holder": self.holder, "numbers": self._numbers, "units": self._units}
        content = json.dumps(data | {"outbox": [vars(each) for each in self.outbox]}).encode()
        if content != self._saved:
            write_atomically(self._path, content)
            self._saved = content

    def free(self, pool: Pool) -> list[Free]:
        kept = (Free(*each) for each in self._numbers.get(pool.series, []))
        inside = (each for each in kept if pool.first <= each.ordinal <= pool.last)
        spelt = (each if pool.is_list else Free(each.ordinal, pool.text(each.ordinal)) for each in inside)
        return sorted(each for each in spelt if pool.allows(*each))

    def replace(self, pool: Pool, leased: list[Free]) -> None:
        """Take the server's word for what is leased. It must have had the whole outbox first."""
        others = [
            each for each in self._numbers.get(pool.series, []) if not pool.first <= each[0] <= pool.last
        ]
        self._numbers[pool.series] = others + leased

    def drop(self, event: Event) -> bool:
        """Take the event's number out of the lease, and say whether it was in it."""
        identity, before = identity_of(event.number), sum(map(len, self._numbers.values()))
        self._numbers = {
            series: [
                each
                for each in kept
                if (series, each[0]) != (event.series, event.ordinal) and identity_of(each[1]) != identity
            ]
            for series, kept in self._numbers.items()
        }
        return sum(map(len, self._numbers.values())) < before

    def remember(self, event: Event) -> None:
        unit = [event.pool, event.number, event.label or ""]
        self._units = [*(each for each in self._units if each != unit), unit][-_REMEMBERED:]

    def claim(self, request: Request) -> Event | None:
        held = (
            number
            for pool, number, label in self._units
            if (pool, label) == (request.pool.name, request.label)
        )
        reusable = [number for number in held if request.may_reuse and number not in request.given]
        if reusable:
            event = request.event("reused", reusable[0], request.pool.ordinal(reusable[0]))
        elif free := self.free(request.pool):
            event = request.event("claimed", free[0].number, free[0].ordinal, self.holder)
            self.drop(event)
        else:
            return None
        self.outbox.append(event)
        return event

    def settle(self, event: Event) -> None:
        identity = identity_of(event.number)
        seen = any(each.action == "arrived" and identity_of(each.number) == identity for each in self.outbox)
        self.outbox.append(event)
        if event.action == "released" and event.holder == self.holder and not seen:
            self._numbers.setdefault(event.series, []).append([event.ordinal, event.number])

    def observe(self, event: Event) -> Arrival:
        self.outbox.append(event)
        if self.drop(event):
            return judge_arrival(event.number, event.label, "leased", None)
        for _, number, label in self._units:
            if identity_of(number) == identity_of(event.number):
                return judge_arrival(event.number, event.label, "confirmed", label)
        return Arrival(
            "unknown",
            f"The unit has number {event.number}, which cannot be checked while the database is offline.",
        )

    def _read(self) -> dict[str, Any]:
        try:
            data = dict(json.loads(self._saved))
        except (ValueError, TypeError):
            raise RecordError(
                f"{self._path} is damaged. Move it away: its numbers stay leased, and are never given out."
            ) from None
        if data.get("format", _FORMAT) > _FORMAT:
            raise RecordError(f"{self._path} is from a newer release. Upgrade pytest-devices.")
        return data


@contextlib.contextmanager
def open_lease(state: State) -> Iterator[Lease]:
    """One slot at a time. Changes are saved unless the block raises."""
    with state.writing() as folder, locked(folder / "lease.lock"):
        lease = Lease(state)
        yield lease
        lease.save()
