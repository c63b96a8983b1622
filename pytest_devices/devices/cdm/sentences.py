"""Sentences, phrases and checksums, which the CDM shares with the stand-alone sensors. Text is Latin-1."""

import re
from collections.abc import Sequence

from pytest_devices.errors import InvalidValueError

MAX_SENTENCE = 80
QUOTES = "\"'`"
Shape = tuple[str, ...]
_SEALED = re.compile(r"([^*]*\*)([0-9A-Fa-f]{2})")
_REMEMBERED_SHAPES = 8


def checksum(text: str) -> int:
    """The 8-bit sum of the printable characters, spaces apart."""
    return sum(ord(each) for each in text if " " < each < "\x7f") & 0xFF


def seal(body: str) -> str:
    return f"{body}*{checksum(body + '*'):02X}"


def is_sealed(text: str) -> bool:
    """Whether the text ends in its right checksum."""
    match = _SEALED.fullmatch(text)
    return match is not None and checksum(match[1]) == int(match[2], 16)


def encode_sentence(body: str) -> bytes:
    """The sentence with its checksum and a CR. An LF after that could leave it unanswered."""
    if bad := re.search(r"[^ -~]|\*", body):
        raise InvalidValueError(f"The sentence {body!r} cannot be sent: remove the {bad[0]!r}.")
    sealed = seal(body)
    if len(sealed) > MAX_SENTENCE:
        raise InvalidValueError(
            f"The sentence {sealed!r} has {len(sealed)} characters. Shorten it to {MAX_SENTENCE}."
        )
    return f"{sealed}\r".encode("ascii")


def quote(text: str) -> str:
    mark = min(QUOTES, key=text.count)
    return mark + text.replace(mark, mark * 2) + mark


def quote_if_needed(text: str) -> str:
    return quote(text) if set(text) & {";", *QUOTES} else text


def first_phrase(sentence: str) -> tuple[str, int]:
    """A phrase without its quotes and spaces, and how many characters it took (`getPhrase`, 10.3.4.3)."""
    text = re.split("[*\0]", sentence, maxsplit=1)[0]
    phrase, mark, at = "", "", 0
    while at < len(text):
        character = text[at]
        at += 1
        if not mark and character in QUOTES:
            mark = character
        elif character == mark and text[at : at + 1] != mark:
            mark = ""
        elif not mark and character == ";":
            break
        elif character > " ":
            phrase += character
            at += character == mark
    return phrase, at


def split_phrases(sentence: str) -> list[str]:
    """The phrases before the checksum."""
    text, phrases = sentence.partition("*")[0].replace("\0", ""), []
    while text:
        phrase, length = first_phrase(text)
        text = text[length:]
        phrases.append(phrase)
    return phrases


class Shapes:
    """Tells a reply from a late or doubled one, on a wire whose replies do not name their request.

    A reply's shape is the list of its fields. Each request asks for the serial number as many extra times as
    it takes to have a shape that no reply still on its way can have.
    """

    def __init__(self, filler: str) -> None:
        self._filler = filler
        self._in_flight: list[Shape] = []

    def reserve(self, fields: Sequence[str]) -> Shape:
        shape = tuple(fields) or (self._filler,)
        while shape in self._in_flight:
            shape += (self._filler,)
        self._in_flight = [*self._in_flight, shape][-_REMEMBERED_SHAPES:]
        return shape

    def answered(self) -> None:
        """A device answers in order, so only copies of the last reply can still come."""
        del self._in_flight[:-1]
