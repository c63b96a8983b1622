"""Which column of a sheet is which. A column is a note only if its title or all its cells show that."""

import re
from dataclasses import dataclass

from pytest_devices._common.numerals import NUMERAL
from pytest_devices._common.tables import ERROR_VALUE, Row, Table, column_letters, heading
from pytest_devices._common.units import is_unit
from pytest_devices.errors import ConfigError
from pytest_devices.station.limits.notes import is_note_title, looks_like_limit, may_compare, why_no_note
from pytest_devices.station.limits.rows import DASHES
from pytest_devices.station.limits.titles import NUMERIC, Title, is_title_part, read_title

#: These titles may also head a step of production, or a person.
_MAY_BE_NO_COMPARISON = ("operation", "operator", "op", "limit type")
_COMPONENT = re.compile(r"[A-Z]{1,3}\d+")
#: Row numbers. In the measurement's column, '#3v3' and '# 2 are left' are comments.
_ROW_NUMBER = re.compile(r"#\s*[\w./-]*\d[\w./-]*$")
_NUMBERED_NAME = re.compile(r"#\s*[\d.]+$|#[\d.]+[):]?\s")


@dataclass(frozen=True)
class Column:
    index: int
    title: str
    unit: str = ""
    exclusive: bool = False


@dataclass(frozen=True)
class Layout:
    #: By role.
    columns: dict[str, Column]
    notes: list[Column]
    #: The rows above the header and below it.
    titles: list[Row]
    rows: list[Row]


def is_header(cells: list[str]) -> bool:
    roles = {title.role for cell in cells if (title := read_title(cell))}
    return len(roles) > 1 and not any(re.fullmatch(NUMERAL, cell) for cell in cells)


def is_comment(row: Row, name_column: int) -> bool:
    """'#1' numbers a row, and '#REF!' is a broken formula: neither makes a comment."""
    first, name = row.text(0), row.text(name_column)
    marked = (name.startswith("#") and not _NUMBERED_NAME.match(name)) or (
        name_column > 0 and first.startswith("#") and not _ROW_NUMBER.match(first)
    )
    broken = len(row.cells) > 1 and (ERROR_VALUE.fullmatch(first) or ERROR_VALUE.fullmatch(name))
    return bool(marked and not broken)


def find_layout(table: Table) -> Layout:
    if table.header is None:
        raise ConfigError(
            f"{table.path}: no header row was found. Add one such as: measurement,low,high,unit"
        )
    texts, above, rows = _titles(table, table.header)
    found = [read_title(text) for text in texts]
    named = [
        (title.rank, index) for index, title in enumerate(found) if title and title.role == "measurement"
    ]
    if not named:
        raise table.error(table.header, "no column names the measurement. Head that column 'measurement'.")
    name = min(named)[1]
    data = [row for row in rows if not is_comment(row, name) and len(list(filter(None, row.cells))) > 1]
    cells = [[row.text(index) for row in data] for index in range(len(texts))]
    columns: dict[str, Column] = {}
    others = []
    for index, title in enumerate(found):
        role = title and _role(title, texts[index], cells[index], found)
        if not title or not role or (role == "measurement" and index != name):
            others.append(Column(index, texts[index]))
        elif role in columns:
            raise _error(
                table,
                Column(index, texts[index]),
                f"and column {column_letters(columns[role].index)} are two columns for '{role}'. "
                "Remove or rename one. A variant has rows of its own, and a 'variant' column.",
            )
        else:
            columns[role] = Column(index, texts[index], title.unit, title.exclusive)
    places = {role: column.index for role, column in columns.items()}
    for column in others:
        if problem := why_no_note(column.title, column.index, data, places):
            raise _error(table, column, f"{problem} If it is only a note, head it 'note'.")
    return Layout(columns, [each for each in others if each.title or any(cells[each.index])], above, rows)


def _error(table: Table, column: Column, problem: str) -> ConfigError:
    title = f"'{column.title}'" if column.title else "which has no title,"
    return ConfigError(f"{table.path}: column {column_letters(column.index)}, {title} {problem}")


def _titles(table: Table, header: Row) -> tuple[list[str], list[Row], list[Row]]:
    """Each column's title, from one row or two, and the rows above and below those."""
    width = max(len(row.cells) for row in (header, *table.titles[-1:], *table.rows))
    above, rows = table.titles, table.rows
    texts = [header.text(index) for index in range(width)]
    if above and above[-1].number == header.number - 1:
        joined = _join(above[-1], texts, strict=False)
        if joined != texts:
            rows = [row for row in rows if row.cells != above[-1].cells]
            texts, above = joined, above[:-1]
    if rows and rows[0].number == header.number + 1 and _is_lower_half(rows[0], header):
        lower = [text * (text not in DASHES) for text in map(rows[0].text, range(width))]
        texts = _join(header._replace(cells=texts), lower, strict=True)
        rows = [row for row in rows if row.cells != rows[0].cells]
    return texts, above, rows


def _is_lower_half(row: Row, header: Row) -> bool:
    own = [cell for index, cell in enumerate(row.cells) if cell not in ("", *DASHES, header.text(index))]
    titles = [read_title(cell) for cell in header.cells]
    named = any(
        title and title.role == "measurement" and row.text(index) not in ("", *DASHES, header.text(index))
        for index, title in enumerate(titles)
    )
    bracketed = all(is_title_part(cell) or re.fullmatch(r"[(\[].*[)\]]", cell) for cell in own)
    return bool(own) and bracketed and (not named or is_header(row.cells))


def _join(upper: Row, lower: list[str], *, strict: bool) -> list[str]:
    """A title above several columns is for them all. Unless `strict`, the upper row may be any text."""
    texts, group = [], ""
    for index, text in enumerate(lower):
        own = upper.text(upper.spans.get(index, index))
        title = read_title(text)
        paired = text and (title is None or title.role in NUMERIC)
        group = own or (group if paired and not upper.spans else "")
        both = f"{group} {text}".strip() if group != text else text
        meant = read_title(both)
        if is_unit(group.strip("()[]")) and title and title.role in NUMERIC:
            both = f"{text} ({group.strip('()[]')})"
        elif title and (title.role not in NUMERIC or (not meant and not strict)):
            both = text
        elif not title and not meant and not strict:
            both = text or (own if is_note_title(own) else "")
        texts.append(both)
    return texts


def _role(title: Title, text: str, cells: list[str], found: list[Title | None]) -> str | None:
    """Some titles have two meanings, which the cells or the other columns settle."""
    roles = {each.role for each in found if each}
    if title.role == "comparison":
        is_sure = heading(text) not in _MAY_BE_NO_COMPARISON and not any(map(_COMPONENT.match, cells))
        return title.role if is_sure or any(map(may_compare, cells)) else None
    if title.role == "value":
        if "tolerance" in roles and not roles & {"nominal", "equals"}:
            return "nominal"
        return "limit" if "comparison" in roles and not roles & {"limit", "low", "high"} else None
    if title.role == "limit" and roles & {"low", "high"} and not any(map(looks_like_limit, cells)):
        return None
    return title.role
