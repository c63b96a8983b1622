"""What the line shows of its database: the numbers left, and whether it is there."""

from dataclasses import dataclass, field

from pytest_devices._common.secrets import scrub
from pytest_devices.errors import DevicesError
from pytest_devices.serials.ledger import low_mark
from pytest_devices.station.file import StationFile


@dataclass(frozen=True)
class Stock:
    numbers_left: dict[str, int] = field(default_factory=dict)
    low_pools: tuple[str, ...] = ()
    #: Why the station is offline.
    offline: str | None = None
    #: How many records wait for the server.
    spooled: int = 0


def take_stock(station: StationFile) -> Stock:
    """Opening the store also sends whatever an outage left waiting."""
    try:
        with station.open_store() as store:
            left = {pool.name: store.ledger.remaining(pool.name) for pool in station.pools}
            low = tuple(pool.name for pool in station.pools if left[pool.name] <= low_mark(pool))
            return Stock(left, low, store.offline_reason and scrub(store.offline_reason), store.spooled)
    except DevicesError as error:
        return Stock(offline=scrub(str(error)))
