"""Whatever a plan puts in `unit.info`, as JSON data. What cannot be stored is named, and costs no record."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Set
from typing import Any, cast

from pytest_devices._common.secrets import MASK, looks_like_an_identifier, scrub
from pytest_devices.records.judging import clean, storable_scalar
from pytest_devices.records.readings import is_series

_DEEPEST = 40
_MOST_VALUES = 200_000


class _UnstorableError(Exception):
    pass


def storable_table(table: Mapping[Any, object], warn: Callable[[str, str], None]) -> dict[str, Any]:
    """`warn` gets the key of each value that is left out, and why."""
    stored: dict[str, Any] = {}
    for key, value in list(table.items()):
        name = f"<{type(key).__name__}>"
        try:
            name = clean(str(key))
            stored[name] = _Walk().visit(value, (id(table),))
        except Exception as error:
            why = (
                str(error)
                if isinstance(error, _UnstorableError)
                else f"reading it raised {type(error).__name__}"
            )
            stored[name] = f"(not stored: {why})"
            warn(name, why)
    return stored


class _Walk:
    def __init__(self) -> None:
        self._left = _MOST_VALUES

    def visit(self, value: object, outer: tuple[int, ...]) -> object:
        self._left -= 1
        if self._left < 0:
            raise _UnstorableError(f"it has more than {_MOST_VALUES} values")
        if isinstance(value, str):
            return storable_scalar(value) if looks_like_an_identifier(value) else clean(str(value))
        if type(value) is int and 999 < value < 10**100 and scrub(str(value)) == MASK:
            return MASK
        if not isinstance(value, Mapping) and not is_series(value):
            return storable_scalar(value)
        if id(value) in outer:
            raise _UnstorableError("it refers to itself")
        if len(outer) > _DEEPEST:
            raise _UnstorableError(f"it is nested more than {_DEEPEST} deep")
        outer = (*outer, id(value))
        if isinstance(value, Mapping):
            return {clean(str(key)): self.visit(each, outer) for key, each in value.items()}
        items = sorted(value, key=repr) if isinstance(value, Set) else cast(Iterable[object], value)
        return [self.visit(each, outer) for each in itertools.islice(items, _MOST_VALUES)]
