"""Reads a limits file whole: every cell that could carry meaning is applied, or refused with its address."""

import dataclasses
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from pytest_devices._common.labels import FULL_WIDTH
from pytest_devices._common.numerals import NumeralReader, Stored
from pytest_devices._common.spelling import suggest
from pytest_devices._common.tables import ERROR_VALUE, Row, Table, column_letters, heading, read_table
from pytest_devices._common.userfiles import MEGABYTE, read_toml
from pytest_devices.errors import ConfigError
from pytest_devices.station.limits.layout import Column, Layout, find_layout, is_comment, is_header
from pytest_devices.station.limits.rows import Cell, CellError, LimitRow, read_row
from pytest_devices.station.limits.titles import BOUNDS, NUMERIC, read_title
from pytest_devices.station.limits.unit_hints import UnitHint, in_heading, in_note

SIZE_LIMIT = 2 * MEGABYTE
_LONGEST_NUMBER = 200
_ENGLISH_TITLES = ("measurement", "name", "parameter", "unit", "units")
_THREE_DECIMALS = re.compile(r"\d+\.\d\d[1-9]")


class Aside(NamedTuple):
    """A row that sets no limit: a title, a section's heading or a comment."""

    where: str
    text: str
    #: What stands in the measurement's column.
    name: str
    is_heading: bool


@dataclass
class LimitsFile:
    path: Path
    rows: list[LimitRow] = field(default_factory=list)
    asides: list[Aside] = field(default_factory=list)
    note_columns: list[Column] = field(default_factory=list)


class _Entry(NamedTuple):
    place: str
    cells: dict[str, Cell]
    unit_hints: tuple[UnitHint, ...] = ()


def read_limits(path: Path, sheet: str | None = None) -> LimitsFile:
    file, likely_mark = LimitsFile(path), None
    if path.suffix.lower() == ".toml":
        entries = list(_toml_entries(path))
    else:
        # The code page is a guess, but a name or a unit that it garbles matches nothing, which is an error.
        table = read_table(path, "limits file", SIZE_LIMIT, is_header, sheet=sheet, encoding="cp1252")
        layout = find_layout(table)
        entries, likely_mark = _table_entries(table, layout, file), _likely_mark(table, layout)
    numbers = [cell for entry in entries for role, cell in entry.cells.items() if role in NUMERIC]
    numerals = NumeralReader((cell.text for cell in numbers), likely_mark)
    for place, cells, hints in entries:
        try:
            for cell in (cells[role] for role in NUMERIC if role in cells):
                if len(cell.text) > _LONGEST_NUMBER:
                    raise CellError("it is not a number. Write a number such as 3.3.", cell)
            row = read_row(f"{path.name}, {place}", cells, numerals)
            file.rows.append(dataclasses.replace(row, unit_hints=hints))
        except CellError as error:
            raise ConfigError(f"{path}, {place}{error}") from None
    if not file.rows:
        raise ConfigError(f"{path}: the limits file has no limits. Add a row, or remove 'station.limits'.")
    file.rows = _settle_not_applicable(file.rows)
    return file


def _likely_mark(table: Table, layout: Layout) -> str | None:
    """An English CSV's high limit of 3.465 shows a decimal point: were it 3465, no good unit would pass."""
    columns = layout.columns
    titles = [heading(columns[role].title) for role in ("measurement", "unit") if role in columns]
    if table.delimiter != "," or "high" not in columns or not set(titles) <= set(_ENGLISH_TITLES):
        return None
    rows = (row for row in layout.rows if not is_comment(row, columns["measurement"].index))
    return "." if any(_THREE_DECIMALS.fullmatch(row.text(columns["high"].index)) for row in rows) else None


def _table_entries(table: Table, layout: Layout, file: LimitsFile) -> list[_Entry]:
    name = layout.columns["measurement"].index

    def aside(row: Row, *, is_heading: bool = False) -> Aside:
        filled = list(filter(None, row.cells))
        named = filled[0] if len(filled) == 1 or is_comment(row, name) else row.text(name)
        file.asides.append(Aside(f"{table.path.name}, row {row.number}", " ".join(filled), named, is_heading))
        return file.asides[-1]

    file.note_columns = layout.notes
    entries = []
    # Hints of a unit: for the whole sheet, for this section, and in the headings since the last limit.
    everywhere = in_heading(layout.columns["measurement"].title, "the header", binds=False)
    section: list[UnitHint] = []
    footers: list[UnitHint] = []
    for row in layout.titles:
        title = aside(row)
        is_note = is_comment(row, name)
        everywhere += (
            in_note(title.text, title.where) if is_note else in_heading(title.text, title.where, binds=True)
        )
    for row in layout.rows:
        if is_comment(row, name):
            comment = aside(row)
            everywhere += in_note(comment.text, comment.where)
        elif _is_heading(row, layout):
            title = aside(row, is_heading=True)
            if re.search(r"(?i)\bvariante?\b", title.text) and "variant" not in layout.columns:
                raise table.error(row, "a heading cannot choose the variant. Add a 'variant' column.")
            section = in_heading(title.text, title.where, binds=True)
            footers += in_heading(title.text, title.where, binds=False)
        else:
            notes = [hint for each in layout.notes for hint in in_note(row.text(each.index), "a note in it")]
            entries.append(_Entry(f"row {row.number}", _cells(table, row, layout), (*section, *notes)))
            footers = []
    return [each._replace(unit_hints=(*everywhere, *each.unit_hints, *footers)) for each in entries]


def _is_heading(row: Row, layout: Layout) -> bool:
    """It has text in no column but the measurement's, the first, and the notes."""
    filled = {index for index, cell in enumerate(row.cells) if cell}
    roles = {role for role, column in layout.columns.items() if column.index in filled}
    if any(map(ERROR_VALUE.fullmatch, row.cells)) and "measurement" in roles:
        return False
    return roles <= {"measurement"} or (filled == {0} and not roles & set(NUMERIC))


def _cells(table: Table, row: Row, layout: Layout) -> dict[str, Cell]:
    cells = {}
    for role, column in layout.columns.items():
        address = f"cell {column_letters(column.index)}{row.number}"
        where = f"{table.path}, row {row.number}, {address}"
        if column.index in row.spans and row.text(row.spans[column.index]):
            raise ConfigError(f"{where}: it is merged with the cell on its left. Give each its own value.")
        if text := table.cell(row, column.index):
            if column.index in row.struck:
                raise ConfigError(f"{where}: it is struck through. Clear that, or start the row with #.")
            if role in NUMERIC and not isinstance(text, Stored):
                text = text.translate(FULL_WIDTH)
            cells[role] = Cell(text, address, column.unit, column.exclusive)
    return cells


def _settle_not_applicable(rows: list[LimitRow]) -> list[LimitRow]:
    """A variant 'n/a' is the sheet's way to say 'every variant' only if it has no other way."""
    marked = [row for row in rows if row.variant.lower() in ("n/a", "n.a.")]
    if marked and not all(row.variant for row in rows):
        raise ConfigError(
            f"{marked[0].where}: the variant '{marked[0].variant}' could be a name, or mean every variant. "
            "Empty the cell, or write the name as NA."
        )
    return [dataclasses.replace(row, variant="") if row in marked else row for row in rows]


def _toml_entries(path: Path) -> Iterator[_Entry]:
    document = read_toml(path, "limits file", SIZE_LIMIT)
    entries = document.pop("limit", [])
    if document or not isinstance(entries, list) or not all(isinstance(each, dict) for each in entries):
        raise ConfigError(f"{path}: write each limit as a [[limit]] table with measurement, low and high.")
    for number, entry in enumerate(entries, 1):
        cells: dict[str, Cell] = {}
        for key, value in entry.items():
            where, title = f"{path}, limit {number}", read_title(key)
            if key in ("note", "description"):
                continue
            if title is None or title.role == "value":
                known = (
                    "measurement",
                    *BOUNDS,
                    "nominal",
                    "tolerance",
                    "unit",
                    "equals",
                    "pattern",
                    "variant",
                )
                raise ConfigError(
                    f"{where}: unknown key '{key}'. {suggest(key, (*known, 'optional', 'note'))}"
                )
            if title.role in cells:
                raise ConfigError(f"{where}: two keys give '{title.role}'. Remove one.")
            if isinstance(value, list | dict):
                raise ConfigError(f"{where}: '{key}' is a list or a table. Give one value.")
            text = Stored(value) if isinstance(value, int | float) else str(value).strip()
            if text:
                cells[title.role] = Cell(text, f"key '{key}'", title.unit, title.exclusive)
        yield _Entry(f"limit {number}", cells)
