"""Reads a plan's source for steps that pytest did not collect, and for checks that can never fail."""

import ast
import functools
import re
import sys
import tokenize
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import pytest

_Function = ast.FunctionDef | ast.AsyncFunctionDef
_Definition = _Function | ast.ClassDef
_STEP_FIXTURES = {"measure", "serials"}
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
        elif isinstance(node, _Function) and node.name.startswith("test") and not _is_fixture(node):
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
        elif isinstance(node, _Function) and is_plan:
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


def _blocks(node: ast.stmt) -> Iterator[list[ast.stmt]]:
    for name in ("body", "orelse", "finalbody"):
        yield getattr(node, name, [])
    for branch in (*getattr(node, "handlers", ()), *getattr(node, "cases", ())):
        yield branch.body


def _statements(block: list[ast.stmt]) -> Iterator[ast.stmt]:
    for node in block:
        yield node
        for inner in _blocks(node):
            yield from _statements(inner)


def _is_fixture(node: _Function) -> bool:
    return any("fixture" in ast.unparse(each).partition("(")[0] for each in node.decorator_list)


class LostSteps:
    """Finds what looks like a step in one file, and is not among those that pytest collected."""

    def __init__(
        self, module: pytest.Module, items: Sequence[pytest.Item], trees: Sequence[ast.Module]
    ) -> None:
        self._module, self._trees = module, trees
        self._path = module.path
        self._collected: set[tuple[str, str]] = set()
        self._fixtures: set[str] = set()
        for item in (each for each in items if isinstance(each, pytest.Function)):
            self._fixtures.update(item.fixturenames)
            owners = [each.__name__ for each in item.cls.__mro__] if item.cls else [""]
            if item.cls or item.path == self._path:
                self._collected.update((owner, item.originalname) for owner in owners)

    def find(self, tree: ast.Module) -> Iterator[str]:
        yield from self._repeated_names(tree.body, {})
        yield from self._uncollected(tree.body, "")

    def _repeated_names(self, block: list[ast.stmt], seen: dict[str, int]) -> Iterator[str]:
        """Adds to `seen`. The branches of an `if` or a `try` may each define the same name."""
        for node in block:
            for name in self._steps_bound_by(node):
                if name in seen:
                    yield (
                        f"{self._path}, lines {seen[name]} and {node.lineno}: two steps are named {name}, "
                        "so the first would never run. Rename one."
                    )
                seen[name] = node.lineno
            if isinstance(node, ast.ClassDef):
                yield from self._repeated_names(node.body, {})
            elif not isinstance(node, _Function):
                before = dict(seen)
                for inner in _blocks(node):
                    yield from self._repeated_names(inner, branch := dict(before))
                    seen.update(branch)
                if isinstance(node, ast.For | ast.While):
                    yield from self._defined_in_a_loop(node)

    def _defined_in_a_loop(self, loop: ast.For | ast.While) -> Iterator[str]:
        for node in loop.body:
            if isinstance(node, _Definition) and self._steps_bound_by(node) and not self._is_used(node.name):
                yield (
                    f"{self._path}, line {node.lineno}: each turn of the loop replaces {node.name}, "
                    "so only the last would run. Use @pytest.mark.parametrize."
                )

    def _steps_bound_by(self, node: ast.stmt) -> list[str]:
        if isinstance(node, ast.ClassDef):
            return [node.name] if any(step_names(node)) or self._module.classnamefilter(node.name) else []
        names = []
        if isinstance(node, _Function):
            names = [node.name]
        elif isinstance(node, ast.Assign):
            used = {each.id for each in ast.walk(node.value) if isinstance(each, ast.Name)}
            targets = [each.id for each in node.targets if isinstance(each, ast.Name)]
            names = [name for name in targets if name not in used and ("", name) in self._collected]
        elif isinstance(node, ast.ImportFrom):
            names = [each.asname or each.name for each in node.names]
            if names == ["*"]:
                names = self._own_names_of(node.module or "")
        return [
            name for name in names if self._module.funcnamefilter(name) or self._module.classnamefilter(name)
        ]

    @staticmethod
    def _own_names_of(module: str) -> list[str]:
        members = vars(sys.modules[module]) if module in sys.modules else {}
        return [name for name, each in members.items() if getattr(each, "__module__", None) == module]

    def _uncollected(self, block: list[ast.stmt], owner: str | None) -> Iterator[str]:
        """`owner` is the class that the block is in, "" for the file, or None inside a function."""
        for node in block:
            if isinstance(node, _Function) and (why := self._why_lost(node, owner)):
                where = f"{self._path}, line {node.lineno}"
                yield f"{where}: {node.name} looks like a step, but would never run. {why}"
            inside = None if isinstance(node, _Function) else owner
            if isinstance(node, ast.ClassDef):
                if self._is_a_helper(node):
                    continue
                inside = node.name
            for inner in _blocks(node):
                yield from self._uncollected(inner, inside)

    def _is_a_helper(self, node: ast.ClassDef) -> bool:
        """A class that the plan calls, such as a driver with a method `test_mode`."""
        if any(owner == node.name for owner, _ in self._collected):
            return False
        return self._is_used(node.name) or not (
            self._module.classnamefilter(node.name) or any(step_names(node))
        )

    def _why_lost(self, node: _Function, owner: str | None) -> str:
        name = node.name
        if (owner, name) in self._collected or name.startswith("_"):
            return ""
        has_the_name = self._module.funcnamefilter(name)
        if _is_fixture(node):
            unused = has_the_name and name not in self._fixtures and not self._is_used(name)
            return "It is a fixture that no step uses." if unused else ""
        marked = any(".mark." in f".{ast.unparse(each)}" for each in node.decorator_list)
        takes = {each.arg for each in node.args.args} & _STEP_FIXTURES and not node.decorator_list
        if not (has_the_name or marked or takes or name.lower().startswith("test")):
            return ""
        if (owner is None or not has_the_name) and self._is_used(name):
            return ""
        if owner is None:
            return "It is inside another function: check its indentation."
        if not has_the_name:
            return "Start its name with test_, or with an underscore if it is no step."
        if owner:
            return (
                f"The class {owner} needs a name that starts with Test, no __init__ and no __test__ = False."
            )
        return "To leave a step out of some runs, mark it optional and skip it."

    def _is_used(self, name: str) -> bool:
        return name in self._used_names

    @functools.cached_property
    def _used_names(self) -> set[object]:
        nodes = (node for tree in self._trees for node in ast.walk(tree))
        return {getattr(node, "id", None) or getattr(node, "attr", None) for node in nodes}
