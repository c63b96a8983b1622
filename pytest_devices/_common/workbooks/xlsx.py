"""Excel's xlsx."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from operator import itemgetter
from typing import Any

import openpyxl
from openpyxl.worksheet.cell_range import CellRange

from pytest_devices._common.workbooks.formats import show_number
from pytest_devices._common.workbooks.sheet import IsWanted, Sheet, TooLargeError

#: Excel's own limit.
_MOST_ROWS = 1_048_576
_HIDDEN_ROW = re.compile(rb"""<(?:\w+:)?row\s(?=[^>]*\b(?:hidden=["'](?:1|true)|ht=["']0["']))([^>]*)>""")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s[^>]*\bref=["']([^"']+)""")
_FORMULA = re.compile(rb"<(\w+:)?f[ >]")


def read(data: bytes, is_wanted: IsWanted) -> Iterator[Sheet]:
    with warnings.catch_warnings(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        warnings.simplefilter("ignore")  # of styles and extensions that openpyxl does not know
        for source in _open(data, formulas=False).worksheets:
            if not is_wanted(source.title, source.sheet_state == "visible"):
                continue
            sheet = Sheet(source.title)
            # openpyxl streams a long sheet only in a mode that leaves out its merged cells and hidden rows.
            markup = archive.read(source._worksheet_path)
            _read_cells(source, sheet)
            if _FORMULA.search(markup):
                _show_uncomputed(_open(data, formulas=True)[source.title], sheet)
            for attributes in _HIDDEN_ROW.findall(markup):
                sheet.hidden.update(map(int, re.findall(rb"""\br=["'](\d+)""", attributes)))
            for area in (CellRange(each.decode()) for each in _MERGED.findall(markup)):
                sheet.merge(range(area.min_row, area.max_row + 1), range(area.min_col - 1, area.max_col))
            yield sheet


def _open(data: bytes, *, formulas: bool) -> Any:
    return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=not formulas, keep_links=False)


def _rows(source: Any) -> Iterator[tuple[int, Any]]:
    source.reset_dimensions()  # some programs declare a wrong size
    rows = enumerate(source.iter_rows(), 1)  # with an empty one for each that the file leaves out
    yield from filter(itemgetter(1), islice(rows, _MOST_ROWS))
    if next(rows, None):
        raise TooLargeError(f"has more than the limit of {_MOST_ROWS:,} rows in the sheet '{source.title}'")


def _read_cells(source: Any, sheet: Sheet) -> None:
    for number, cells in _rows(source):
        sheet.add_row(number, [_text(cell) for cell in cells])
        for column, cell in enumerate(cells):
            if cell.value is not None and cell.font.strike:
                sheet.strike(number, column)


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        # A formula whose result is empty text has been computed. The space is trimmed later.
        return " " if cell.data_type == "str" else ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    return show_number(value, cell.number_format or "General")


def _show_uncomputed(formulas: Any, sheet: Sheet) -> None:
    """A formula that no spreadsheet has computed must not pass for an empty cell."""
    for number, cells in _rows(formulas):
        for column, cell in enumerate(cells):
            if cell.data_type == "f":
                texts = sheet.rows.setdefault(number, [""] * len(cells))
                texts[column] = texts[column] or str(getattr(cell.value, "text", cell.value))
