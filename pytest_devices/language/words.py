"""Translates at the last moment, so that no record, driver or plan needs to know of any language.

A finished English message is recognised by the catalogue's entries, in which `{name}` stands for any text.
"""

import functools
import re
from collections.abc import Iterator, Mapping

#: The context of headings and buttons. They are asked for by name, and never recognised within a message.
SCREEN = "screen"
#: Placeholders that hold a message. One with the name of a context holds an entry of that context.
_HOLD_MESSAGES = ("reason", "question", "hint", "name")
_PLACEHOLDER = re.compile(r"\{(\w+)\}")
#: Between sentences, after a title, and before the case of a parametrised step.
_SEAM = re.compile(r"(?<=[.?!]) +|: | (?=\[)")
_MOST_SEAMS, _LONGEST_LINE, _REMEMBERED = 12, 2000, 4096

#: Translations by context and English text. Messages have the context "".
Entries = Mapping[tuple[str, str], str]


def placeholders(template: str) -> set[str]:
    return set(_PLACEHOLDER.findall(template))


def _fill(template: str, values: Mapping[str, object]) -> str:
    return _PLACEHOLDER.sub(lambda found: str(values.get(found[1], found[0])), template)


class Words:
    def __init__(self, language: str = "en", entries: Entries | None = None) -> None:
        self.language = language
        self.entries = entries or {}
        self._templates: dict[str, list[tuple[list[str], str]]] = {}
        for (context, english), translation in self.entries.items():
            templates = self._templates.setdefault(context, [])
            if len(parts := _PLACEHOLDER.split(english)) > 1:
                templates.append((parts, translation))
        self._best = functools.lru_cache(_REMEMBERED)(self._find_best)

    def __call__(self, template: str, /, **values: object) -> str:
        """A heading or a fixed phrase. The values are put in as they are."""
        return _fill(self.entries.get((SCREEN, template), template), values)

    def of(self, message: str, context: str = "") -> str:
        """Any English text. What the catalogues do not know stays as it is."""
        if not self.entries:
            return message
        lines = [message] if ("", message) in self.entries else message.split("\n")
        return "\n".join(
            line if len(line) > _LONGEST_LINE else self._best(context, line)[1] for line in lines
        )

    def in_context(self, context: str) -> dict[str, str]:
        return {english: text for (each, english), text in self.entries.items() if each == context}

    def _find_best(self, context: str, text: str) -> tuple[int, str]:
        """The reading that accounts for most of the English, and for how many characters."""
        if (context, text) in self.entries:
            return len(text), self.entries[context, text]
        return max([(0, text), *self._readings(context, text)], key=lambda reading: reading[0])

    def _readings(self, context: str, text: str) -> Iterator[tuple[int, str]]:
        """The first wins a tie, so a title that is not known stays out of the message that follows it."""
        seams = [] if context else list(_SEAM.finditer(text))
        for seam in seams if len(seams) <= _MOST_SEAMS else seams[len(seams) // 2 :][:1]:
            before, after = self._best("", text[: seam.start()]), self._best("", text[seam.end() :])
            yield before[0] + after[0], before[1] + seam[0] + after[1]
        for parts, translation in self._templates.get(context, ()):
            if values := _match(parts, text):
                inner = {name: self._within(name, value) for name, value in values.items()}
                score = sum(map(len, parts[::2])) + sum(each[0] for each in inner.values())
                yield score, _fill(translation, {name: each[1] for name, each in inner.items()})

    def _within(self, placeholder: str, text: str) -> tuple[int, str]:
        if placeholder in _HOLD_MESSAGES:
            return self._best("", text)
        return self._best(placeholder, text) if placeholder in self._templates else (0, text)


def _match(parts: list[str], text: str) -> dict[str, str] | None:
    """`parts` has literal text and placeholders in turn. No backtracking, as the text may be a device's."""
    first, last = parts[0], parts[-1]
    if not (text.startswith(first) and text.endswith(last) and any(parts[::2])):
        return None
    rest, values = text[len(first) : len(text) - len(last)], {}
    for name, literal in zip(parts[1:-2:2], parts[2:-1:2], strict=True):
        if (end := rest.find(literal, 1)) < 0:
            return None
        values[name], rest = rest[:end], rest[end + len(literal) :]
    return values | {parts[-2]: rest} if rest else None


ENGLISH = Words()
