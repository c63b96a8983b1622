"""The bytes of STDF V4's records and texts, little-endian."""

import enum
import struct
from collections.abc import Iterable, Iterator


class Kind(enum.Enum):
    """REC_TYP and REC_SUB."""

    FAR = (0, 10)
    MIR = (1, 10)
    MRR = (1, 20)
    PCR = (1, 30)
    HBR = (1, 40)
    SBR = (1, 50)
    SDR = (1, 80)
    PIR = (5, 10)
    PRR = (5, 20)
    TSR = (10, 30)
    PTR = (15, 10)
    MPR = (15, 15)
    FTR = (15, 20)
    DTR = (50, 30)


_LONGEST_TEXT = 255
#: By REC_TYP: where HEAD_NUM and SITE_NUM stand in a part's records.
_SITE_AT = {5: 4, 15: 8}
#: STDF's text is ASCII, so signs are spelt as testers spell them.
_SIGNS = str.maketrans(
    {
        "\N{DEGREE SIGN}": "deg",
        "\N{DEGREE CELSIUS}": "degC",
        "\N{DEGREE FAHRENHEIT}": "degF",
        "\N{MASCULINE ORDINAL INDICATOR}": "deg",
        "\N{MICRO SIGN}": "u",
        "\N{GREEK SMALL LETTER MU}": "u",
        "\N{OHM SIGN}": "Ohm",
        "\N{GREEK CAPITAL LETTER OMEGA}": "Ohm",
        "\N{GREEK CAPITAL LETTER DELTA}": "delta",
        "\N{KELVIN SIGN}": "K",
        "\N{PLUS-MINUS SIGN}": "+/-",
        "\N{PER MILLE SIGN}": "permille",
        "\N{SUPERSCRIPT MINUS}": "^-",
        "\N{SUPERSCRIPT ONE}": "1",
        "\N{SUPERSCRIPT TWO}": "2",
        "\N{SUPERSCRIPT THREE}": "3",
        "\N{MIDDLE DOT}": "*",
        "\N{DOT OPERATOR}": "*",
        "\N{MULTIPLICATION SIGN}": "x",
        "\N{SQUARE ROOT}": "sqrt",
        "\N{MINUS SIGN}": "-",
        "\N{EN DASH}": "-",
        "\N{LESS-THAN OR EQUAL TO}": "<=",
        "\N{GREATER-THAN OR EQUAL TO}": ">=",
        "\N{HORIZONTAL ELLIPSIS}": "...",
        "\N{LATIN SMALL LETTER SHARP S}": "ss",
    }
)


def pack_record(kind: Kind, layout: str, *fields: object, tail: bytes = b"") -> bytes:
    body = struct.pack(f"<{layout}", *fields) + tail
    return struct.pack("<HBB", len(body), *kind.value) + body


def spelt(text: str) -> str:
    return text.translate(_SIGNS)


def texts(*given: str) -> bytes:
    """Each as `C*n`: a length and up to 255 ASCII characters. Escapes keep two identifiers apart."""
    encoded = (text.encode("ascii", "backslashreplace")[:_LONGEST_TEXT] for text in given)
    return b"".join(bytes([len(each)]) + each for each in encoded)


def notes(lines: Iterable[str]) -> Iterator[bytes]:
    """A DTR for each line, and more for a long one."""
    for line in lines:
        text = spelt(line).encode("ascii", "backslashreplace").decode()
        for start in range(0, len(text), _LONGEST_TEXT):
            yield pack_record(Kind.DTR, "", tail=texts(text[start : start + _LONGEST_TEXT]))


def with_site(part: bytes, head: int, site: int) -> bytearray:
    placed, start = bytearray(part), 0
    while start < len(placed):
        size, kind = struct.unpack_from("<HB", placed, start)
        if offset := _SITE_AT.get(kind):
            placed[start + offset : start + offset + 2] = head, site
        start += 4 + size
    return placed
