"""Finds and reads gettext catalogues: ours, and then the user's, which win."""

import codecs
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pytest_devices._common.spelling import suggest
from pytest_devices._common.userfiles import MEGABYTE, read_bytes, read_text
from pytest_devices.errors import ConfigError
from pytest_devices.language.words import Words, placeholders

OURS = Path(__file__).with_name("locale")
_NAMES = {"en": "English", "zh": "中文", "es": "Español", "de": "Deutsch"}
_CODE = re.compile(r"([a-z]{2,3})(?:[-_]([a-z0-9]{2,4}))?", re.IGNORECASE)
_LARGEST = 4 * MEGABYTE
#: What may stand on a line of a .po file. The parser would take a missing quote for a character.
_PO_LINE = re.compile(r'|#.*|(?:(?:msgctxt|msgid|msgid_plural|msgstr(?:\[\d+\])?)\s+)?"(?:[^"\\]|\\.)*"')


def language_code(text: str) -> str | None:
    """Such as `pt_BR` for `pt-br`."""
    found = _CODE.fullmatch(text.strip())
    return found and "_".join(filter(None, [found[1].lower(), (found[2] or "").upper()]))


def languages(*folders: Path) -> dict[str, str]:
    """Every language on offer, by its code, with its own name for itself where that is known."""
    return _NAMES | {code: code for folder in folders for code, _ in _files(folder) if code not in _NAMES}


def load_words(language: str, *folders: Path) -> Words:
    """`de_AT` falls back on `de`."""
    code = language_code(language) or language
    files = [each for folder in (OURS, *folders) for each in _files(folder)]
    chain = dict.fromkeys((code.partition("_")[0], code))
    paths = [path for wanted in chain for each, path in files if each == wanted]
    if not paths and "en" not in chain:
        known = {"en", *(each for each, _ in files)}
        raise ConfigError(
            f"There is no catalogue for the language '{language}'. {suggest(language, known)} "
            "'pytest-devices catalogue' starts a new one."
        )
    return Words(code, {key: text for path in paths for key, text in _entries(path)})


def _files(folder: Path) -> Iterator[tuple[str, Path]]:
    """A .po comes after its .mo, and so wins."""
    for pattern in ("*/LC_MESSAGES/*.[mM][oO]", "*/LC_MESSAGES/*.[pP][oO]", "*.[mM][oO]", "*.[pP][oO]"):
        for path in sorted(folder.glob(pattern)):
            code = language_code(path.stem if path.parent == folder else path.parent.parent.name)
            if code and path.is_file() and not path.name.startswith("."):
                yield code, path


def _entries(path: Path) -> Iterator[tuple[tuple[str, str], str]]:
    for entry in read_catalogue(path):
        if not entry.msgstr.strip() or entry.obsolete or "fuzzy" in getattr(entry, "flags", ()):
            continue
        if (wanted := placeholders(entry.msgid)) != placeholders(entry.msgstr):
            names = ", ".join(f"{{{name}}}" for name in sorted(wanted)) or "none"
            raise ConfigError(
                f"{path}: the translation of '{entry.msgid}' must have the same placeholders: {names}."
            )
        yield (entry.msgctxt or "", entry.msgid), entry.msgstr


def read_catalogue(path: Path) -> Any:
    import polib

    try:
        if path.suffix.lower() == ".mo":
            return polib.mofile(str(path))
        text = read_text(path, "catalogue", _LARGEST, _declared_encoding(path))
        for number, line in enumerate(text.split("\n"), 1):
            if not _PO_LINE.fullmatch(line.strip()):
                raise ConfigError(
                    f'{path}, line {number}: write each text in straight quotes, as in msgstr "Text", '
                    'and a quote within it as \\".'
                )
        # The parser would also end a line at a form feed or a line separator.
        return polib.pofile(re.sub("[\v\f\x1c-\x1e\x85\u2028\u2029]", " ", text) + "\n", encoding="utf-8")
    except (OSError, ValueError, LookupError, struct.error) as error:
        raise ConfigError(f"{path} is not a gettext catalogue: {error}. Correct it.") from None


def _declared_encoding(path: Path) -> str | None:
    """None for UTF-8, so that a file that is not what it says is refused."""
    found = re.search(rb"Content-Type:.*charset=([\w-]+)", read_bytes(path, "catalogue", _LARGEST))
    try:
        name = codecs.lookup(found[1].decode()).name if found else None
    except LookupError:
        return None
    return None if name in ("utf-8", "ascii") else name
