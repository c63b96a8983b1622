"""Lists what a translator has yet to do: our own texts, and a plan's titles, prompts and messages."""

import ast
from collections.abc import Iterator
from pathlib import Path

import polib

from pytest_devices._common.userfiles import MEGABYTE, read_bytes
from pytest_devices.errors import ConfigError
from pytest_devices.language.catalogues import OURS, load_words, read_catalogue

#: The calls whose first argument an operator reads.
_SHOWN = {
    "confirm",
    "pass_fail",
    "choose",
    "number",
    "text",
    "scan",
    "measure",
    "monitor",
    "progress",
    "warn",
}


def draft(language: str, path: Path, texts: list[str]) -> tuple[str, int]:
    """The catalogue at `path` with an empty entry for each text that lacks one, and how many are empty."""
    catalogue = read_catalogue(path) if path.exists() else polib.POFile()
    catalogue.metadata |= {"Language": language, "Content-Type": "text/plain; charset=UTF-8"}
    wanted = [
        (each.msgctxt or "", each.msgid, each.comment)
        for each in read_catalogue(OURS / "de/LC_MESSAGES/station.po")
    ]
    listed = {(each.msgctxt or "", each.msgid) for each in catalogue if not each.obsolete}
    try:
        known = load_words(language, path.parent).entries
    except ConfigError:
        known = {}
    for context, english, comment in [*(("", text, "") for text in texts), *wanted]:
        if (context, english) not in listed and (context, english) not in known:
            listed.add((context, english))
            catalogue.append(polib.POEntry(msgctxt=context or None, msgid=english, comment=comment))
    return str(catalogue), len(catalogue.untranslated_entries())


def texts_of_plan(path: Path) -> Iterator[str]:
    """Without running it, so only those that are written out."""
    try:
        tree = ast.parse(read_bytes(path, "plan", MEGABYTE))
    except (SyntaxError, ValueError) as error:
        raise ConfigError(f"{path} does not load: {error}. Correct it.") from None
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef) and node.name.startswith("test"):
            yield _title(node)
        elif isinstance(node, ast.Assert) and node.msg:
            yield from templates_in(node.msg)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).rpartition(".")[2] in _SHOWN:
            for argument in node.args[: 1 + ast.unparse(node.func).endswith("choose")]:
                yield from templates_in(argument)


def _title(step: ast.FunctionDef) -> str:
    in_words = step.name.removeprefix("test").replace("_", " ").strip()
    first_line = (ast.get_docstring(step) or "").partition("\n")[0]
    return first_line.rstrip(".") or in_words[:1].upper() + in_words[1:]


def templates_in(node: ast.expr) -> Iterator[str]:
    """The texts that an expression can be, with a placeholder for each part that is worked out."""
    match node:
        case ast.Constant(str(text)) if text.strip():
            yield text
        case ast.JoinedStr(parts) if any(isinstance(each, ast.Constant) for each in parts):
            names = (f"{{value{number}}}" for number in range(1, len(parts) + 1))
            yield "".join(
                str(each.value) if isinstance(each, ast.Constant) else next(names) for each in parts
            )
        case ast.IfExp(_, one, other):
            yield from (*templates_in(one), *templates_in(other))
        case ast.List(items) | ast.Tuple(items):
            yield from (text for item in items for text in templates_in(item))
