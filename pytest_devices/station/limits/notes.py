"""Whether a column that has no known meaning may be passed over as a note."""

import difflib
import re
from collections.abc import Collection, Mapping, Sequence

from pytest_devices._common.numerals import NUMERAL
from pytest_devices._common.tables import Row, heading
from pytest_devices._common.units import is_unit
from pytest_devices.station.limits.demands import COMPARISONS, UNSUPPORTED, comparison_name
from pytest_devices.station.limits.titles import NUMERIC, read_title, spellings


def _any_of(*phrases: str) -> re.Pattern[str]:
    return re.compile("|".join(phrases))


# These match titles and cells as `heading` gives them.
_REMARK = _any_of(
    r"(.* )?(notes?|comments?|remarks?|description|kommentar|bemerkung(en)?|notiz|notas?|备注)( \d+)?"
)
_COUNTER = _any_of(
    "(test |step |item |line |row |req |requirement |seq )?(no|nr|num|number|id|index|pos|position)",
    "line|row|seq|sequence|order|序号",
)
_HISTORY = _any_of(
    "rev|revision|author|owner|ecn|eco|source|req|requirement|clause|page",
    "(.* )?(date|datum|changed|modified|updated)( on| by)?",
    "(.* )?(ref|reference)",
)
_SETUP = _any_of(
    "section|group|category|method|(test )?conditions?|instrument|pin|test ?point|channel",
    "operation|operator|op|station|stage|priority|samples|delay|timeout|duration|(hard |soft )?bin|[cp]pk",
)
#: Such a column may say which products a row is for.
_SCOPE = _any_of(
    "model[lo]?|product|produkt|sku|part( no| number)?|p ?n|family|ausführung|型号",
    "version|config(uration)?|option|region|market|(hw|hardware|board)( rev(ision)?)?",
    "applies to|applicable( to)?|valid for|only( for)?",
)
#: Such a column may change what a row's numbers mean.
_MODIFIER = _any_of(
    "(.* )?(inclusive|exclusive|strict|invert(ed)?|negated?|abs|absolute|relative|prefix|multiplier)( .*)?"
)
_ENABLES = _any_of("enabled?|active|aktiv|used?|apply|run|valid|include|status|state")
_DISABLES = _any_of("skip(ped)?|disabled?|inactive|obsolete|ignored?|deleted|exclude")
_NO = _any_of("no?|nein|false|falsch|0|off")
_RETIRED = _any_of(_NO.pattern, _DISABLES.pattern, "removed|retired|deprecated|superseded|old|draft")

_DATE = re.compile(r"\d{4}-\d\d-\d\d\b.*|\d\d?[./]\d\d?[./]\d{4}")
_STARTS_AS_A_LIMIT = re.compile(
    rf"""
      [<>=≤≥±~] | \+/?- | (min|max)(?![^\W\d])           # <5, ±1, max 5
    | {NUMERAL}$                                         # 5
    | {NUMERAL}\s*([±~…] | \+/?- | \.\. | to[ ] | -[ ]?\d)  # 5 ±1, 4..6, 4 to 6, 4-6
    """,
    re.IGNORECASE | re.VERBOSE,
)
_COMPARES = re.compile(
    r"(?i)[<>≤≥≦≧⩽⩾]|\b(less|greater|more than|at (most|least)|exceed|kleiner|größer|(upper|lower) limit)"
)


def is_note_title(text: str) -> bool:
    title = heading(text)
    return text in ("#", "\u2116") or any(
        each.fullmatch(title) for each in (_REMARK, _COUNTER, _HISTORY, _SETUP)
    )


def is_comparison(cell: str) -> bool:
    return comparison_name(cell) in (*COMPARISONS, *UNSUPPORTED)


def may_compare(cell: str) -> bool:
    """Also in words that we cannot apply."""
    return is_comparison(cell) or bool(_COMPARES.search(cell))


def looks_like_limit(cell: str) -> bool:
    quantity = re.fullmatch(rf"{NUMERAL}\s*(.+)", cell)
    if _DATE.fullmatch(cell):
        return False
    return bool(_STARTS_AS_A_LIMIT.match(cell) or (quantity and is_unit(quantity[1])))


def why_no_note(text: str, index: int, rows: Sequence[Row], known: Mapping[str, int]) -> str | None:
    """Of the column at `index`, whose title is `text`. `known` has the place of each role's column."""
    title, meant = heading(text), read_title(text)
    filled = [row for row in rows if row.text(index)]
    cells = [row.text(index) for row in filled]

    def first(suspects: list[Row], problem: str) -> str | None:
        return (
            problem.format(f"'{suspects[0].text(index)}' in row {suspects[0].number}") if suspects else None
        )

    if not cells or (meant and meant.role == "measurement"):
        return None
    if title in ("requirement", "req"):
        unmet = [row for row in filled if _gives_a_missing_limit(row, index, known)]
        return first(unmet, "has {}, which could be a limit. Head it 'limit'.")
    if title in ("condition", "method") and all(map(is_comparison, cells)):
        return "holds comparisons. Head it 'comparison'."
    if is_note_title(text):
        return None
    if _ENABLES.fullmatch(title) or _DISABLES.fullmatch(title):
        off = [row for row in filled if _switches_off(title, heading(row.text(index)))]
        return first(off, "may switch a row off, with {}. Start that row with #.")
    if _SCOPE.fullmatch(title):
        everywhere = len(set(cells)) == 1 and len(cells) == len(rows) > 1
        return None if everywhere else "may say which products a row is for. If so, head it 'variant'."
    if _MODIFIER.fullmatch(title):
        return first(filled, "may change a limit, with {}. Write the limit whole, such as <5 or 50 mV.")
    limits = [row for row in filled if looks_like_limit(row.text(index)) or may_compare(row.text(index))]
    if near := _misspelt(title, known, holds_limits=bool(limits)):
        return f"is not known. Did you mean '{near}'?"
    if _holds_units(cells, has_unit_column="unit" in known):
        return "is not known, and holds units. Head it 'unit'."
    if index == 0 and cells == [str(number + 1) for number in range(len(cells))]:
        return None
    return first(limits, "is not known, and {} could be a limit. Head it 'low', 'high' or 'expected'.")


def _gives_a_missing_limit(row: Row, index: int, known: Mapping[str, int]) -> bool:
    side = {"<": "high", "≤": "high", ">": "low", "≥": "low"}.get(row.text(index)[0])
    return side is not None and not (side in known and row.text(known[side]))


def _switches_off(title: str, cell: str) -> bool:
    if _ENABLES.fullmatch(title):
        return bool(_RETIRED.fullmatch(cell))
    return not (_NO.fullmatch(cell) or cell == "n a")


def _misspelt(title: str, known: Collection[str], *, holds_limits: bool) -> str | None:
    roles = ("unit", "variant", "pattern", "equals", "optional", *(NUMERIC if holds_limits else ()))
    words = [word for role in roles if role not in known for word in spellings(role)]
    return next(iter(difflib.get_close_matches(title, words, n=1, cutoff=0.75)), None)


def _holds_units(cells: list[str], *, has_unit_column: bool) -> bool:
    """One mV is enough, but a lone letter may be a grade."""
    units = [cell for cell in cells if is_unit(cell)]
    only_units = bool(units) and not has_unit_column and all(cell in (*units, "-") for cell in cells)
    return only_units or any(len(cell) > 1 and cell.casefold() not in ("na", "us", "min") for cell in units)
