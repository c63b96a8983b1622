"""Numbers as spreadsheets write them: with a decimal point or a decimal comma, and perhaps grouped."""

import math
import re
from collections.abc import Iterable

_SPACES = str.maketrans({"\u2212": "-", "\u2013": "-", **dict.fromkeys("'\u2019\u00a0\u202f", " ")})
_OTHER_MARK = {".": ",", ",": "."}
_LONGEST = 100


def _readings(text: str) -> dict[str, float]:
    """The text's value under each decimal mark that can read it."""
    text = text.translate(_SPACES).strip()
    readings: dict[str, float] = {}
    if len(text) > _LONGEST:
        return readings
    for mark, group in _OTHER_MARK.items():
        whole = rf"\d*|[1-9]\d{{0,2}}(?:[{group} ]\d{{3}})+"
        if re.fullmatch(rf"[-+]?(?=[{mark}]?\d)(?:{whole})(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?", text, re.ASCII):
            plain = text.replace(group, "").replace(" ", "").replace(mark, ".")
            readings[mark] = int(plain) if plain.lstrip("+-").isdigit() else float(plain)
    return readings


class NumeralReader:
    """Learns a file's decimal mark from all its numbers, and refuses to guess what 1,234 means."""

    def __init__(self, cells: Iterable[str], delimiter: str | None) -> None:
        marks = {next(iter(readings)) for cell in cells if len(readings := _readings(cell)) == 1}
        self._mark = marks.pop() if len(marks) == 1 else None
        # Where commas separate cells, or there are no delimiters, a point is a decimal point.
        self._point_is_decimal = delimiter in (None, ",")

    def read(self, text: str) -> float:
        """Raises `ValueError`, which says what to write instead."""
        readings = _readings(text)
        values = set(readings.values())
        if not values or any(isinstance(value, float) and not math.isfinite(value) for value in values):
            raise ValueError(f"'{text}' is not a number. Write one such as 3.3, or leave the cell empty.")
        if len(values) == 1:
            return values.pop()
        # A lone 1.234 among decimal commas is as likely a slip of the hand as a thousand.
        if self._mark and self._mark in text:
            return readings[self._mark]
        if self._point_is_decimal and "." in text and self._mark != ",":
            return readings["."]
        small, large = sorted(values, key=abs)
        raise ValueError(f"'{text}' could mean {small:g} or {large:g}. Write {text.strip()}0 or {large:g}.")
