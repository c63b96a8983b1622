"""CSV and xlsx: a row for each value, with its step and its run. Text never becomes a formula."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import Any, BinaryIO

from pytest_devices.records.model import Attempt, Measurement, RunRecord, Step, unjudged
from pytest_devices.reporting import wording

Row = tuple[object, ...]

_RUN_COLUMNS = (
    *("run", "started", "mode", "kind", "station", "slot", "product", "variant", "unit", "serial", "lot"),
    *("operator", "outcome", "reason", "cycle_time"),
)
_LATER_COLUMNS = ("unjudged_values", "stage", "revision", "panel", "position", "refusal", "parts")
RUN_COLUMNS = (*_RUN_COLUMNS, *_LATER_COLUMNS)
# New columns go at the end, since people's sheets refer to columns by their place.
_STEP_COLUMNS = ("step", "step_outcome", "step_message", "step_seconds", "step_tries")
_VALUE_COLUMNS = (
    *("measurement", "index", "value", "value_unit", "low", "high", "equals", "pattern", "result"),
    *("marginal_low", "marginal_high", "low_exclusive", "high_exclusive", "nominal", "limits_from"),
    *("x", "x_unit", "point_result"),
)
_TRY_COLUMNS = ("try", "last_try", "step_log")
COLUMNS = (*_RUN_COLUMNS, *_STEP_COLUMNS, *_VALUE_COLUMNS, *_TRY_COLUMNS, *_LATER_COLUMNS)

SHEET_ROWS = 1_048_576
_CELL_CHARACTERS = 32_767
_EXACT_IN_EXCEL = 10**15
# Excel splits a CSV file at semicolons in many countries, and then ignores the quotes round a field.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[ \"]*[=+\-@\uff1d\uff0b\uff0d\uff20])|^(?=[\t\r])")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def for_xml(text: str) -> str:
    return _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], text)


def write_csv(records: Iterable[RunRecord], file: BinaryIO) -> None:
    file.write(codecs.BOM_UTF8)  # without it, Excel reads a legacy code page
    file.write(_lines([COLUMNS]))
    for record in records:
        run, last = _defused(_run_row(record)), _defused(_later_row(record))
        file.write(_lines(run + _defused(row) + last for row in _rows(record)))


def _later_row(record: RunRecord) -> Row:
    parts = ", ".join(f"{each.kind} {each.label}" for each in record.parts) or None
    place = (record.panel, record.position)
    return (
        len(unjudged(record)),
        record.stage or record.product,
        record.revision,
        *place,
        record.refusal,
        parts,
    )


def _lines(rows: Iterable[Row]) -> bytes:
    text = io.StringIO(newline="")
    csv.writer(text).writerows(rows)
    return text.getvalue().encode(errors="backslashreplace")


def _defused(row: Row) -> Row:
    return tuple(
        _FORMULA.sub(r"\1'", cell) if isinstance(cell, str) and _FORMULA.search(cell) else cell
        for cell in row
    )


def write_xlsx(records: Iterable[RunRecord], file: BinaryIO) -> None:
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    runs, values = _Sheets(book, "Runs", RUN_COLUMNS), _Sheets(book, "Measurements", COLUMNS)
    for record in records:
        # A spreadsheet has no time zones: this is the time on the station's clock.
        run = _run_row(record, datetime.fromisoformat(record.started).replace(tzinfo=None))
        last = _later_row(record)
        runs.append(run + last)
        for row in _rows(record):
            values.append(run + row + last)
    book.save(file)


class _Sheets:
    """A sheet, and its sequels once it is full."""

    def __init__(self, book: Any, name: str, columns: Sequence[str]) -> None:
        self._book, self._name, self._columns = book, name, columns
        self._sheets = 0
        self._open_sheet()

    def append(self, row: Row) -> None:
        if self._rows == SHEET_ROWS:
            self._open_sheet()
        self._sheet.append([self._cell(value) for value in row])
        self._rows += 1

    def _open_sheet(self) -> None:
        from openpyxl.styles import Font
        from openpyxl.utils import get_column_letter

        self._sheets += 1
        self._sheet = self._book.create_sheet(f"{self._name} {self._sheets}".removesuffix(" 1"))
        self._sheet.freeze_panes = "A2"
        header = [self._text_cell(name) for name in self._columns]
        for place, cell in enumerate(header, 1):
            cell.font = Font(bold=True)
            wide = cell.value in ("started", "unit", "reason", "step", "step_message", "measurement")
            self._sheet.column_dimensions[get_column_letter(place)].width = 22 if wide else 13
        self._sheet.append(header)
        self._rows = 1

    def _cell(self, value: object) -> object:
        if isinstance(value, int) and abs(value) >= _EXACT_IN_EXCEL:
            return str(value)
        if not isinstance(value, str):
            return value
        text = for_xml(value)[:_CELL_CHARACTERS]
        return self._text_cell(text) if text.startswith(("=", "#", "+", "-", "@")) else text or None

    def _text_cell(self, text: str) -> Any:
        from openpyxl.cell import WriteOnlyCell

        cell = WriteOnlyCell(self._sheet, text)
        cell.data_type, cell.quotePrefix = "s", True  # and it stays text when someone edits it
        return cell


def _run_row(record: RunRecord, started: datetime | None = None) -> Row:
    return (
        *(record.id, started or record.started, wording.mode(record) or "real", record.kind, record.station),
        *(
            record.slot,
            record.product,
            record.variant,
            record.unit,
            record.serial,
            record.lot,
            record.operator,
        ),
        *(record.outcome, record.reason, record.cycle_time),
    )


def _rows(record: RunRecord) -> Iterator[Row]:
    """A step with no measurement, and a run with no step, each have a row too."""
    if not record.steps:
        yield (None,) * len(_STEP_COLUMNS + _VALUE_COLUMNS + _TRY_COLUMNS)
    for step in record.steps:
        yield from _step_rows(step)


def _step_rows(step: Step) -> Iterator[Row]:
    """Each try in turn. The log is of them all, and stands in the first row."""
    ran = step.outcome not in ("not_run", "skipped")
    tries, log = len(step.attempts) + ran, wording.log_text(step.log) or None
    every: list[Attempt | Step] = [*step.attempts, step]
    for place, each in enumerate(every, 1):
        head = (step.name, each.outcome, each.message.partition("\n")[0], each.duration, tries)
        rows = [row for measurement in each.measurements for row in _value_rows(measurement)]
        for row in rows or [(None,) * len(_VALUE_COLUMNS)]:
            yield (*head, *row, place if place <= tries else None, each is step, log)
            log = None


def _value_rows(each: Measurement) -> Iterator[Row]:
    exclusive = each.low_exclusive or None, each.high_exclusive or None
    details = (each.marginal_low, each.marginal_high, *exclusive, each.nominal, each.limits_from)
    judgement = (each.pattern, wording.result_of(each), *details)
    if not isinstance(each.value, list) or not each.value:
        value, equals = (None if isinstance(cell, list) else cell for cell in (each.value, each.equals))
        yield each.name, None, value, each.unit, each.low, each.high, equals, *judgement, None, None, None
        return
    for index, point in enumerate(each.value):
        expected, limits = each.equals, each.limits_at(index)
        if isinstance(expected, list):
            expected = expected[index] if index < len(expected) else None
        within = "pass" if wording.point_passes(each, index, point) else "fail"
        place = (each.x[index] if each.x else None, each.x_unit, within if limits != (None, None) else None)
        yield each.name, index + 1, point, each.unit, *limits, expected, *judgement, *place
