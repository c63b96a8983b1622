import functools
import itertools
import re
import shutil
import subprocess

import pytest

from pytest_devices import ConfigError
from pytest_devices.language.catalogues import OURS, languages, load_words, read_catalogue
from pytest_devices.language.drafting import draft, texts_of_plan
from pytest_devices.language.words import SCREEN, Words, placeholders
from pytest_devices.records.judging import Criteria, explain_failure, judge
from tests.language import operator_texts

every_language = pytest.mark.parametrize("language", ["zh", "es", "de"])
shipped = functools.cache(load_words)
HEADER = 'msgid ""\nmsgstr "Content-Type: text/plain; charset={}\\n"\n\n'
OWN = 'msgid "Close the lid"\nmsgstr "Deckel schließen"\n'


def left_in_english(language, texts):
    """Each entry is replaced by its placeholders alone, so that any letter that is left is untranslated."""
    entries = shipped(language).entries
    blanks = Words(
        language, {key: " ".join(f"{{{name}}}" for name in placeholders(key[1])) for key in entries}
    )
    return [text for text in texts if re.search("[A-Za-z]", blanks.of(re.sub(r"\{\w+\}", "7", text)))]


@every_language
def test_nothing_that_an_operator_reads_lacks_a_translation(language):
    headings, messages = operator_texts.headings(), operator_texts.messages()
    assert min(len(headings), len(messages)) > 100, "the search of the source has stopped finding them"
    assert set(headings) == set(shipped(language).in_context(SCREEN))
    assert left_in_english(language, [*messages, *operator_texts.texts_of_shipped_plans()]) == []
    assert shipped(language).entries.keys() == shipped("de").entries.keys()


def test_the_page_has_no_text_that_goes_round_the_catalogue():
    outside = re.sub(r'\bt\("[^"]+"', "", operator_texts.scripts())
    capitalised = set(re.findall(r'["`] ?([A-Z][A-Za-z]+)\b', outside))
    assert capitalised - {"POST", "Content", "Enter", "Escape", "Tab", "NFKC"} == set()
    assert operator_texts.Page().unmarked == []


@every_language
def test_every_reason_that_measure_can_give_is_translated(language):
    reasons = set()
    for value, low, high, open_low, open_high, equals, pattern, x in itertools.product(
        (9, 9.9e37, [9, 2]),
        (None, 1),
        (None, 3),
        *[(False, True)] * 2,
        (None, 2),
        (None, "2"),
        (None, [5, 6]),
    ):
        sides = {"low": low, "high": high, "low_exclusive": open_low, "high_exclusive": open_high}
        criteria = Criteria(**sides, equals=equals, pattern=pattern, x=x if value == [9, 2] else None)
        reason = explain_failure(judge("#", value, criteria)).replace("e+37", "")
        reasons |= {reason, f"1: After 2 s, {reason}"}
    assert len(reasons) > 200
    assert left_in_english(language, sorted(reasons)) == []


@pytest.mark.parametrize(
    ("language", "english", "expected"),
    [
        (
            "de",
            "Check the supply: supply is 4.2 V; it must be from 11 to 14 V",
            "Versorgung prüfen: supply ist 4.2 V; der Wert muss zwischen 11 und 14 V liegen",
        ),
        (
            "es",
            "See that it is on: gap is 9; it must be at most 2",
            "See that it is on: gap es 9; debe ser como máximo 2",
        ),
        (
            "zh",
            "Log in [a]: id is 'No step ran.'; it must be '{x}'",
            "登录 [a]: id 为 'No step ran.'\uff1b应为 '{x}'",
        ),
        ("de", "No step ran.\nbe careful", "Kein Schritt wurde ausgeführt.\nbe careful"),
        (
            "es",
            "Log in: lamp: no reply to id within 1 s. Check the unit's power, its cable and the baud rate.",
            "Iniciar sesión: lamp: sin respuesta a id en 1 s. "
            "Revise la alimentación de la unidad, su cable y la velocidad en baudios.",
        ),
        ("de", "Self test passed", "Self test passed"),
        ("de", "a is b: " * 240, "a is b: " * 240),
    ],
    ids=range(7),
)
def test_a_message_is_translated_and_what_it_quotes_is_not(language, english, expected):
    assert shipped(language).of(english) == expected


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("de.po", OWN.encode()),
        ("de.po", (HEADER.format("UTF-8") + OWN).replace("\n", "\r\n").encode("utf-16")),
        ("de-at.po", OWN.encode("utf-8-sig")),
        ("de/LC_MESSAGES/line.po", (HEADER.format("CP1252") + OWN).encode("cp1252")),
    ],
    ids=range(4),
)
def test_a_users_catalogue_adds_to_ours(tmp_path, name, content):
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_bytes(content)
    words = load_words("de_AT", tmp_path)
    assert (words.of("Close the lid"), words("PASS")) == ("Deckel schließen", "GUT")


@pytest.mark.skipif(not shutil.which("msgfmt"), reason="GNU gettext is not installed")
def test_gnu_gettext_compiles_our_catalogues_and_we_read_what_it_makes(tmp_path):
    for path in OURS.glob("*/*/*.po"):
        assert "Model-translated" in path.read_text(encoding="utf-8")
        compiled = tmp_path / f"{'fr' if path.match('zh/*/station.po') else 'unused'}.mo"
        subprocess.run(["msgfmt", "-o", compiled, path], check=True)
    assert load_words("fr", tmp_path)("PASS") == "合格"
    assert list(languages(tmp_path)) == ["en", "zh", "es", "de", "fr"]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("fr.po", b'msgid "Slot {slot}"\nmsgstr "Poste {poste}"', "same placeholders: {slot}"),
        ("fr.po", b'msgid "a"\nmsgstr "b', "line 2: write each text in straight quotes"),
        ("fr.po", b'msgstr "a"\nmsgstr "b"', "is not a gettext catalogue"),
        ("fr.po", OWN.encode("cp1252"), "Save the catalogue as UTF-8"),
        ("fr.mo", b"\xde\x12\x04\x95", "is not a gettext catalogue"),
        ("it.po", b"", "no catalogue for the language 'fr'"),
    ],
    ids=range(6),
)
def test_a_bad_catalogue_is_explained(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ConfigError, match=re.escape(message)):
        load_words("fr", tmp_path)


def test_a_draft_lists_what_is_left_to_translate_and_loses_nothing(tmp_path):
    plan = 'def test_lid_shut(operator):\n    operator.confirm("Close the lid")\n'
    plan += '    assert operator.choose(f"LED {1 + 1}?", ["red"]), "It is dark."\n'
    (tmp_path / "test_plan.py").write_text(plan)
    texts, path = list(texts_of_plan(tmp_path / "test_plan.py")), tmp_path / "de.po"
    path.write_text(f'# Mine\n{OWN}\n#, fuzzy\nmsgid "red"\nmsgstr "blau"\n', encoding="utf-8")
    text, missing = draft("de", path, texts)
    path.write_text(text.replace('?"\nmsgstr ""', '?"\nmsgstr "Leuchte {value1}?"'), encoding="utf-8")
    listed = {each.msgid for each in read_catalogue(path)}
    assert (missing, listed) == (3, {"Lid shut", "Close the lid", "LED {value1}?", "red", "It is dark."})
    translated = list(map(load_words("de", tmp_path).of, ["Close the lid", "LED 2?", "red", "Lid shut"]))
    assert translated == ["Deckel schließen", "Leuchte 2?", "red", "Lid shut"]
    assert draft("fr", tmp_path / "fr.po", texts)[1] > 250
