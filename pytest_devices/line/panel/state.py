"""The line as `GET /api/state` gives it."""

from pathlib import Path
from typing import Any
from urllib.parse import quote

from pytest_devices.line import messages
from pytest_devices.line.line import Line
from pytest_devices.line.slot import Slot
from pytest_devices.line.unit import Unit
from pytest_devices.reporting.wording import is_number, number

Json = dict[str, Any]


def describe(line: Line) -> Json:
    with line.changed:
        station, shift, stock = line.station, line.shift, line.stock
        return {
            "station": station.name,
            "emulated": line.emulated,
            "offline": stock.offline,
            "spooled": stock.spooled,
            "low_disk": stock.low_disk,
            "stopped": line.stopped,
            "operator": line.operator,
            "lot": line.lot or station.document.station.lot,
            "label_pattern": station.document.station.label_pattern,
            "shift": {
                "since": shift.since.isoformat(timespec="seconds"),
                "tested": shift.outcomes.total(),
                "passed": shift.outcomes["pass"],
                "failed": shift.outcomes["fail"],
                "yield": shift.passed_share,
            },
            "numbers_left": stock.numbers_left,
            "low_pools": stock.low_pools,
            "slots": [_slot(slot) for slot in line.slots.values()],
            "recent": [_summary(unit) for unit in line.recent],
        }


def _slot(slot: Slot) -> Json:
    return {
        "name": slot.name,
        "busy": slot.busy,
        "problem": slot.problem,
        "unit": slot.unit and _summary(slot.unit) | _details(slot.unit),
    }


def _summary(unit: Unit) -> Json:
    verdict, report = unit.verdict, None
    if verdict and verdict.ending and unit.folder and unit.late_problems is not None:
        report = _address(unit.folder / "report.html")
    return {
        "id": unit.request.id,
        "slot": unit.slot,
        "label": unit.request.label,
        "started": unit.started.isoformat(timespec="seconds"),
        "seconds": round(unit.seconds, 2),
        "outcome": verdict and verdict.outcome,
        "reason": verdict.reason if verdict else "",
        "serial": verdict and verdict.serial,
        "warnings": [*(verdict.warnings if verdict else ()), *(unit.late_problems or ())],
        "report": report,
    }


def _details(unit: Unit) -> Json:
    return {
        "aborting": unit.aborting,
        "steps": [
            {"title": step.title, "outcome": "running" if step is unit.step else step.outcome}
            for step in unit.steps
        ],
        "measurements": [_measurement(each) for each in unit.measurements],
        "progress": unit.progress and unit.progress._asdict(),
        "output": [each._asdict() for each in unit.output],
        "prompt": unit.prompt and _prompt(unit.prompt, unit.seconds_to_answer),
    }


def _measurement(measured: messages.Measured) -> Json:
    text = number(measured.value) if is_number(measured.value) else str(measured.value)
    return {
        "name": measured.name,
        "text": f"{text} {measured.unit or ''}".strip(),
        "result": measured.result,
    }


def _prompt(asked: messages.Asked, seconds_left: float | None) -> Json:
    question = asked.question
    return {
        "id": asked.id,
        "kind": question.kind,
        "text": question.text,
        "hint": question.hint,
        "options": question.options,
        "picture": question.picture and _address(question.picture),
        "seconds_left": None if seconds_left is None else round(seconds_left, 1),
    }


def _address(file: Path) -> str:
    return f"/reports/{quote(file.parent.name)}/{quote(file.name)}"
