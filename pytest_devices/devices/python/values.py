"""Results as JSON for the trace, and back for a replay. Nothing here imports or runs what a trace names."""

import collections
import dataclasses
import enum
import hashlib
import math
import sys
from collections.abc import Callable
from datetime import date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from pathlib import PurePath
from types import SimpleNamespace
from typing import Any

from pytest_devices._common.secrets import MASK, Secret, scrub, scrub_bytes

DEEPEST = 20
_LONGEST_TEXT = 2000
_AS_TEXT: dict[type, tuple[Callable[[Any], str], Callable[[str], object]]] = {
    float: (repr, float),
    complex: (repr, complex),
    Decimal: (str, Decimal),
    Fraction: (str, Fraction),
    bytes: (lambda data: scrub_bytes(data).hex(), bytes.fromhex),
    bytearray: (lambda data: scrub_bytes(bytes(data)).hex(), bytearray.fromhex),
    datetime: (datetime.isoformat, datetime.fromisoformat),
    date: (date.isoformat, date.fromisoformat),
    timedelta: (lambda span: repr(span.total_seconds()), lambda text: timedelta(seconds=float(text))),
}
_FROM_TEXT = {kind.__name__: read for kind, (_, read) in _AS_TEXT.items()}
_COLLECTIONS: dict[str, Any] = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}


class NotPlainError(Exception):
    """The value is an object with a life of its own, or holds one."""


def encode(value: Any, depth: int = 0) -> Any:
    """JSON's own values as they are, and others as `[kind, ...]`."""
    kind = type(value)
    if value is None or kind in (bool, int) or (kind is float and math.isfinite(value)):
        return value
    if kind is str:
        return scrub(value)
    if kind in _AS_TEXT:
        return [kind.__name__, _AS_TEXT[kind][0](value)]
    if depth > DEEPEST:
        raise NotPlainError
    if kind in _COLLECTIONS.values():
        return [kind.__name__, [encode(each, depth + 1) for each in value]]
    if kind in (dict, collections.OrderedDict):
        return ["dict", [[encode(part, depth + 1) for part in pair] for pair in value.items()]]
    if issubclass(kind, enum.Enum):
        return ["enum", class_name(kind), value.name, encode(value.value, depth + 1)]
    if kind.__module__ == "numpy" and hasattr(value, "dtype") and value.dtype.kind in "biufcU":
        return ["numpy", str(value.dtype), encode(value.tolist(), depth + 1)]
    if (fields := _fields(value)) is not None:
        return ["record", class_name(kind), {name: encode(each, depth + 1) for name, each in fields.items()}]
    raise NotPlainError


def _fields(value: Any) -> dict[str, Any] | None:
    """Of a named tuple, or of a dataclass that is only data: one with methods may be an instrument."""
    kind = type(value)
    if issubclass(kind, tuple) and hasattr(kind, "_fields"):
        return dict(value._asdict())
    if kind is SimpleNamespace:
        return dict(vars(value))
    if dataclasses.is_dataclass(kind):
        members = {name: each for base in kind.__mro__[:-1] for name, each in vars(base).items()}
        acts = any(callable(each) and not name.startswith("_") for name, each in members.items())
        if kind.__dataclass_params__.frozen or not acts:  # type: ignore[attr-defined]
            return {each.name: getattr(value, each.name, None) for each in dataclasses.fields(kind)}
    return None


def decode(data: Any) -> Any:
    """Raises `ValueError`, `TypeError` or `ArithmeticError` for what `encode` did not write."""
    match data:
        case [str(kind), str(text)] if kind in _FROM_TEXT:
            return _FROM_TEXT[kind](text)
        case [str(kind), list(items)] if kind in _COLLECTIONS:
            return _COLLECTIONS[kind](map(decode, items))
        case ["dict", list(pairs)]:
            return {decode(key): decode(value) for key, value in pairs}
        case ["enum", str(name), member, value]:
            known = loaded_class(name)
            if known and issubclass(known, enum.Enum):
                return known(decode(value))
            return enum.Enum(name.rpartition(":")[2], {member: decode(value)})[member]  # type: ignore[index]
        case ["numpy", str(dtype), items]:
            import importlib

            return importlib.import_module("numpy").array(decode(items), dtype)[()]
        case ["record", str(name), dict(fields)]:
            return _record(loaded_class(name), {key: decode(value) for key, value in fields.items()})
        case list() | dict():
            raise ValueError(data)
    return data


def _record(kind: type | None, fields: dict[str, Any]) -> object:
    if kind and issubclass(kind, tuple):
        return tuple.__new__(kind, fields.values())
    if kind and dataclasses.is_dataclass(kind):
        record = object.__new__(kind)
        for name, value in fields.items():
            object.__setattr__(record, name, value)
        return record
    return SimpleNamespace(**fields)


def class_name(kind: type) -> str:
    return f"{kind.__module__}:{kind.__qualname__}"


def loaded_class(name: str) -> type | None:
    """Only one that is imported already."""
    module, _, path = name.partition(":")
    found: Any = sys.modules.get(module)
    for part in path.split("."):
        found = getattr(found, "__dict__", {}).get(part)
    return found if isinstance(found, type) else None


def describe(value: Any, depth: int = 0) -> str:
    """As in source code, but the same in every run: with no address, folder or secret."""
    kind = type(value)
    if kind is Secret:
        return MASK
    if issubclass(kind, PurePath):
        return repr(value.name)
    if kind in (list, tuple, set, frozenset, dict) and depth <= DEEPEST:
        if kind is dict:
            parts = [
                f"{describe(key, depth + 1)}: {describe(each, depth + 1)}" for key, each in value.items()
            ]
        else:
            parts = [describe(each, depth + 1) for each in value]
        ends = {"list": "[]", "tuple": "()"}.get(kind.__name__, "{}")
        return shortened(ends[0] + ", ".join(sorted(parts) if kind in (set, frozenset) else parts) + ends[1])
    try:
        encode(value)
    except NotPlainError:
        return repr(value) if kind.__module__.startswith(__package__ or "") else f"<{kind.__name__}>"
    return shortened(scrub(repr(value)))


def shortened(text: str) -> str:
    if len(text) <= _LONGEST_TEXT:
        return text
    return f"{text[:_LONGEST_TEXT]}... (SHA-256 {hashlib.sha256(text.encode(errors='replace')).hexdigest()})"
