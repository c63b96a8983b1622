"""Turns the limits that a plan gives to `measure` into criteria: tolerances, curves and their masks."""

from collections.abc import Iterable
from decimal import Decimal, InvalidOperation
from typing import Any

from pytest_devices.errors import ConfigError
from pytest_devices.records.judging import Criteria
from pytest_devices.records.readings import as_number, as_series, is_finite

#: One for the value or for all its points, or one for each point.
Limit = float | Iterable[float | None] | None
Tolerance = float | str | Iterable[float | str] | None


def criteria_of(name: str, low: Any, high: Any, nominal: Limit, tolerance: Tolerance) -> Criteria:
    if tolerance is not None:
        if nominal is None or low is not None or high is not None:
            raise ConfigError(
                f"The measurement '{name}' has a tolerance. Give it nominal=, and neither low= nor high=."
            )
        low, high = _band(name, nominal, tolerance)
    elif nominal is not None and low is None and high is None:
        raise ConfigError(f"The measurement '{name}' has a nominal value. Add tolerance=, such as \"5%\".")
    lows, highs = as_series(low), as_series(high)
    return Criteria(
        low=low if lows is None else None,
        high=high if highs is None else None,
        lows=lows,
        highs=highs,
        nominal=None if nominal is None else as_number(nominal),
    )


def _band(name: str, nominal: Limit, tolerance: Tolerance) -> tuple[Limit, Limit]:
    nominals, tolerances = as_series(nominal), as_series(tolerance)
    if nominals is None and tolerances is None:
        return _edges(name, nominal, tolerance)
    nominals = [nominal] * len(tolerances or ()) if nominals is None else nominals
    tolerances = [tolerance] * len(nominals) if tolerances is None else tolerances
    if len(nominals) != len(tolerances):
        raise ConfigError(
            f"The measurement '{name}' has {len(nominals)} nominal values and {len(tolerances)} tolerances. "
            "Give one tolerance, or one for each."
        )
    edges = [_edges(name, *pair) for pair in zip(nominals, tolerances, strict=True)]
    return [low for low, _ in edges], [high for _, high in edges]


def _edges(name: str, nominal: object, tolerance: object) -> tuple[float, float]:
    """In decimals, so that 3.465 is within 5% of 3.3."""
    middle = as_number(nominal)
    if middle is None or not is_finite(middle):
        raise ConfigError(f"The measurement '{name}' has nominal={nominal!r}. Give a finite number.")
    text = str(tolerance if isinstance(tolerance, str) else as_number(tolerance)).strip()
    try:
        width = Decimal(text.removeprefix("±").removeprefix("+/-").removesuffix("%"))
    except InvalidOperation:
        width = Decimal("NaN")
    if not width.is_finite() or width < 0:
        raise ConfigError(
            f"The measurement '{name}' has tolerance={tolerance!r}. "
            'Give a number of 0 or more in its own unit, or a percentage such as "5%".'
        )
    centre = Decimal(str(middle))
    width *= abs(centre) / 100 if text.endswith("%") else 1
    return float(centre - width), float(centre + width)
