"""Reads a plan's source, for its steps and for checks that can never fail."""

import ast
import re
import sys
import tokenize
import warnings
from collections.abc import Iterator
from pathlib import Path

Function = ast.FunctionDef | ast.AsyncFunctionDef
_ALWAYS_TRUE = (ast.Lambda, ast.GeneratorExp, ast.JoinedStr)
_SUSPECT = re.compile(r"""\bassert\s*(?:[(\[{"']|f["']|lambda)""")


def read_source(path: Path) -> str:
    try:
        with tokenize.open(path) as file:
            return file.read()
    except (OSError, SyntaxError, ValueError):
        return ""


def parse(source: str) -> ast.Module:
    """pytest reports a file that does not parse."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source)
    except (SyntaxError, ValueError, RecursionError):
        return ast.Module([], [])


def step_names(tree: ast.Module | ast.ClassDef) -> Iterator[str]:
    """The steps of a file that was not imported, by pytest's usual rule."""
    for node in tree.body:
        if isinstance(node, ast.ClassDef):
            yield from (f"{node.name}::{name}" for name in step_names(node))
        elif isinstance(node, Function) and node.name.startswith("test") and not is_fixture(node):
            yield node.name


def idle_checks(path: Path, source: str, plan: ast.Module | None = None) -> Iterator[str]:
    """Python only warns of some of these, and a warning can be filtered."""
    is_plan = plan is not None
    drops_asserts = bool(sys.flags.optimize) and not is_plan and path.name != "conftest.py"
    if not (is_plan or drops_asserts or _SUSPECT.search(source)):
        return
    for node in _statements((plan or parse(source)).body):
        if isinstance(node, ast.Assert) and _is_always_true(node.test):
            yield f'{path}, line {node.lineno}: this assert can never fail. Write it as: assert x > 1, "why"'
        elif isinstance(node, ast.Assert) and drops_asserts:
            yield f"{path}, line {node.lineno}: python -O skips this assert. Drop -O and PYTHONOPTIMIZE."
        elif isinstance(node, Function) and is_plan:
            for each in node.body:
                if isinstance(each, ast.Expr) and isinstance(each.value, ast.Compare):
                    yield f"{path}, line {each.lineno}: this comparison is lost. Put `assert` before it."


def _is_always_true(test: ast.expr) -> bool:
    if isinstance(test, ast.Tuple | ast.List | ast.Set):
        return any(not isinstance(each, ast.Starred) for each in test.elts)
    if isinstance(test, ast.ListComp):  # all() was meant
        return isinstance(test.elt, ast.Compare) and not any(each.ifs for each in test.generators)
    if isinstance(test, ast.Constant):
        return isinstance(test.value, str) and bool(test.value)
    return isinstance(test, _ALWAYS_TRUE)


def blocks(node: ast.stmt) -> Iterator[list[ast.stmt]]:
    for name in ("body", "orelse", "finalbody"):
        yield getattr(node, name, [])
    for branch in (*getattr(node, "handlers", ()), *getattr(node, "cases", ())):
        yield branch.body


def _statements(block: list[ast.stmt]) -> Iterator[ast.stmt]:
    for node in block:
        yield node
        for inner in blocks(node):
            yield from _statements(inner)


def is_fixture(node: Function) -> bool:
    return any("fixture" in ast.unparse(each).partition("(")[0] for each in node.decorator_list)
