"""Catches the checks that fail where nobody waits for them, whatever the warning filters say."""

import concurrent.futures
import contextlib
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import pytest

from pytest_devices.errors import DevicesError
from pytest_devices.plugin.outcomes import failed_check
from pytest_devices.plugin.witness import Witness
from pytest_devices.records.evidence import CODE, Problem

#: For a warning filter, which turns it into an exception that Python cannot raise and hands to us.
NEVER_AWAITED = "coroutine '.*' was never awaited"
_CHECKS = (AssertionError, DevicesError, pytest.fail.Exception)
_PATIENCE = 5.0


class Unattended(logging.Handler):
    """No retry supersedes what a thread raised: nothing shows that a later try made that check again."""

    def __init__(self, witness: Witness) -> None:
        super().__init__(logging.ERROR)
        self._witness = witness
        self._unread: dict[concurrent.futures.Future[Any], BaseException] = {}

    @contextlib.contextmanager
    def installed(self) -> Iterator[None]:
        future, asyncio_log = concurrent.futures.Future, logging.getLogger("asyncio")
        with pytest.MonkeyPatch.context() as patch:

            def before(owner: object, name: str, notice: Callable[..., object]) -> None:
                original = getattr(owner, name)

                def both(*arguments: Any, **options: Any) -> Any:
                    notice(*arguments, **options)
                    return original(*arguments, **options)

                patch.setattr(owner, name, both)

            before(threading.Thread, "start", self._witness.adopt)
            before(sys, "unraisablehook", self._on_unraisable)
            before(future, "set_exception", lambda self_, exception: self._unread.update({self_: exception}))
            for name in ("result", "exception"):
                patch.setattr(future, name, self._reading(getattr(future, name)))
            patch.setattr(threading, "excepthook", self._on_thread_exception)
            asyncio_log.addHandler(self)
            try:
                yield
            finally:
                asyncio_log.removeHandler(self)

    def gather(self) -> None:
        """Take in the failures that wait to be asked for: those of futures, and of pytest-check."""
        while self._unread:
            self._witness.add_error(self._unread.popitem()[1])
        if threading.current_thread() is threading.main_thread():
            log = sys.modules.get("pytest_check.check_log")
            for text in log.get_failures() if log else ():
                self._witness.add(failed_check(text.partition("FAILURE: ")[2].partition("\n")[0]), CODE)

    def wait_for_threads(self) -> None:
        """A thread that a step started and left running may have a check still to make."""
        deadline = time.monotonic() + _PATIENCE
        while pending := [each for each in threading.enumerate() if self._has_work(each)]:
            if time.monotonic() > deadline:
                text = (
                    f"The thread '{pending[0].name}' still ran {_PATIENCE:g} s after the last step, so its "
                    "checks are not in. Stop and join it in the plan."
                )
                self._witness.add(Problem("error", "station", text))
                break
            pending[0].join(0.01)
        self.gather()

    def emit(self, record: logging.LogRecord) -> None:
        """asyncio logs the exception of a task or a callback that nobody awaited."""
        unseen = any(words in str(record.msg) for words in ("never retrieved", "Exception in callback"))
        if unseen and record.exc_info and record.exc_info[1]:
            self._witness.add_error(record.exc_info[1])

    def _has_work(self, thread: threading.Thread) -> bool:
        if thread.daemon or thread is threading.main_thread() or self._witness.origin(thread).phase != "call":
            return False
        # An executor's idle worker lives as long as the process.
        frame = sys._current_frames().get(thread.ident or 0)
        return not (frame and frame.f_globals.get("__name__") == "concurrent.futures.thread")

    def _reading(self, original: Callable[..., Any]) -> Callable[..., Any]:
        def read(future: "concurrent.futures.Future[Any]", timeout: float | None = None) -> Any:
            try:
                return original(future, timeout)
            finally:
                if future.done():
                    self._unread.pop(future, None)

        return read

    def _on_thread_exception(self, details: threading.ExceptHookArgs) -> None:
        if details.exc_value and not isinstance(details.exc_value, SystemExit):
            self._witness.add_error(details.exc_value)
            threading.__excepthook__(details)

    def _on_unraisable(self, details: Any) -> None:
        error = details.exc_value
        if isinstance(error, _CHECKS) or (
            isinstance(error, RuntimeWarning) and "never awaited" in str(error)
        ):
            self._witness.add_error(error)
