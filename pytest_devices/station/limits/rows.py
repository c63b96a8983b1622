"""One row of a limits file, from its cells."""

import contextlib
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from pytest_devices._common.numerals import NumeralReader
from pytest_devices._common.patterns import PATTERN_ERRORS
from pytest_devices._common.tables import ERROR_VALUE
from pytest_devices._common.units import factor
from pytest_devices.station.limits.demands import COMPARISONS, Demand, DemandReader, comparison_name
from pytest_devices.station.limits.titles import BOUNDS, NUMERIC
from pytest_devices.station.limits.unit_hints import UnitHint

TRUTHS = {
    **dict.fromkeys(("true", "yes", "y", "x", "1", "wahr", "ja", "vrai", "oui"), True),
    **dict.fromkeys(("verdadero", "sí", "si", "是", "真"), True),
    **dict.fromkeys(("false", "no", "n", "0", "falsch", "nein", "faux", "non", "falso", "否", "假"), False),
}
DASHES = ("-", "--", "\u2013", "\u2014")
_NOT_APPLICABLE = ("n/a", "n.a.", "na")
_EVERY_VARIANT = (
    *(*DASHES, "*", "all", "any", "alle", "todos", "todas", "全部", "所有"),
    *("all variants", "all models", "all products", "all versions", "alle varianten"),
)
#: Such as =B1, =SUM(A1:A2) or =2*3. '=5' is a limit.
_FORMULA = re.compile(r"=[\w$'(\[]*[A-Za-z$'(\[]|=\d+[-+*/]")
_NO_SINGLE_VARIANT = re.compile(
    r"""
      [*,;\n\uff0c\uff1b\u3001]                   # a wildcard or a list
    | ^(both|beide|ambos|common|通用)$
    | ["\u201c\u201d\u3003] | ^(ditt?o|''|\^)$  # as in the row above
    | ^(not[ ]|except[ ]|!)
    """,
    re.IGNORECASE | re.VERBOSE,
)
_TOLERANCES = {"tolerance": "", "tolerance_low": "low", "tolerance_high": "high"}


class Cell(NamedTuple):
    text: str
    #: Such as "cell C4", or "key 'low'".
    address: str
    #: What the column's title adds.
    unit: str = ""
    exclusive: bool = False


class CellError(Exception):
    def __init__(self, problem: str, cell: Cell | None = None) -> None:
        super().__init__(f", {cell.address}: {problem}" if cell else f": {problem}")


@dataclass(frozen=True, kw_only=True)
class LimitRow:
    #: Such as "limits.csv, row 4".
    where: str
    measurement: str
    #: Only the bounds that the row gives; the others stay as the plan has them.
    demand: Demand = field(default_factory=Demand)
    equals: str = ""
    #: What `equals` demands if the value turns out to be a number, or why it cannot be compared with one.
    equals_as_number: Demand | CellError | None = None
    pattern: str = ""
    variant: str = ""
    optional: bool = False
    unit_hints: tuple[UnitHint, ...] = ()


@contextlib.contextmanager
def _reading(cell: Cell | None) -> Iterator[None]:
    try:
        yield
    except (ValueError, *PATTERN_ERRORS) as error:
        raise CellError(str(error), cell) from None


def read_row(where: str, cells: Mapping[str, Cell], numerals: NumeralReader) -> LimitRow:
    """`cells` are those that are not empty, by their column's role."""
    for cell in cells.values():
        if ERROR_VALUE.fullmatch(cell.text) or _FORMULA.match(cell.text):
            raise CellError(
                f"'{cell.text}' is a spreadsheet's error, or a formula with no result. Mend it.",
                cell,
            )
    if "measurement" not in cells:
        raise CellError("it names no measurement. Fill that cell.")
    given = _without_placeholders(cells)
    sides = _apply_comparison(given)
    unit = given["unit"].text if "unit" in given else ""
    demand = _demand(given, DemandReader(numerals, unit))
    if sides is not None:
        _check_sides(cells["comparison"], sides, demand, "equals" in given)
    equals, pattern = given.get("equals"), given.get("pattern")
    keeps_the_plans = sides == {} or any(role in cells and role not in given for role in ("low", "high"))
    if not (demand.bounds or demand.equals is not None or equals or pattern or keeps_the_plans):
        raise CellError(
            f"'{cells['measurement'].text}' has no limit. Give one, or make the row a note with #."
        )
    with _reading(pattern):
        re.compile(pattern.text if pattern else "")
    optional = given.get("optional")
    if optional and optional.text.lower() not in TRUTHS:
        raise CellError(f"'optional' is '{optional.text}'. Write yes or no.", optional)
    return LimitRow(
        where=where,
        measurement=cells["measurement"].text,
        demand=demand,
        equals=equals.text if equals else "",
        equals_as_number=_as_number(equals, DemandReader(numerals, unit), demand) if equals else None,
        pattern=pattern.text if pattern else "",
        variant=_variant(given.get("variant")),
        optional=bool(optional and TRUTHS[optional.text.lower()]),
    )


def _without_placeholders(cells: Mapping[str, Cell]) -> dict[str, Cell]:
    """A dash or n/a means 'nothing' only where it cannot be a real value. nA is a unit, and NA a region."""

    def is_blank(role: str) -> bool:
        text = cells[role].text.lower()
        return text in DASHES or (text in _NOT_APPLICABLE and (role, text) != ("unit", "na"))

    real = ("measurement", "variant", "equals", "pattern")
    given = {role: cell for role, cell in cells.items() if role in real or not is_blank(role)}
    numeric = any(role in given for role in NUMERIC)
    for role, other in (("pattern", "equals"), ("equals", "pattern")):
        if role in given and is_blank(role):
            dash = given[role].text in DASHES
            if numeric or (other in given and (dash or role == "pattern")):
                del given[role]
            elif other in given:
                raise CellError(f"'{given[role].text}' may be the value, or no value. Keep one.", given[role])
    return given


def _apply_comparison(given: dict[str, Cell]) -> dict[str, bool] | None:
    """Moves a lone limit to the side that the comparison names: TestStand keeps it under Low for all."""
    if not (comparison := given.get("comparison")):
        return None
    if (sides := COMPARISONS.get(comparison_name(comparison.text))) is None:
        raise CellError(
            f"the comparison '{comparison.text}' cannot be applied. Use GE, GT, LE, LT, EQ, LOG, or a pair "
            "such as GELE; or make this check in the plan.",
            comparison,
        )
    if len(sides) != 1 or any(role in given for role in _TOLERANCES):
        return sides
    (side,) = sides
    held: list[str] = [role for role in ("low", "high", "limit", "equals") if role in given]
    held = held or ["nominal"] * ("nominal" in given)
    if len({given[role].text for role in held}) != 1 or (side == "low" and "high" in held):
        raise CellError(f"'{comparison.text}' takes one limit, under Low or on its own side.", comparison)
    if (side, held[0]) == ("high", "low") and not comparison.text[0].isalpha():
        raise CellError(
            f"a low limit with '{comparison.text}' could be meant either way round. "
            "Move it to the high column, or write LE or LT.",
            comparison,
        )
    limit, *_ = [given.pop(role) for role in held]
    given[side] = limit
    return sides


def _check_sides(comparison: Cell, sides: dict[str, bool], demand: Demand, has_equals: bool) -> None:
    found = {side for side in ("low", "high") if side in demand.bounds} | (
        {"equals"} if has_equals else set()
    )
    if found != set(sides) and not (set(sides) == {"equals"} and found == {"low", "high"}):
        raise CellError(
            f"'{comparison.text}' needs {' and '.join(sides) or 'no limit'}, but the row gives "
            f"{' and '.join(sorted(found, reverse=True)) or 'none'}. Correct one of them.",
            comparison,
        )
    demand.exclusive |= {side for side, exclusive in sides.items() if exclusive}


def _demand(given: dict[str, Cell], reader: DemandReader) -> Demand:
    for side in (side for side in BOUNDS if side in given):
        with _reading(cell := given[side]):
            reader.bound(side, cell.text, cell.unit, exclusive=cell.exclusive)
    if limit := given.get("limit"):
        with _reading(limit):
            if not reader.phrase(limit.text, limit.unit):
                raise ValueError(
                    f"'{limit.text}' does not say which way it limits. Write ≤ 5, ≥ 5, = 5, 4..6 or 5 ±10%."
                )
    tolerances = {role: given[role] for role in _TOLERANCES if role in given}
    nominal = given.get("nominal") or (given.pop("equals", None) if tolerances else None)
    for role, cell in tolerances.items():
        with _reading(cell):
            if nominal is None:
                raise ValueError("a tolerance needs a nominal value. Give one under 'nominal'.")
            reader.tolerance(nominal.text, nominal.unit, cell.text, cell.unit, _TOLERANCES[role])
    if nominal and not tolerances:
        with _reading(nominal):
            if not reader.phrase(nominal.text, nominal.unit):
                reader.nominal(nominal.text, nominal.unit)
    with _reading(None):
        return reader.finish()


def _as_number(cell: Cell, reader: DemandReader, rest_of_row: Demand) -> Demand | CellError:
    try:
        if not reader.phrase(cell.text, cell.unit):
            reader.demand.equals = reader.number(cell.text, cell.unit)
        demand = reader.finish()
        _check_agreement(demand, rest_of_row)
        return demand
    except ValueError as error:
        return CellError(f"the plan measures a number, but {error}", cell)


def _check_agreement(expected: Demand, rest: Demand) -> None:
    """An expected range such as '5 ±10%' would otherwise replace the row's own low and high."""
    scale = factor(expected.unit, rest.unit) if expected.unit and rest.unit else expected.unit == rest.unit
    for side in (each for each in expected.bounds if each in rest.bounds):
        is_same = scale and math.isclose(expected.bounds[side] * scale, rest.bounds[side], rel_tol=1e-12)
        if not is_same or (side in rest.exclusive and side not in expected.exclusive):
            raise ValueError(f"this and another cell give different {side} limits. Keep one.")


def _variant(cell: Cell | None) -> str:
    if cell is None or cell.text.lower() in _EVERY_VARIANT:
        return ""
    if _NO_SINGLE_VARIANT.search(cell.text):
        raise CellError(f"'{cell.text}' is not one variant's name. Give each variant a row.", cell)
    return cell.text
