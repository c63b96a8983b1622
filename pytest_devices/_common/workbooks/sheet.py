"""One sheet, whatever kind of workbook it came from."""

from collections.abc import Callable
from dataclasses import dataclass, field

MAX_CELLS = 2_000_000
#: Given a sheet's name and whether it is visible, says whether to read it.
IsWanted = Callable[[str, bool], bool]


class TooLargeError(Exception):
    pass


@dataclass
class Sheet:
    """Rows count from 1, as the spreadsheet shows them, and columns from 0."""

    name: str
    rows: dict[int, list[str]] = field(default_factory=dict)
    hidden: set[int] = field(default_factory=set)
    #: The columns of each row whose text is struck through.
    struck: dict[int, set[int]] = field(default_factory=dict)
    #: For each row, the columns that are merged into one further left, with that column.
    spans: dict[int, dict[int, int]] = field(default_factory=dict)
    _cells: int = 0

    def add_row(self, number: int, cells: list[str]) -> None:
        self.count(len(cells) or 1)
        if any(cells):
            self.rows[number] = cells

    def strike(self, row: int, column: int) -> None:
        self.struck.setdefault(row, set()).add(column)

    def merge(self, rows: range, columns: range) -> None:
        """A merged cell speaks for each of its rows. Call this once the rows are in."""
        left, top = columns[0], self.rows.get(rows[0], [])
        if left >= len(top) or not top[left]:
            return
        self.count(len(rows) * columns.stop)
        for number in rows:
            cells = self.rows.setdefault(number, [])
            cells.extend([""] * (columns.stop - len(cells)))
            # What a merge covers may still hold text, which nobody sees.
            cells[left : columns.stop] = [top[left], *[""] * (len(columns) - 1)]
            self.spans.setdefault(number, {}).update(dict.fromkeys(columns[1:], left))

    def count(self, cells: int) -> None:
        self._cells += cells
        if self._cells > MAX_CELLS:
            raise TooLargeError(f"has more than the limit of {MAX_CELLS:,} cells in the sheet '{self.name}'")
