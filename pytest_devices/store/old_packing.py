"""Packs again, as they are read, the runs that were stored with database revision 0001.

Those hold each step's last readings, every point of a series, and nothing about tries. Their documents
have the rest. Decoding one costs twenty times as much as searching it, so runs that are alike share the work.
"""

import json
import re
import zlib
from typing import NamedTuple

from pytest_devices.records.run_json import decode
from pytest_devices.store.packing import (
    Limits,
    pack,
    pack_values,
    part_of,
    series_parts,
    unpack_values,
)

_REMEMBERED = 1000
_ORIGIN = re.compile(rb'\n  "plan_sha256":.*?\n  "software":', re.DOTALL)
#: A document has a line for each step. This finds its name and outcome, and whether it had no earlier try.
_STEP = re.compile(rb'\n    \{("name": "[^"\\]*(?:\\.[^"\\]*)*", "outcome": "\w+").*"attempts": \[(\]?)')
_FAILED = b'"outcome": "fail", "equals"'
_FAILED_NUMBER = re.compile(
    rb'"value": -?\d[\d.e+-]{0,30}, "unit": [^,]*, "low": [^,]*, "high": [^,]*, ' + _FAILED
)


class _Recipe(NamedTuple):
    layout: bytes
    #: For each column, its part of a series and where that is in the old values. None if there is no series.
    picks: list[tuple[str, int, int]] | None


def is_old(layout: bytes) -> bool:
    return zlib.decompressobj().decompress(layout, 1) == b"["


class Repacker:
    def __init__(self) -> None:
        self._recipes: dict[tuple[object, ...], _Recipe] = {}

    def repack(self, layout: bytes, packed: bytes, compressed: bytes, passed: bool) -> tuple[bytes, bytes]:
        document = zlib.decompress(compressed)
        origin, steps = _ORIGIN.search(document), _STEP.findall(document)
        # The old values leave out a reading that gave no number, which only a failed one can be.
        if not origin or not (passed or document.count(_FAILED) == len(_FAILED_NUMBER.findall(document))):
            return pack(decode(document))
        if not (recipe := self._recipes.get(key := (layout, origin[0], *steps))):
            if not all(had_one_try for _, had_one_try in steps):
                return pack(decode(document))
            if len(self._recipes) >= _REMEMBERED:
                self._recipes.clear()
            recipe = self._recipes[key] = _Recipe(pack(decode(document))[0], _picks(layout))
        if recipe.picks:
            values = unpack_values(packed)
            packed = pack_values([part_of(values[start:stop], part) for part, start, stop in recipe.picks])
        return recipe.layout, packed


def _picks(layout: bytes) -> list[tuple[str, int, int]] | None:
    picks = []
    for _, _, _, low, high, _, _, is_series, start, stop in json.loads(zlib.decompress(layout)):
        parts = [part for part, _ in series_parts(Limits(low, high))] if is_series else [""]
        picks += [(part, start, stop) for part in parts]
    return picks if any(part for part, _, _ in picks) else None
