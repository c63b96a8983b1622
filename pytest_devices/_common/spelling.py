"""Suggestions for a mistyped name."""

import difflib
from collections.abc import Iterable


def suggest(word: str, valid: Iterable[str]) -> str:
    """A sentence that gives the nearest valid spelling, or else lists them all."""
    by_lower = {name.lower(): name for name in valid}
    nearest = difflib.get_close_matches(word.lower(), by_lower, n=1)
    if nearest:
        return f"Did you mean '{by_lower[nearest[0]]}'?"
    return f"Choose from: {', '.join(sorted(by_lower.values()))}." if by_lower else "There are none."
