"""JUnit XML: a suite for each run, and a case for each step."""

from collections.abc import Iterable, Mapping
from typing import BinaryIO
from xml.etree.ElementTree import Element, SubElement, tostring

from pytest_devices.records.model import RunRecord, Step, unjudged
from pytest_devices.reporting import wording
from pytest_devices.reporting.exports.tables import for_xml

_TAGS = {"pass": "", "fail": "failure", "skipped": "skipped", "not_run": "skipped"}
_PROPERTIES = ("id", "outcome", "station", "slot", "product", "unit", "serial", "lot", "operator")


def write_junit(records: Iterable[RunRecord], file: BinaryIO) -> None:
    file.write(b'<?xml version="1.0" encoding="utf-8"?>\n<testsuites name="pytest-devices">\n')
    for record in records:
        file.write(tostring(_suite(record), encoding="unicode").encode() + b"\n")
    file.write(b"</testsuites>\n")


def _suite(record: RunRecord) -> Element:
    name = " ".join(filter(None, (wording.mode(record), record.product, record.unit or record.id[:8])))
    suite = Element(
        "testsuite", name=for_xml(name), timestamp=record.started[:19], time=f"{record.cycle_time:.3f}"
    )
    suite.set("hostname", for_xml(record.station))
    properties = SubElement(suite, "properties")
    facts = {key: getattr(record, key) for key in _PROPERTIES} | {"mode": wording.mode(record) or "real"}
    facts["unjudged_values"] = len(unjudged(record))
    for key, value in facts.items():
        if value is not None:
            _add(properties, "property", {"name": key, "value": str(value)})
    for step in filter(None, [*record.steps, wording.unexplained(record)]):
        _add_case(suite, name, step)
    paths = {"tests": "", "failures": "/failure", "errors": "/error", "skipped": "/skipped"}
    for key, path in paths.items():
        suite.set(key, str(len(suite.findall(f"testcase{path}"))))
    return suite


def _add_case(suite: Element, unit: str, step: Step) -> None:
    case = _add(suite, "testcase", {"classname": unit, "name": step.name, "time": f"{step.duration:.3f}"})
    if tag := _TAGS.get(step.outcome, "error"):
        message = wording.why(step)
        _add(case, tag, {"type": step.outcome, "message": message.partition("\n")[0]}, message)
    lines = [
        *wording.earlier_tries(step),
        *map(wording.sentence, step.measurements),
        wording.log_text(step.log),
    ]
    if any(lines):
        _add(case, "system-out", {}, "\n".join(filter(None, lines)))


def _add(parent: Element, tag: str, attributes: Mapping[str, str], text: str = "") -> Element:
    element = SubElement(parent, tag, {key: for_xml(value) for key, value in attributes.items()})
    element.text = for_xml(text) or None
    return element
