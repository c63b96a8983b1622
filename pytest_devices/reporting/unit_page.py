"""A unit's test certificate: the part of report.html that is made from the record."""

import base64
from collections import Counter
from functools import partial
from pathlib import Path
from typing import NamedTuple

from markupsafe import Markup, escape

from pytest_devices.records.model import PROBLEMS, Attachment, RunRecord
from pytest_devices.reporting import earlier_runs, figures, plots, wording
from pytest_devices.reporting.earlier_runs import NO_EARLIER_RUNS, EarlierRuns
from pytest_devices.reporting.pages import TEMPLATES, render, write_page
from pytest_devices.reporting.wire import Wire

_EMBEDDED_BYTES = 2_000_000
_SHOWN_TEXT = 20_000
_IMAGES = ("image/png", "image/jpeg", "image/gif", "image/webp", "image/svg+xml", "image/bmp")


class Look(NamedTuple):
    word: str
    tone: str
    meaning: str = ""


_LOOKS = {
    "pass": Look("PASS", "good", "Every required step ran and passed."),
    "fail": Look("FAIL", "bad"),
    "error": Look("ERROR", "warn", "The test could not be completed, so the unit is not judged."),
    "aborted": Look("ABORTED", "warn", "The run was stopped, so the unit is not judged."),
    "incomplete": Look("INCOMPLETE", "warn", "The plan was not covered, so the unit is not judged."),
    "skipped": Look("SKIPPED", "plain"),
    "not_run": Look("NOT RUN", "plain"),
    "marginal": Look("MARGINAL", "warn"),
    "recorded": Look("recorded", "plain"),
}
_TALLIED = {"pass": "passed", "fail": "failed", "error": "in error", "not_run": "not run"}


class Embedded(NamedTuple):
    kind: str
    content: str


def title(record: RunRecord) -> str:
    parts = (wording.mode(record), _LOOKS[record.outcome].word, record.unit, record.product or record.station)
    return " · ".join(filter(None, parts))


def styles(record: RunRecord) -> str:
    """Every printed page names its unit, its verdict and, if so, that it was emulated."""
    sheets = ((TEMPLATES / name).read_text(encoding="utf-8") for name in ("base.css", "unit.css"))
    footer = f"{wording.shortened(title(record), 90)} · run {record.id[:8]}"
    quoted = "".join(each if each.isascii() and each.isalnum() else f"\\{ord(each):06x} " for each in footer)
    return f'{"".join(sheets)}@page {{ @bottom-left {{ content: "{quoted}"; }} }}\n'


def certificate(
    record: RunRecord,
    folder: Path | None,
    wire: Wire,
    heading: str = "",
    earlier: EarlierRuns = NO_EARLIER_RUNS,
) -> Markup:
    measurements = [each for step in record.steps for each in step.measurements]
    problems = (place for place, step in enumerate(record.steps, 1) if step.outcome in PROBLEMS)
    page = render(
        "unit.html",
        record=record,
        heading=heading,
        wire=wire,
        looks=_LOOKS,
        mode=wording.mode(record),
        step_tally=_tally(Counter(step.outcome for step in record.steps)),
        value_tally=_tally(Counter(map(wording.result_of, measurements))),
        first_problem=next(problems, 0),
        shares=figures.time_shares(record),
        embed=partial(_embed, folder),
        earlier=earlier,
        earlier_sentence=earlier_runs.sentence,
        unjudged=wording.unjudged_values(record),
        figures=figures,
        plots=plots,
        wording=wording,
    )
    return Markup(page)


def write_plain_page(record: RunRecord, folder: Path, earlier: EarlierRuns | None = None) -> None:
    write_page(folder / "report.html", plain_page(record, folder, earlier))


def plain_page(record: RunRecord, folder: Path | None, earlier: EarlierRuns | None = None) -> str:
    """The report without pytest's view, which only the run itself can write. Its folder may be gone."""
    if earlier is None:
        matters = record.outcome == "pass" and earlier_runs.can_have_earlier_runs(record)
        unknown = EarlierRuns(problem="Look them up with pytest-devices history.")
        earlier = unknown if matters else NO_EARLIER_RUNS
    wire = Wire()
    if folder:
        wire.read(record, folder)
    else:
        wire.problem = "This page was made from the database, which has no wire trace and no attachments."
    body = certificate(record, folder, wire, earlier=earlier)
    return (
        f'<!DOCTYPE html><html lang="en"><head><meta charset="utf-8"><title>{escape(title(record))}</title>'
        f'<style>{styles(record)}</style></head><body><main class="sheet">{body}</main></body></html>\n'
    )


def _tally(counts: Counter[str]) -> str:
    return ", ".join(f"{counts[name]:,} {_TALLIED.get(name, name)}" for name in _LOOKS if counts[name])


def _embed(folder: Path | None, attachment: Attachment) -> Embedded:
    if folder is None:
        return Embedded("absent", f"It is {attachment.path} in the run's folder.")
    try:
        with (folder / attachment.path).open("rb") as file:
            data = file.read(_EMBEDDED_BYTES + 1)
    except OSError:
        return Embedded("absent", f"{attachment.path} cannot be read.")
    if len(data) > _EMBEDDED_BYTES:
        return Embedded("absent", f"Too large for this page. It is {attachment.path} in the run's folder.")
    if attachment.media_type.startswith(("text/", "application/json")) and len(data) <= _SHOWN_TEXT:
        return Embedded("text", data.decode(errors="replace").replace("\r\n", "\n"))
    is_image = attachment.media_type in _IMAGES
    media_type = attachment.media_type if is_image else "application/octet-stream"
    return Embedded(
        "image" if is_image else "file", f"data:{media_type};base64,{base64.b64encode(data).decode()}"
    )
