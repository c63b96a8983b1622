"""Suggestions for a mistyped name."""

import difflib
from collections.abc import Iterable


def nearest(word: str, valid: Iterable[str]) -> str | None:
    by_lower = {name.lower(): name for name in valid}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return by_lower[close[0]] if close else None


def suggest(word: str, valid: Iterable[str]) -> str:
    """A sentence that gives the nearest valid spelling, or else lists them all."""
    names = sorted(set(valid))
    if meant := nearest(word, names):
        return f"Did you mean '{meant}'?"
    return f"Choose from: {', '.join(names)}." if names else "There are none."
