"""The whole plan in file order, including the steps that the command line left out."""

import inspect
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from pathlib import Path

import pytest

from pytest_devices.errors import ConfigError
from pytest_devices.records.judging import clean
from pytest_devices.records.model import Step


@dataclass
class Plan:
    #: Every step of the plan's files, selected or not.
    items: list[pytest.Item]
    files: list[Path]
    regression: bool
    #: Files that failed to load or skipped themselves.
    unloaded: list[pytest.CollectReport]

    @property
    def name(self) -> str:
        return ", ".join(path.name for path in self.files)

    def new_steps(self) -> dict[str, Step]:
        """A blank record of each step, by node id."""
        steps = {}
        for report in self.unloaded:
            name = clean(report.nodeid or "collection")
            steps[report.nodeid] = step = Step(
                name=name, nodeid=name, title=f"Load {name}", outcome="skipped"
            )
            if report.failed:
                cause = report.longreprtext.strip().splitlines()[-1].removeprefix("E").strip()
                step.outcome, step.blame = "error", "station"
                step.message = clean(f"The plan does not load: {cause}\n{report.longreprtext}")
        return steps | {item.nodeid: _describe(item) for item in self.items}


def _describe(item: pytest.Item) -> Step:
    docstring = inspect.getdoc(item.function) if isinstance(item, pytest.Function) else None
    name, bracket, case = item.name.partition("[")
    words = name.removeprefix("test").replace("_", " ").strip()
    title = docstring.splitlines()[0].rstrip(".") if docstring else words[:1].upper() + words[1:]
    return Step(
        name=clean(item.nodeid.partition("::")[2] or item.name),
        nodeid=clean(item.nodeid),
        title=clean(f"{title} {bracket}{case}".strip()),
        optional=has_marker(item, "optional"),
        irreversible=has_marker(item, "irreversible"),
    )


def has_marker(item: pytest.Item, name: str) -> bool:
    return item.get_closest_marker(name) is not None


class PlanFinder:
    """Watches collection, because `file.py::step` and `--lf` drop steps without reporting them."""

    def __init__(self) -> None:
        self._files: dict[Path, pytest.Collector] = {}
        self._children: dict[pytest.Collector, list[pytest.Item | pytest.Collector]] = {}
        self._unloaded: dict[str, pytest.CollectReport] = {}

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_make_collect_report(
        self, collector: pytest.Collector
    ) -> Generator[None, pytest.CollectReport, pytest.CollectReport]:
        report = yield
        self._children[collector] = list(report.result)
        if isinstance(collector, pytest.File):
            self._files.setdefault(collector.path, collector)
        if not report.passed:
            self._unloaded[report.nodeid] = report
        return report

    def plan(self, selected: list[pytest.Item]) -> Plan:
        by_id = {item.nodeid: item for file in self._files.values() for item in self._items_of(file)}
        by_id |= {item.nodeid: item for item in selected}
        items = list(by_id.values())
        suites = [item for item in items if has_marker(item, "regression")]
        regression = bool(suites) and all(has_marker(item, "regression") for item in selected or items)
        if not regression and any(has_marker(item, "regression") for item in selected):
            raise ConfigError(
                f"{suites[0].path.name} is a regression suite, so it cannot run with a production plan. "
                "Name one plan, or only suites."
            )
        items = [item for item in items if has_marker(item, "regression") == regression]
        files = list(dict.fromkeys(item.path for item in items)) or list(self._files)
        return Plan(items, files, regression, list(self._unloaded.values()))

    def _items_of(self, node: pytest.Item | pytest.Collector) -> Iterator[pytest.Item]:
        if isinstance(node, pytest.Item):
            yield node
            return
        if node not in self._children:
            node.ihook.pytest_make_collect_report(collector=node)
        for child in self._children.get(node, ()):
            yield from self._items_of(child)
