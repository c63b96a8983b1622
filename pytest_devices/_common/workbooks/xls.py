"""Excel's old xls. xlrd reads it, since it keeps formats, error values and hidden rows."""

import io
from collections.abc import Iterator
from typing import Any

import xlrd

from pytest_devices._common.workbooks.formats import show_number
from pytest_devices._common.workbooks.sheet import IsWanted, Sheet


def read(data: bytes, is_wanted: IsWanted) -> Iterator[Sheet]:
    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    for source in book.sheets():
        if not is_wanted(source.name, source.visibility == 0):
            continue
        sheet = Sheet(source.name)
        for number, cells in enumerate(source.get_rows(), 1):
            sheet.add_row(number, [_text(book, cell) for cell in cells])
            for column, cell in enumerate(cells):
                if cell.value != "" and book.font_list[book.xf_list[cell.xf_index].font_index].struck_out:
                    sheet.strike(number, column)
        sheet.hidden = {index + 1 for index, row in source.rowinfo_map.items() if row.hidden}
        for top, bottom, left, right in source.merged_cells:
            sheet.merge(range(top + 1, bottom + 1), range(left, right))
        yield sheet


def _text(book: Any, cell: Any) -> str:
    if cell.ctype == xlrd.XL_CELL_NUMBER:
        style = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
        return show_number(cell.value, style or "General")
    if cell.ctype == xlrd.XL_CELL_DATE:
        return str(xlrd.xldate_as_datetime(cell.value, book.datemode))
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return str(xlrd.error_text_from_code[cell.value])
    return str(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)
