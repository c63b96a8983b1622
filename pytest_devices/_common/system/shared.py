"""What the two sides of the interface have in common."""

from typing import NamedTuple

#: Seconds to wait for killed processes to go. One that is stuck in a driver may never do so.
ENDING_SECONDS = 5.0


class Ended(NamedTuple):
    """The names of the programs that were still running, and of those that could not be ended."""

    found: list[str]
    survivors: list[str]
