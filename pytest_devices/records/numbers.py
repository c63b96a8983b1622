"""When two spellings are one serial number."""

import re

MAC = re.compile(r"[0-9A-Fa-f]{2}([:-]?)(?:[0-9A-Fa-f]{2}\1){4}[0-9A-Fa-f]{2}")


def identity_of(number: int | str) -> str:
    """One spelling for each number, so that 007 and 7, or a MAC with dashes and with colons, count as one."""
    text = str(number).strip().upper()
    if MAC.fullmatch(text):
        text = re.sub("[:-]", "", text)
    return (text.lstrip("0") or "0") if is_digits(text) else text


def is_digits(text: str) -> bool:
    return text.isascii() and text.isdigit()
