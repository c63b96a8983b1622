"""What the two sides of the interface have in common."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

#: Seconds to wait for killed processes to go. One that is stuck in a driver may never do so.
ENDING_SECONDS = 5.0


class Ended(NamedTuple):
    """The names of the programs that were still running, and of those that could not be ended."""

    found: list[str]
    survivors: list[str]


def in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextlib.contextmanager
def handling(signals: Iterable[int], handler: Callable[[int], None]) -> Iterator[None]:
    """Python lets only the main thread handle signals."""
    previous = {
        each: signal.signal(each, lambda number, _frame: handler(number))
        for each in signals
        if in_main_thread()
    }
    try:
        yield
    finally:
        for each, earlier in previous.items():
            signal.signal(each, earlier)
