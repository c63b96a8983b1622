"""The values in a CDM's replies, and the checks on those sent to it."""

import re
from datetime import date, time

from pytest_devices.errors import InvalidValueError, ProtocolError


def hexadecimal(text: str) -> int:
    return int(_match("[0-9A-Fa-f]{1,8}", text, "a hexadecimal number")[0], 16)


def integer(text: str) -> int:
    return int(_match("([-+]?[0-9]{1,10})[sd]?", text, "a whole number")[1])


def volts(text: str) -> float:
    return float(_match(r"([0-9]{1,3}\.[0-9]+)[vV]?", text, "a voltage")[1])


def calendar_date(text: str) -> date:
    year, month, day = map(int, _match("([0-9]{2})-?([0-9]{2})-?([0-9]{2})", text, "a date").groups())
    try:
        return date(2000 + year, month, day)
    except ValueError:
        raise ProtocolError(f"The CDM's reply {text!r} is not a date.") from None


def time_of_day(text: str) -> time:
    match = _match("([01][0-9]|2[0-3]):?([0-5][0-9]):?([0-5][0-9])", text, "a time of day")
    return time(int(match[1]), int(match[2]), int(match[3]))


def within(what: str, number: int, low: int, high: int) -> int:
    if not isinstance(number, int) or isinstance(number, bool) or not low <= number <= high:
        raise InvalidValueError(f"The {what} is {number!r}. Give a whole number from {low} to {high}.")
    return int(number)


def _match(pattern: str, text: str, what: str) -> re.Match[str]:
    if match := re.fullmatch(pattern, text):
        return match
    raise ProtocolError(f"The CDM's reply {text!r} is not {what}.")
