"""Finds the rows of a list that somebody has marked, which usually means that the number is used."""

import re
from collections.abc import Sequence

from pytest_devices._common.tables import Row, column_letters, heading

_USED = (
    r"(in )?use[d]?|assigned|allocated|issued|taken|programmed|flashed|burned|burnt|written|shipped|sold"
    r"|spent|consumed|reserved|scrapped|void(ed)?|blocked|done|vergeben|benutzt|verwendet|belegt|programmiert"
    r"|gesperrt|usado|asignado|已用|已使用|已分配"
)
_FREE = (
    r"(not|un|nicht) ?\w+|free|available|open|new|ready|spare|frei|offen|neu|libre|disponible"
    r"|未用|未使用|n a|"
)
_NO = r"no?|nein|false|falsch|0"
_USED_CELL = re.compile(rf"(already )?({_USED})( .*)?|do not use")
_TICKS = ("x", "X", "\u2713", "\u2714", "\u2611", "\u221a")
#: Under such a title, any cell is a mark unless it says that the number is free.
_MARK_TITLE = re.compile(
    rf"(?!.*\b(?:free|available|unused)\b)(.* )?(status|state|zustand|estado|状态|{_USED})( .*)?"
)
_FREE_TITLE = re.compile(r"(.* )?(free|available|unused|frei)( .*)?")
#: Under such a title, a cell is a mark if other rows leave theirs empty.
_OWNER_TITLE = re.compile(
    r"(.* )?(date|datum|fecha|time|unit|board|pcb|device|dut|label|operator|by|who|customer|order|lot|result"
    r"|serial|sn|s n|mac)( .*)?"
)
_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?\b.*|\d\d?[-/.]\w{1,3}[-/.]\d{2,4}\b.*")


def find_marks(header: Row | None, rows: Sequence[Row], own_column: int) -> dict[int, str]:
    """For each marked row's number, the mark in words."""
    marks = {row.number: "is struck through" for row in rows if own_column in row.struck}
    for column in range(max(len(row.cells) for row in rows)):
        if column == own_column:
            continue
        title = header.text(column) if header else ""
        texts = {row.text(column) for row in rows}
        marking = {text for text in texts if text and _is_mark(heading(title), text, has_gaps="" in texts)}
        for row in rows if marking else ():
            if (text := row.text(column)) in marking:
                marks.setdefault(
                    row.number, f"has {text[:40]!r} in column {title or column_letters(column)!r}"
                )
    return marks


def _is_mark(title: str, text: str, *, has_gaps: bool) -> bool:
    words = heading(text)
    if _FREE_TITLE.fullmatch(title):
        return bool(re.fullmatch(_NO, words) or _USED_CELL.fullmatch(words))
    if text in _TICKS or _USED_CELL.fullmatch(words):
        return True
    if re.fullmatch(f"{_FREE}|{_NO}", words) and not re.match(r"(not|un) ?(available|usable|free)", words):
        return False
    dated = _DATE.fullmatch(text) or words in ("yes", "true", "ja", "wahr")
    return bool(_MARK_TITLE.fullmatch(title) or (has_gaps and (dated or _OWNER_TITLE.fullmatch(title))))
