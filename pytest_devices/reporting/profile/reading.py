"""Reads a run's trace, timing log and record into stretches of time, each in one step or between two."""

import contextlib
import heapq
import itertools
import json
import re
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from pytest_devices.errors import ConfigError
from pytest_devices.ports.timing import TIMING, TIMING_FORMAT
from pytest_devices.ports.trace import Entry, read_trace
from pytest_devices.records.model import RunRecord, Step
from pytest_devices.records.run_folder import TRACE, run_folders
from pytest_devices.records.run_json import RUN_JSON, read_run_json

OUTSIDE = "(outside the steps)"
_LONGEST_RUN = 1e9
#: The numbers that each kind of mark has, beside `time` and `after`.
_MARKS = {
    "stretch": ("wall", "cpu"),
    "sleep": ("seconds",),
    "silence": ("seconds",),
    "outside": ("seconds",),
    "link": (),
}


@dataclass
class Stretch:
    step: str
    #: On the devices' clock.
    began: float
    seconds: float
    #: Those of the trace, with the timing log's marks among them.
    entries: list[Entry] = field(default_factory=list)
    #: Seconds by the wall clock, and of CPU time, where they are known.
    wall: float | None = None
    cpu: float | None = None


class RecordedRun:
    def __init__(self, path: Path) -> None:
        self.trace = _find_trace(path)
        folder, is_in_its_folder = self.trace.parent, self.trace.name == TRACE
        has_record = is_in_its_folder and (folder / RUN_JSON).is_file()
        self.record: RunRecord | None = read_run_json(folder) if has_record else None
        self.marks = _read_marks(folder / TIMING) if is_in_its_folder else []
        self.links = {mark["device"]: mark for mark in self.marks if mark["kind"] == "link"}
        emulated = [each.emulated for each in self.record.devices] if self.record else []
        emulated = emulated or [bool(each.get("emulated")) for each in self.links.values()]
        #: Whether its clock moved only while it waited.
        self.is_virtual = bool(emulated) and all(emulated)
        self.is_mixed = any(emulated) and not all(emulated)

    def entries(self) -> Iterator[Entry]:
        for entry in read_trace(self.trace):
            texts = (entry.get(key, "") for key in ("step", "device", "kind", "meaning", "hex"))
            if not (_is_time(entry["time"]) and all(isinstance(each, str) for each in texts)):
                raise ConfigError(f"{self.trace}: an entry is damaged. Give an unedited trace.")
            yield entry

    def stretches(self) -> Iterator[Stretch]:
        for stretch in self._marked() if self.marks else self._estimated():
            if self.is_mixed:
                _align_clocks(stretch)
            yield stretch

    def _marked(self) -> Iterator[Stretch]:
        """A mark's `after` is the number of entries that the trace had by then."""
        marks = ((mark["after"], mark | {"is_mark": True}) for mark in self.marks)
        entries = ((place, entry | {"is_mark": False}) for place, entry in enumerate(self.entries()))
        opening: Entry | None = None
        held: list[Entry] = []
        for _, each in heapq.merge(marks, entries, key=lambda pair: pair[0]):
            if not each["is_mark"] or each["kind"] != "stretch":
                held += [each] if each["is_mark"] or each["kind"] not in _MARKS else []
                continue
            if opening:
                seconds, wall, cpu = (max(each[key] - opening[key], 0.0) for key in ("time", "wall", "cpu"))
                yield Stretch(opening.get("step") or OUTSIDE, opening["time"], seconds, held, wall, cpu)
                held = []
            opening = each

    def _estimated(self) -> Iterator[Stretch]:
        """With no timing log, the record says how long each step took, or else the trace alone does."""
        by_step: dict[str, list[Entry]] = defaultdict(list)
        for entry in self.entries():
            if entry["kind"] not in _MARKS:
                by_step[OUTSIDE if entry["step"] in ("", "teardown") else entry["step"]].append(entry)
        outside = [each for each in by_step.pop(OUTSIDE, []) if each["step"]]
        steps: dict[str, list[Step]] = defaultdict(list)
        for step in self.record.steps if self.record else ():
            if step.started:
                steps[step.name].append(step)
        now = spent = 0.0
        for name in steps | by_step:
            stretch = self._stretch_of(name, steps.get(name, []), by_step.get(name, []), now)
            now, spent = stretch.began + stretch.seconds, spent + stretch.seconds
            yield stretch
        last = max((each["time"] for each in outside), default=now)
        seconds = max(last - now, (self.record.cycle_time if self.record else 0.0) - spent, 0.0)
        yield Stretch(OUTSIDE, last - seconds, seconds, outside)

    def _stretch_of(self, name: str, steps: list[Step], entries: list[Entry], began: float) -> Stretch:
        times = [each["time"] for each in entries] or [began]
        seconds = sum(each.duration for each in steps) if steps else max(max(times) - began, 0.0)
        if steps and self.record and not self.is_virtual:
            with contextlib.suppress(ValueError, TypeError):
                first, run = map(datetime.fromisoformat, (steps[0].started or "", self.record.started))
                began = (first - run).total_seconds()
        began = min(max(began, max(times) - seconds), min(times)) if entries else began
        return Stretch(name, began, seconds, list(_with_prompts(entries, steps, began + seconds)))


def _with_prompts(entries: list[Entry], steps: list[Step], end: float) -> Iterator[Entry]:
    """The trace says when a question was put. With no record, it lasted until the next entry."""
    prompts = deque(prompt for step in steps for prompt in step.prompts)
    for entry, following in itertools.pairwise([*entries, {"time": end}]):
        if entry["kind"] == "input" and entry["device"] == "operator":
            seconds = prompts.popleft().duration if prompts else max(following["time"] - entry["time"], 0.0)
            yield entry | {"kind": "outside", "seconds": seconds}
        else:
            yield entry


def _align_clocks(stretch: Stretch) -> None:
    """Real and emulated devices have a clock each, and the run goes by the one that is ahead."""
    shifts: dict[str, float] = {}
    for entry in stretch.entries:
        entry["time"] += shifts.setdefault(entry["device"], max(stretch.began - entry["time"], 0.0))


def _find_trace(path: Path) -> Path:
    if path.is_dir() and not (path / TRACE).exists() and (runs := run_folders(path)):
        path /= runs[-1]
    trace = path / TRACE if path.is_dir() else path.with_name(TRACE) if path.name == RUN_JSON else path
    if not trace.is_file():
        raise ConfigError(f"There is no trace {trace}. Give a run's folder, or its {TRACE}.")
    return trace


def _read_marks(path: Path) -> list[Entry]:
    """None, unless the log is whole: a killed run has lost its end."""
    try:
        head, *marks = map(json.loads, path.read_bytes().splitlines())
        if head["format"] == TIMING_FORMAT and marks[-1].get("last") and all(map(_is_whole, marks)):
            return marks
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        pass
    return []


def _is_whole(mark: Mapping[str, object]) -> bool:
    numbers = (mark[key] for key in ("time", "after", *_MARKS[str(mark["kind"])]))
    speeds = (value for key, value in mark.items() if re.search("rate$|^byte_time$", key) and value)
    texts = (mark["device"], *(mark.get(key, "") for key in ("step", "why")))
    return all(map(_is_time, (*numbers, *speeds))) and all(isinstance(each, str) for each in texts)


def _is_time(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < _LONGEST_RUN
