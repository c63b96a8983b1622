"""The cells of an xlsx workbook as text, for `tables`."""

import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

import openpyxl

from pytest_devices._common.spelling import suggest
from pytest_devices.errors import ConfigError

#: A workbook may unpack to this many times the limit on its file.
EXPANSION = 5
MAX_CELLS = 2_000_000
Rows = list[tuple[int, list[str]]]
# A piece of a number format: quoted, escaped or bare text; digits; padding, a colour or a locale.
_PIECE = re.compile(r'"([^"]*)"|\\(.)|([-:/ ])|(#*0|#+|General)|_.|\[(?:[A-Za-z]{3,}|\$-\w+)\]')


def read_sheets(path: Path, data: bytes, what: str, limit: int, sheet: str | None) -> list[tuple[str, Rows]]:
    """The named sheet, or else each visible one."""
    try:
        with warnings.catch_warnings(), zipfile.ZipFile(io.BytesIO(data)) as archive:
            warnings.simplefilter("ignore")  # of styles and extensions that openpyxl does not know
            if sum(each.file_size for each in archive.infolist()) > limit * EXPANSION:
                raise ConfigError(
                    f"{path}: the {what} unpacks to more than the limit of {limit * EXPANSION:,} bytes. "
                    "Is it the right file?"
                )
            sheets = _read(path, data, sheet, formulas=False)
            parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
            if any(re.search(rb"<(\w+:)?f[ >]", part) for part in parts):
                _show_uncomputed(sheets, _read(path, data, sheet, formulas=True))
            return sheets
    except ConfigError:
        raise
    except Exception:  # openpyxl passes on whatever a damaged part makes its parsers raise
        raise ConfigError(
            f"{path}: the {what} is damaged, or is not xlsx. Save it again as xlsx or CSV."
        ) from None


def _read(path: Path, data: bytes, wanted: str | None, *, formulas: bool) -> list[tuple[str, Rows]]:
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=not formulas, keep_links=False)
    if wanted is None:
        sheets = [each for each in book.worksheets if each.sheet_state == "visible"]
    else:
        sheets = [each for each in book.worksheets if each.title.strip().lower() == wanted.strip().lower()]
        if not sheets:
            raise ConfigError(f"{path}: there is no sheet '{wanted}'. {suggest(wanted, book.sheetnames)}")
    return [(each.title, _rows(path, each, formulas)) for each in sheets]


def _rows(path: Path, sheet: Any, formulas: bool) -> Rows:
    sheet.reset_dimensions()  # some programs declare a wrong size
    rows, seen = [], 0
    for number, cells in enumerate(sheet.iter_rows(), 1):
        if (seen := seen + (len(cells) or 1)) > MAX_CELLS:
            raise ConfigError(
                f"{path}: the sheet '{sheet.title}' has more than the limit of {MAX_CELLS:,} cells."
            )
        if cells:
            rows.append((number, [_formula(cell) if formulas else _text(cell) for cell in cells]))
    return rows


def _formula(cell: Any) -> str:
    return str(getattr(cell.value, "text", cell.value)) if cell.data_type == "f" else ""


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        # A formula whose result is empty text has been computed. The space is trimmed later.
        return " " if cell.data_type == "str" else ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    style = cell.number_format or ""
    if re.search(r'^[^"]*%', style):
        return f"{value * 100:.15g}%"
    # A spreadsheet keeps 15 digits, so a longer whole number is shown as the estimate that it is.
    text = f"{value:.15g}"
    return _as_shown(text, style.partition(";")[0]) if text.isdigit() and style != "General" else text


def _as_shown(digits: str, style: str) -> str:
    """A whole number in a format that pads it or puts text before it, such as 00-0000 or "SN"0."""
    pieces = [None if each[3] else "".join(each[:3]) for each in _PIECE.findall(style)]
    places = [index for index, piece in enumerate(pieces) if piece is None]
    if _PIECE.sub("", style) or not places or not (places[1:] or any(pieces[: places[0]])):
        return digits
    digits = digits.zfill(len(places))
    spare = len(digits) - len(places) + 1
    filling = iter([digits[:spare], *digits[spare:]])
    return "".join(next(filling) if piece is None else piece for piece in pieces)


def _show_uncomputed(sheets: list[tuple[str, Rows]], formulas: list[tuple[str, Rows]]) -> None:
    """A formula that no spreadsheet has computed must not pass for an empty cell."""
    for (_, rows), (_, formula_rows) in zip(sheets, formulas, strict=True):
        for (_, cells), (_, written) in zip(rows, formula_rows, strict=True):
            cells[:] = [text or formula for text, formula in zip(cells, written, strict=True)]
