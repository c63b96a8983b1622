"""Stands between pytest and a step's function, so that no plugin can skip, repeat or forgive it unseen."""

import contextlib
import functools
import inspect
import unittest
from collections.abc import Callable, Iterator
from typing import Any

import pytest

from pytest_devices.errors import ConfigError


class Body:
    """What became of a step's function in one try."""

    def __init__(self, item: pytest.Item, may_repeat: Callable[[], bool]) -> None:
        self._item = item
        self._may_repeat = may_repeat
        self._function: Any = item.obj if isinstance(item, pytest.Function) else None
        # Hypothesis keeps its state on the function itself, and refuses a returned value as we do.
        self._is_watched = self._function is not None and not hasattr(self._function, "hypothesis")
        self._calls = 0
        self._returned = False
        self.errors: list[BaseException] = []

    @contextlib.contextmanager
    def watched(self) -> Iterator[None]:
        item = self._item
        if not (self._is_watched and isinstance(item, pytest.Function)):
            yield
            return
        is_async = inspect.iscoroutinefunction(self._function)
        item.obj = functools.wraps(self._function)(self._async_stand_in() if is_async else self._stand_in())
        if is_async and isinstance(item.instance, unittest.TestCase):
            setattr(item.instance, item.name, item.obj)
        try:
            yield
        finally:
            item.obj = self._function

    def why_unfinished(self) -> ConfigError | None:
        """For a call that ended with no exception."""
        if self._returned or not self._is_watched:
            return None
        return self.why_unrunnable() or ConfigError(
            "Another plugin kept the step from running. Disable that plugin with -p no:NAME."
        )

    def why_unrunnable(self) -> ConfigError | None:
        function = self._function
        is_async = inspect.iscoroutinefunction(function) or inspect.isasyncgenfunction(function)
        if self._calls or not is_async or not self._is_watched:
            return None
        return ConfigError(
            "The step is `async def`, and no plugin ran it. Make it a plain function, or install "
            "pytest-asyncio, anyio or pytest-trio and give the step that plugin's marker."
        )

    def _stand_in(self) -> Callable[..., None]:
        def step(*arguments: Any, **fixtures: Any) -> None:
            __tracebackhide__ = True
            if self._may_run():
                try:
                    self._take(self._function(*arguments, **fixtures))
                except BaseException as error:
                    self.errors.append(error)
                    raise

        return step

    def _async_stand_in(self) -> Callable[..., Any]:
        async def step(*arguments: Any, **fixtures: Any) -> None:
            __tracebackhide__ = True
            if self._may_run():
                try:
                    self._take(await self._function(*arguments, **fixtures))
                except BaseException as error:
                    self.errors.append(error)
                    raise

        return step

    def _may_run(self) -> bool:
        self._calls += 1
        return self._calls == 1 or self._may_repeat()

    def _take(self, result: object) -> None:
        if inspect.iscoroutine(result):
            result.close()
        if result is not None:
            raise ConfigError(
                f"The step returned a {type(result).__name__}, which nothing checks. "
                "Use `assert` or `measure` in place of `return`."
            )
        self._returned = True
