"""Reads the rows of a limits file: CSV, xlsx or TOML."""

import difflib
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pytest_devices._common.numerals import NumeralReader
from pytest_devices._common.patterns import PATTERN_ERRORS
from pytest_devices._common.spelling import suggest
from pytest_devices._common.tables import Table, heading, read_table
from pytest_devices._common.userfiles import MEGABYTE, read_toml
from pytest_devices.errors import ConfigError

SIZE_LIMIT = 2 * MEGABYTE
BOUNDS = ("low", "marginal_low", "marginal_high", "high")
_HEADINGS = {
    "measurement": ("measurement", "name", "measurement name", "parameter"),
    "low": ("low", "min", "minimum", "lower", "low limit", "lower limit", "lsl"),
    "high": ("high", "max", "maximum", "upper", "high limit", "upper limit", "usl"),
    "marginal_low": ("marginal low", "low marginal", "marginal min", "warn low"),
    "marginal_high": ("marginal high", "high marginal", "marginal max", "warn high"),
    "unit": ("unit", "units"),
    "equals": ("equals", "expected"),
    "pattern": ("pattern",),
    "variant": ("variant", "product variant"),
    "optional": ("optional",),
}
_COLUMNS = {
    spelling.replace(" ", ""): column for column, spellings in _HEADINGS.items() for spelling in spellings
}
_EMPTY = ("", "-", "\u2013", "\u2014", "n/a", "na")


@dataclass(frozen=True, kw_only=True)
class LimitRow:
    #: Such as "limits.csv, row 4".
    where: str
    measurement: str
    #: Only the bounds that the row gives; the others stay as the plan has them.
    bounds: dict[str, float]
    unit: str = ""
    equals: str = ""
    pattern: str = ""
    variant: str = ""
    optional: bool = False


def read_limit_rows(path: Path, sheet: str | None = None) -> list[LimitRow]:
    if path.suffix.lower() == ".toml":
        entries, delimiter = list(_toml_entries(path)), None
    else:
        # The code page is a guess, but a name or a unit that it garbles matches nothing, which is an error.
        table = read_table(path, "limits file", SIZE_LIMIT, _is_header, sheet=sheet, encoding="cp1252")
        entries, delimiter = list(_table_entries(table)), table.delimiter
    numerals = NumeralReader([cells.get(bound, "") for _, cells in entries for bound in BOUNDS], delimiter)
    rows = []
    for place, cells in entries:
        try:
            rows.append(_row(f"{path.name}, {place}", cells, numerals))
        except (ValueError, *PATTERN_ERRORS) as error:
            raise ConfigError(f"{path}, {place}: {error}") from None
    if not rows:
        raise ConfigError(f"{path}: the limits file has no limits. Add a row, or remove 'station.limits'.")
    return rows


def _column(title: str) -> str | None:
    return _COLUMNS.get(heading(title).replace(" ", ""))


def _is_header(titles: list[str]) -> bool:
    columns = {_column(title) for title in titles} - {None}
    return "measurement" in columns and len(columns) > 1


def _table_entries(table: Table) -> Iterator[tuple[str, dict[str, str]]]:
    if not table.header:
        raise ConfigError(
            f"{table.path}: no header row was found. Add one such as: measurement,low,high,unit"
        )
    columns = _columns_of(table)
    for row in table.rows:
        if not row.cells[0].startswith("#"):
            yield f"row {row.number}", {column: table.cell(row, index) for column, index in columns.items()}


def _columns_of(table: Table) -> dict[str, int]:
    """Other columns are the engineer's notes, unless they look like a limit that would be lost."""
    found = [_column(title) for title in table.header]
    for index, (title, column) in enumerate(zip(table.header, found, strict=True)):
        if column and found.index(column) != index:
            raise ConfigError(f"{table.path}: two columns give '{column}'. Remove or rename one.")
        if column or not title:
            continue
        absent = [each for each in _HEADINGS if each not in found]
        near = difflib.get_close_matches(
            title, [each for name in absent for each in _HEADINGS[name]], cutoff=0.65
        )
        has_numbers = any(
            re.fullmatch(r"[-+]?[\d.,]+", cell) for row in table.rows for cell in row.cells[index:][:1]
        )
        if near or (has_numbers and ("low" in absent or "high" in absent)):
            raise ConfigError(
                f"{table.path}: the column '{title}' is not known. {suggest(title, near or absent)} "
                "If it is only a note, name it 'note'."
            )
    return {column: index for index, column in enumerate(found) if column}


def _toml_entries(path: Path) -> Iterator[tuple[str, dict[str, str]]]:
    document = read_toml(path, "limits file", SIZE_LIMIT)
    entries = document.pop("limit", [])
    if document or not isinstance(entries, list) or not all(isinstance(each, dict) for each in entries):
        raise ConfigError(f"{path}: write each limit as a [[limit]] table with measurement, low and high.")
    for number, entry in enumerate(entries, 1):
        cells = {}
        for key, value in entry.items():
            if column := _column(key):
                cells[column] = str(value).strip()
            elif key != "note":
                raise ConfigError(f"{path}, limit {number}: unknown key '{key}'. {suggest(key, _HEADINGS)}")
        yield f"limit {number}", cells


def _row(where: str, cells: dict[str, str], numerals: NumeralReader) -> LimitRow:
    given = {column: text for column, text in cells.items() if text.lower() not in _EMPTY}
    if "measurement" not in given:
        raise ValueError("it names no measurement. Fill that cell; merged cells count as empty.")
    unit = given.get("unit", "")
    bounds = {bound: numerals.read(given[bound].removesuffix(unit)) for bound in BOUNDS if bound in given}
    if not (bounds or "equals" in given or "pattern" in given):
        raise ValueError(
            f"'{given['measurement']}' has no limit. Give one, or start the row with # to make it a note."
        )
    check_order(bounds)
    re.compile(given.get("pattern", ""))
    optional = given.pop("optional", "no").lower()
    if optional not in ("yes", "true", "x", "1", "no", "false", "0"):
        raise ValueError(f"'optional' is '{optional}'. Write yes or no.")
    texts = {column: text for column, text in given.items() if column not in BOUNDS}
    return LimitRow(where=where, bounds=bounds, optional=optional in ("yes", "true", "x", "1"), **texts)


def check_order(bounds: dict[str, float]) -> None:
    present = [bound for bound in BOUNDS if bound in bounds]
    for lower, upper in itertools.pairwise(present):
        if bounds[lower] > bounds[upper]:
            raise ValueError(
                f"{lower} {bounds[lower]:g} is above {upper} {bounds[upper]:g}. Correct one of them."
            )
