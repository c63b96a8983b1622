"""What a plan holds in the place of an object: it passes everything on, through the link."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pytest_devices._common.secrets import Secret
from pytest_devices.devices.python.link import Held, ObjectLink
from pytest_devices.devices.python.values import DEEPEST, describe


@dataclass
class _Behind:
    link: ObjectLink
    held: Held
    #: How the plan reached it, such as `channels[1]`. Empty for the device itself.
    path: str
    before_use: Callable[[], None] = lambda: None
    #: Names that every device has, for an object that lacks them.
    extras: Mapping[str, Any] = field(default_factory=dict)

    def path_to(self, name: str) -> str:
        return f"{self.path}.{name}" if self.path else name

    def perform(self, request: str, path: str, act: Callable[[], Any]) -> Any:
        self.before_use()
        result = self.link.perform(request, path, act)
        return Proxy(self.link, result, request) if type(result) is Held else result

    def call(self, path: str, find: Callable[[], Any], args: Any, kwargs: Mapping[str, Any]) -> Any:
        parts = [*map(describe, args), *(f"{name}={describe(value)}" for name, value in kwargs.items())]

        def act() -> Any:
            return find()(*map(_bare, args), **{name: _bare(value) for name, value in kwargs.items()})

        return self.perform(f"{path}({', '.join(parts)})", path, act)


class Proxy:
    """It has no public name of its own, so that none of the object's is hidden."""

    __slots__ = ("_pytest_devices",)
    _pytest_devices: _Behind

    def __init__(self, link: ObjectLink, held: Held, path: str = "", **more: Any) -> None:
        object.__setattr__(self, "_pytest_devices", _Behind(link, held, path, **more))

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return self._pytest_devices.held.kind or Proxy

    def __repr__(self) -> str:
        behind = self._pytest_devices
        return f"<{'.'.join(filter(None, [behind.link.name, behind.path]))}>"

    def __hash__(self) -> int:
        return id(self)

    def __dir__(self) -> list[str]:
        return dir(self._pytest_devices.held.target)

    def __getattr__(self, name: str) -> Any:
        if name.startswith(("__", "_pytest")):  # Python and pytest looking at it, not the plan using it
            raise AttributeError(name)
        behind = self._pytest_devices
        target, path = behind.held.target, behind.path_to(name)
        if name in behind.extras:
            return behind.extras[name]
        behind.before_use()
        if behind.link.is_method(target, name, path):
            return lambda *args, **kwargs: behind.call(path, lambda: getattr(target, name), args, kwargs)
        return behind.perform(path, path, lambda: getattr(target, name))

    def __setattr__(self, name: str, value: Any) -> None:
        behind = self._pytest_devices
        target, path = behind.held.target, behind.path_to(name)
        behind.perform(
            f"{path} = {describe(value)}", f"{path} =", lambda: setattr(target, name, _bare(value))
        )

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        behind = self._pytest_devices
        return behind.call(behind.path or "__call__", lambda: behind.held.target, args, kwargs)

    def __getitem__(self, key: Any) -> Any:
        behind = self._pytest_devices
        path = f"{behind.path}[{describe(key)}]"
        return behind.perform(path, path, lambda: behind.held.target[_bare(key)])

    def __exit__(self, *raised: Any) -> Any:
        behind = self._pytest_devices
        return behind.call(
            behind.path_to("__exit__"), lambda: lambda: behind.held.target.__exit__(*raised), (), {}
        )


def is_callable(proxy: Any, name: str) -> bool:
    """Whether the member is one to call, rather than to read or to set. It raises if there is none."""
    if type(proxy) is not Proxy:  # plain data
        return callable(getattr(proxy, name))
    behind = proxy._pytest_devices
    return behind.link.is_callable(behind.held.target, name, behind.path_to(name))


def _bare(value: Any) -> Any:
    """A library knows neither our proxies nor our secrets."""
    kind = type(value)
    if kind is Proxy:
        return value._pytest_devices.held.target
    if kind in (list, tuple, dict) and _holds_ours(value):  # any other stays the object that the plan gave
        return {key: _bare(each) for key, each in value.items()} if kind is dict else kind(map(_bare, value))
    return value.reveal() if kind is Secret else value


def _holds_ours(value: Any, depth: int = 0) -> bool:
    kind = type(value)
    if kind in (list, tuple, dict) and depth <= DEEPEST:
        return any(_holds_ours(each, depth + 1) for each in (value.values() if kind is dict else value))
    return kind in (Proxy, Secret)


def _forward(name: str, operation: Callable[..., Any]) -> None:
    def method(self: Proxy, *args: Any) -> Any:
        behind = self._pytest_devices
        target = behind.held.target
        return behind.call(behind.path_to(name), lambda: lambda *rest: operation(target, *rest), args, {})

    setattr(Proxy, name, method)


def _swapped(operation: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda right, left: operation(left, right)


# Python looks these up on the class, so `__getattr__` never sees them.
_ARITHMETIC = "add sub mul truediv floordiv mod pow and or xor lshift rshift".split()  # noqa: SIM905
_OTHERS = "eq ne lt le gt ge neg contains setitem delitem".split()  # noqa: SIM905
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{each.__name__: each for each in (bool, int, float, str, bytes, len, iter, next, abs, round, format)},
    **{name: getattr(operator, f"__{name}__") for name in _ARITHMETIC + _OTHERS},
    **{f"r{name}": _swapped(getattr(operator, f"__{name}__")) for name in _ARITHMETIC},
    "enter": lambda target: target.__enter__(),
}
for _name, _operation in _OPERATIONS.items():
    _forward(f"__{_name}__", _operation)
