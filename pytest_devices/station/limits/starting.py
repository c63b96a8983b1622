"""A first limits file, with a row for each measurement of a run. It judges as the plan does."""

import csv
import io
import json
import re
from collections.abc import Iterable
from pathlib import Path

from pytest_devices.errors import ConfigError
from pytest_devices.records.model import Measurement

_COLUMNS = (
    "measurement",
    "low",
    "high",
    "marginal low",
    "marginal high",
    "unit",
    "equals",
    "pattern",
    "note",
)
Cells = dict[str, str | float]


def write_starting_sheet(path: Path, measurements: Iterable[Measurement]) -> int:
    """Gives the number of rows."""
    render = {".csv": _csv, ".xlsx": _xlsx, ".toml": _toml}.get(path.suffix.lower())
    if render is None:
        raise ConfigError(f"{path}: a starting sheet is written as .csv, .xlsx or .toml. End its name so.")
    by_name: dict[str, list[Measurement]] = {}
    for each in measurements:
        by_name.setdefault(" ".join(each.name.casefold().split()), []).append(each)
    if not by_name:
        raise ConfigError("The plan measured nothing, so a sheet would have no rows. Call measure() in it.")
    content = render([_row(taken) for taken in by_name.values()])
    try:
        with path.open("xb") as file:
            file.write(content)
    except FileExistsError:
        raise ConfigError(f"{path} exists, and is left as it is. Choose another name.") from None
    return len(by_name)


def _row(taken: list[Measurement]) -> Cells:
    first = taken[0]
    # A wildcard stands in for a first character that would make the row a comment or a formula.
    row: Cells = {"measurement": re.sub(r"^[#=+@-]", "*", first.name), "low": "-", "high": "-"}
    if len({(each.low, each.high, each.unit) for each in taken}) > 1 or "*" in first.name:
        return row | {"note": "the plan has several limits for this name, which a limit here would replace"}
    for side, sign in (("low", ">"), ("high", "<")):
        if (limit := getattr(first, side)) is not None:
            row[side] = f"{sign} {_numeral(limit)}" if getattr(first, f"{side}_exclusive") else limit
    # What a value must equal often depends on the unit or a param, so the plan keeps it.
    demands = {
        "must equal": first.equals,
        "must match": first.pattern,
        "has limits per point": first.lows or first.highs,
    }
    notes = [f"in the plan it {words} {each}" for words, each in demands.items() if each is not None]
    note = "; ".join(notes) or ("" if first.judged else "nothing judges it yet")
    return row | {"unit": first.unit or "", "note": note[:200]}


def _numeral(number: float) -> str:
    """1.234 could be read as a thousand, and 1.2340 cannot."""
    return re.sub(r"^(-?[1-9]\d{0,2}\.\d{3})$", r"\g<1>0", repr(number))


def _lines(rows: list[Cells]) -> list[list[str | float]]:
    return [list(_COLUMNS), *([row.get(column, "") for column in _COLUMNS] for row in rows)]


def _csv(rows: list[Cells]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(
        [_inert(cell) if isinstance(cell, str) else _numeral(cell) for cell in line] for line in _lines(rows)
    )
    return text.getvalue().encode("utf-8-sig")


def _inert(text: str) -> str:
    """Text that a spreadsheet would take for a formula is written as one that only gives that text."""
    return '="{}"'.format(text.replace('"', "")) if re.match(r"[=+@-].", text) else text


def _xlsx(rows: list[Cells]) -> bytes:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book, content = openpyxl.Workbook(), io.BytesIO()
    sheet = book.worksheets[0]
    for number, line in enumerate(_lines(rows), 1):
        for column, value in enumerate(line, 1):
            if not isinstance(value, str):
                sheet.cell(number, column, value)
            elif value:
                sheet.cell(number, column, ILLEGAL_CHARACTERS_RE.sub(" ", value)).data_type = "s"
    sheet.freeze_panes = "B2"
    for letter, width in zip("ABCDEFGHI", (36, 10, 10, 14, 14, 8, 10, 10, 50), strict=True):
        sheet.column_dimensions[letter].width = width
    book.save(content)
    return content.getvalue()


def _toml(rows: list[Cells]) -> bytes:
    tables = (
        "".join(
            f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in row.items() if value != ""
        )
        for row in rows
    )
    return "\n".join(f"[[limit]]\n{table}" for table in tables).encode()
