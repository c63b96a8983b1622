"""What a column's title says that its cells are."""

import functools
import re
import unicodedata
from typing import NamedTuple

from pytest_devices._common.tables import heading
from pytest_devices._common.units import is_unit

BOUNDS = ("low", "marginal_low", "marginal_high", "high")
NUMERIC = (*BOUNDS, "limit", "nominal", "tolerance", "tolerance_low", "tolerance_high")
#: Of several such columns, the first here names the measurement and the others are notes.
_NAMES = (
    *("measurement", "measurementname", "messung", "messgrösse", "medición", "parameter", "parametername"),
    *("parámetro", "name", "nombre", "testname", "signal", "signalname", "merkmal", "characteristic"),
    *("名称", "参数", "测试项", "测试项目", "testitem", "stepname", "test", "prüfung", "prüfschritt"),
    *("prueba", "bezeichnung", "item", "step", "description"),
)
_MEANINGS = {
    "low": "low lower lo min minimum minimal mínimo lsl ltl ll ugw usg unter untere unterer inferior "
    "下限 最小",
    "high": "high higher upper hi max maximum maximal máximo usl utl ul ogw osg ober obere oberer superior "
    "上限 最大",
    "marginal": "marginal warn warning warnung",
    "limit": "limit limits lim spec specs specification bound bounds threshold range criteria criterion "
    "acceptance grenze grenzen grenzwert grenzwerte límite límites 规格",
    "nominal": "nominal nom target typ typical soll nenn 标称",
    "equals": "equals equal expected erwartet esperado 期望",
    "tolerance": "tolerance tol toleranz tolerancia 公差",
    "plus": "plus positive pos",
    "minus": "minus negative neg",
    "unit": "unit units uom einheit einheiten masseinheit unidad unidades 单位",
    "comparison": "comp comparison comparator compare operator operation op vergleich",
    "pattern": "pattern regex regexp muster",
    "variant": "variant variants variante",
    "optional": "optional",
    "exclusive": "exclusive excl",
    "type": "type",
    "value": "value values wert valor 值",
    "": "test of measure measurement product allowed acceptable pass result inclusive incl de medida",
}
_WORDS = {word: meaning for meaning, words in _MEANINGS.items() for word in words.split()}
_ROLES = {
    frozenset(meanings.split()): role
    for meanings, role in {
        **{each: each for each in ("low", "high", "limit", "nominal", "equals", "tolerance", "unit")},
        **{each: each for each in ("comparison", "pattern", "variant", "optional", "value")},
        "low marginal": "marginal_low",
        "high marginal": "marginal_high",
        "low high": "limit",
        "nominal tolerance": "limit",
        "nominal equals": "nominal",
        "tolerance low": "tolerance_low",
        "tolerance minus": "tolerance_low",
        "tolerance high": "tolerance_high",
        "tolerance plus": "tolerance_high",
        "plus minus": "tolerance",
        "tolerance plus minus": "tolerance",
        "comparison type": "comparison",
        "limit type": "comparison",
    }.items()
}
_SIGNS = (
    (r"±|\+\s*/?\s*-", " tolerance "),
    (r"\+", " plus "),
    (r"^\s*-|-\s*\)?\s*$", " minus "),
    (r">=|≥", " low "),
    (r"<=|≤", " high "),
    (">", " low exclusive "),
    ("<", " high exclusive "),
)
_LONGEST = 80


class Title(NamedTuple):
    role: str
    unit: str = ""
    exclusive: bool = False
    #: For a measurement's name: the lower, the surer.
    rank: int = 0


@functools.lru_cache(maxsize=1024)
def read_title(text: str) -> Title | None:
    if len(text) > _LONGEST:
        return None
    text = " ".join(unicodedata.normalize("NFKC", text).replace("\u2212", "-").split())
    rest, unit = _split_unit(text)
    if (name := heading(rest).replace(" ", "")) in _NAMES:
        return Title("measurement", rank=_NAMES.index(name))
    if (meanings := _meanings(rest)) is None:
        return None
    plain = meanings - {"", "exclusive"}
    for vague in (set(), {"value"}, {"value", "limit"}):
        if role := _ROLES.get(frozenset(plain - vague)):
            return Title(role, unit, "exclusive" in meanings)
    return None


def is_title_part(text: str) -> bool:
    """Whether the text could be the lower half of a title that takes two rows."""
    return _meanings(text) is not None or is_unit(text.strip("()[] ")) or read_title(text) is not None


def spellings(role: str) -> list[str]:
    return _MEANINGS[role].split() if role in _MEANINGS else [role.replace("_", " ")]


def _split_unit(text: str) -> tuple[str, str]:
    """'Min (mV)', 'Min [mV]', 'Min in mV', 'Min / mV' and 'min_mV' are all in mV."""
    if found := re.fullmatch(r"(.*?)[(\[] ?(?:in )?(.+?) ?[)\]](.*)", text):
        rest, unit = f"{found[1]} {found[3]}", found[2]
        sided = {"low", "high"} & (_meanings(rest) or set())
        if _meanings(unit) is None or (is_unit(unit) and (sided or unit.lower() != "min")):
            return rest, unit
    found = re.fullmatch(r"(.*?)(?: in |[ _/,]+|(?=%))(\S+)", text)
    if found and is_unit(found[2]) and found[2].lower() != "min":
        return found[1], found[2]
    return text, ""


def _meanings(text: str) -> set[str] | None:
    """None unless every word is known."""
    for sign, words in _SIGNS:
        text = re.sub(sign, words, text)
    found: set[str] = set()
    for word in heading(text).split():
        if (parts := _parts(word)) is None:
            return None
        found.update(parts)
    return found or None


@functools.lru_cache(maxsize=1024)
def _parts(word: str) -> tuple[str, ...] | None:
    """'lowlimit' and 'untergrenze' are two words each."""
    if not word:
        return ()
    for end in range(len(word), 0, -1) if len(word) <= _LONGEST else ():
        if word[:end] in _WORDS and (rest := _parts(word[end:])) is not None:
            return (_WORDS[word[:end]], *rest)
    return None
