"""Keeps renames, deletes and the differences between systems in the modules that get them right."""

import ast
import re

import pytest

from tests.support import ROOT

PACKAGE = ROOT / "pytest_devices"
_ALWAYS = {"unlink", "rmdir", "rmtree", "removedirs", "renames", "TemporaryDirectory", "NamedTemporaryFile"}
_OF_MODULES = {"os.rename", "os.replace", "os.remove", "shutil.move"}


def moves_or_deletes(node):
    if isinstance(node, ast.ImportFrom):
        return any(each.name in _ALWAYS or f"{node.module}.{each.name}" in _OF_MODULES for each in node.names)
    if isinstance(node, ast.Attribute):
        return node.attr in _ALWAYS or (isinstance(node.value, ast.Name) and ast.unparse(node) in _OF_MODULES)
    # Of the many methods with these names, only a path's takes one argument and nothing else.
    return (
        isinstance(node, ast.Call)
        and getattr(node.func, "attr", "") in ("rename", "replace")
        and (len(node.args), node.keywords) == (1, [])
        and ast.unparse(node.func.value) not in ("dataclasses", "copy")
    )


@pytest.mark.parametrize(
    ("code", "found"),
    [
        *((code, True) for code in ("a.replace(b)", "a.rename(b)", "os.replace(a, b)", "a.unlink()")),
        *((code, True) for code in ("from shutil import move", "tempfile.TemporaryDirectory()")),
        *((code, False) for code in ("text.replace('a', 'b')", "day.replace(hour=0)", "files.rename(a, b)")),
    ],
)
def test_the_check_knows_a_rename_from_a_replaced_word(code, found):
    assert any(map(moves_or_deletes, ast.walk(ast.parse(code)))) == found


def test_every_rename_and_delete_waits_for_a_virus_scanner():
    mentions = re.compile(r"unlink|rmdir|rmtree|remove|rename|replace|move|Temporary")
    sources = ((path, path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py"))
    offenders = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for path, source in sources
        if path != PACKAGE / "_common/files.py" and mentions.search(source)
        for node in ast.walk(ast.parse(source))
        if moves_or_deletes(node)
    ]
    assert not offenders, "Use pytest_devices._common.files here."


def test_only_the_platform_interface_and_the_ports_ask_which_system_this_is():
    """A port's driver differs with the system in ways that nothing else needs to know."""
    allowed = [PACKAGE / each for each in ("_common/system", "ports", "emulation/serving.py")]
    offenders = [
        str(path.relative_to(ROOT))
        for path in PACKAGE.rglob("*.py")
        if re.search(rb"\bsys\.platform\b|\bos\.name\b", path.read_bytes())
        and not any(map(path.is_relative_to, allowed))
    ]
    assert not offenders, "Use pytest_devices._common.system here."
