"""Gathers the readings of a gauge study from the chosen runs. Every run of a unit is one trial."""

import functools
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from pytest_devices.reporting.quality.samples import Name, names_of
from pytest_devices.store.database import Database
from pytest_devices.store.packing import Limits, unpack_layout, unpack_values
from pytest_devices.store.queries import RunFilter
from pytest_devices.store.readings import JUDGED, pages

FACTORS = ("station", "slot", "operator")


class Trial(NamedTuple):
    unit: str
    station: str
    slot: str
    operator: str

    def appraiser(self, by: str) -> str:
        """Slot 1 of one station is not slot 1 of another."""
        if by == "operator":
            return self.operator or "(not given)"
        return f"{self.station} slot {self.slot}" if by == "slot" and self.slot else self.station


class Reading(NamedTuple):
    trial: Trial
    value: float
    limits: Limits


@dataclass
class Gathered:
    #: Oldest first.
    readings: dict[Name, list[Reading]] = field(default_factory=lambda: defaultdict(list))
    trials: list[Trial] = field(default_factory=list)
    #: Runs that are no trial: with no label and no serial number, or not judged.
    unnamed: int = 0
    unjudged: int = 0


def gather(database: Database, where: RunFilter) -> Gathered:
    @functools.lru_cache(maxsize=256)
    def columns(product: str, stage: str, variant: str, packed: bytes) -> list[tuple[Name, Limits]]:
        # A reading at another stage, such as hot after cold, is no repeat.
        product = product if stage == product else f"{product} / {stage}"
        layout = unpack_layout(packed)
        return list(zip(names_of(product, variant, layout.columns), layout.limits, strict=True))

    found = Gathered()
    spellings: dict[str | None, str] = {}
    for page in pages(database, where):
        for at, unit in enumerate(page.unit):
            if page.outcome[at] not in JUDGED:
                found.unjudged += 1
            elif not unit:
                found.unnamed += 1
            else:
                name_of_unit = spellings.setdefault(page.unit_key[at], unit)
                trial = Trial(name_of_unit, page.station[at], page.slot[at] or "", page.operator[at] or "")
                found.trials.append(trial)
                names = columns(page.product[at], page.stage[at], page.variant[at] or "", page.layout[at])
                for (name, limits), value in zip(names, unpack_values(page.packed[at]), strict=True):
                    found.readings[name].append(Reading(trial, value, limits))
    return found
