"""What operators type for yes, no and numbers."""

import math
import re
import unicodedata

from pytest_devices._common.labels import FULL_WIDTH
from pytest_devices._common.numerals import NumeralReader
from pytest_devices.language.words import Words

#: The catalogue's context for further words, and for the language's decimal mark.
CONTEXT = "answer"
#: Understood whatever the station's language. No word here may mean the opposite in another of them.
_WORDS = {
    "yes": "y, yes, si, ja, j, 是, 是的, 对",
    "done": "ok, done, listo, hecho, vale, fertig, erledigt, 好, 好的, 完成, 确认, 确定",
    "pass": "p, pass, pasa, aprobado, bien, gut, bestanden, io, i.o, 合格, 通过",
    "fail": "f, fail, n, no, falla, fallo, rechazado, mal, nein, schlecht, fehlerhaft, nicht bestanden, "
    "nio, n.i.o, 否, 不, 不是, 不对, 不合格, 不通过, 失败",
}
#: What an input method types for plain characters.
_NARROW = FULL_WIDTH | {0x3002: ord("."), 0x3000: ord(" ")}
_THOUSAND_OR_FRACTION = re.compile(r"([-+\u2212\u2013]?[1-9]\d{0,2})([.,])(\d{3})")


def plain(text: str) -> str:
    """With no case, accent or full-width form."""
    letters = unicodedata.normalize("NFD", text.translate(_NARROW).strip().casefold())
    return "".join(each for each in letters if not "\u0300" <= each <= "\u036f")


def meaning(answer: str, words: Words) -> str | None:
    """One of "yes", "done", "pass" and "fail". A word that is listed twice never passes a unit."""
    for sense in ("fail", "pass", "yes", "done"):
        listed = plain(f"{_WORDS[sense]}, {words.in_context(CONTEXT).get(sense, '')}")
        if plain(answer).rstrip(".!") in {word.strip(". ") for word in listed.split(",")} - {""}:
            return sense
    return None


def read_number(answer: str, words: Words) -> float | None:
    """Raises `ValueError` for 1,500, and for 1.500 where the language puts points between thousands."""
    text = "".join(str(unicodedata.decimal(each, each)) for each in answer.translate(_NARROW).strip())
    if found := _THOUSAND_OR_FRACTION.fullmatch(text):
        if found[2] == "," or words.in_context(CONTEXT).get("1.5") == "1,5":
            raise ValueError(
                f"'{answer}' could be a decimal or thousands. Type {text}0 or {found[1]}{found[3]}."
            )
        text += "0"
    try:
        number = float(text)
    except ValueError:
        try:
            number = float(NumeralReader(()).read(text))
        except ValueError:
            return None
    return number if math.isfinite(number) else None
