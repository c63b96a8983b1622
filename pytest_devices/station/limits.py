"""Limits from a quality engineer's file, laid over those in the plan."""

import dataclasses
import fnmatch
import unicodedata
from pathlib import Path

from pytest_devices._common.spelling import suggest
from pytest_devices.errors import ConfigError
from pytest_devices.records.judging import Criteria
from pytest_devices.station.file import StationFile
from pytest_devices.station.limit_rows import BOUNDS, LimitRow, check_order, read_limit_rows


def load_limits(station: StationFile) -> "Limits | None":
    table = station.document.station
    if not table.limits:
        return None
    path = station.locate(table.limits)
    return Limits(path, read_limit_rows(path, table.limits_sheet), station.variant)


def _key(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


class Limits:
    def __init__(self, path: Path, rows: list[LimitRow], variant: str | None) -> None:
        self.path = path
        _refuse_repeats(rows)
        variants = {row.variant for row in rows if row.variant}
        if variants and _key(variant or "") not in map(_key, variants):
            problem = f"has no variant '{variant}'" if variant else "has variants, but the station names none"
            raise ConfigError(
                f"{path} {problem}. Set 'station.variant' or pass --station-variant. "
                f"{suggest(variant or '', variants)}"
            )
        # Later rows override earlier ones: a variant's over the common, an exact name over a wildcard.
        mine = [row for row in rows if _key(row.variant) in ("", _key(variant or ""))]
        self._rows = sorted(mine, key=lambda row: (bool(row.variant), "*" not in row.measurement))
        self._exact: dict[str, list[int]] = {}
        self._wildcards: list[tuple[str, int]] = []
        for index, row in enumerate(self._rows):
            if "*" in row.measurement:
                self._wildcards.append((_key(row.measurement).replace("[", "[[]").replace("?", "[?]"), index))
            else:
                self._exact.setdefault(_key(row.measurement), []).append(index)
        self._used: set[int] = set()
        self._measured: set[str] = set()

    def apply(self, name: str, value: object, criteria: Criteria) -> Criteria:
        self._measured.add(name)
        key = _key(name)
        matching = [index for wildcard, index in self._wildcards if fnmatch.fnmatchcase(key, wildcard)]
        matching = sorted(matching + self._exact.get(key, []))
        self._used.update(matching)
        for index in matching:
            criteria = _overlay(self._rows[index], name, value, criteria)
        try:
            if matching:
                check_order(
                    {bound: limit for bound in BOUNDS if (limit := getattr(criteria, bound)) is not None}
                )
        except (ValueError, TypeError) as error:
            raise ConfigError(
                f"{criteria.source}, together with the plan's limits for '{name}': {error}"
            ) from None
        return criteria

    def unused(self) -> list[str]:
        """A message for each row that should have judged something and did not."""
        return [
            f"{row.where}: the plan has no measurement '{row.measurement}'. "
            f"{suggest(row.measurement, self._measured)} If it is not always taken, mark the row optional."
            for index, row in enumerate(self._rows)
            if index not in self._used and not row.optional
        ]


def _refuse_repeats(rows: list[LimitRow]) -> None:
    seen: dict[tuple[str, str], LimitRow] = {}
    for row in rows:
        first = seen.setdefault((_key(row.measurement), _key(row.variant)), row)
        if first is not row:
            raise ConfigError(
                f"{row.where}: '{row.measurement}' is also in {first.where}. Keep one of the two."
            )


def _overlay(row: LimitRow, name: str, value: object, criteria: Criteria) -> Criteria:
    if row.unit and not _same_unit(row.unit, criteria.unit or ""):
        raise ConfigError(
            f"{row.where}: the unit is '{row.unit}', but the plan measures '{name}' in "
            f"'{criteria.unit or 'no unit'}'. Give the limits in the plan's unit."
        )
    return dataclasses.replace(
        criteria,
        source=row.where,
        equals=_expected(row, value) if row.equals else criteria.equals,
        pattern=row.pattern or criteria.pattern,
        **row.bounds,  # type: ignore[arg-type]
    )


def _same_unit(one: str, other: str) -> bool:
    """Case is ignored, but for a leading m or M: milli is not mega."""
    one, other = (unicodedata.normalize("NFKC", each).replace(" ", "") for each in (one, other))
    prefix_differs = len(one) > 1 and {one[:1], other[:1]} == {"m", "M"}
    return one.casefold() == other.casefold() and not prefix_differs


def _expected(row: LimitRow, value: object) -> object:
    """A cell is text, so it takes the type of the value that it is compared with."""
    sample = value[0] if isinstance(value, list | tuple) and value else value
    try:
        if isinstance(sample, bool):
            return {"true": True, "yes": True, "false": False, "no": False}[row.equals.lower()]
        if isinstance(sample, int | float):
            return int(row.equals, 16) if row.equals.lower().startswith("0x") else float(row.equals)
        return bytes.fromhex(row.equals) if isinstance(sample, bytes) else row.equals
    except (ValueError, KeyError):
        kind = type(sample).__name__
        raise ConfigError(
            f"{row.where}: '{row.equals}' cannot equal a {kind}, which is what the plan measures."
        ) from None
