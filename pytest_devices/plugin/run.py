"""One unit's run: its record, its devices and its store. The sequencer drives it."""

import argparse
import re
import time
import uuid
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import pytest

from pytest_devices import __version__
from pytest_devices.errors import ConfigError, DevicesError, RecordError
from pytest_devices.plugin.console import Console, UnitRequest
from pytest_devices.plugin.interruptions import Interruptions
from pytest_devices.plugin.outcomes import Problem, classify, decide, is_missing, name_some
from pytest_devices.plugin.plan import Plan
from pytest_devices.plugin.provenance import commit_of, sha256_of
from pytest_devices.ports.trace import Entry, Trace
from pytest_devices.records.judging import clean, storable_data
from pytest_devices.records.model import PROBLEMS, DeviceRecord, RunRecord, Step
from pytest_devices.records.run_json import write_run_json
from pytest_devices.station.bench import Bench
from pytest_devices.station.file import StationFile, add_faults
from pytest_devices.station.limits import Limits, load_limits
from pytest_devices.station.params import Params, recorded_params, unread_param_warnings

if TYPE_CHECKING:
    from pytest_devices.reporting.labels.delivery import Labeller
    from pytest_devices.station.replaying import Recording
    from pytest_devices.store.store import Store


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    unit: UnitRequest
    seed: int
    answers: list[str]
    replay: "Recording | None"
    limits: Limits | None
    labeller: "Labeller | None"
    keep_going: bool
    destructive: bool
    in_worker: bool

    @classmethod
    def read(cls, option: argparse.Namespace, station: StationFile, *, in_worker: bool) -> "RunOptions":
        table = station.document.station
        label = (option.station_unit or "").strip() or None
        if label and table.label_pattern and not re.fullmatch(table.label_pattern, label):
            raise ConfigError(
                f"The label '{label}' does not match the station's pattern {table.label_pattern}. "
                "Check the label and the scanner's keyboard layout."
            )
        replay = None
        if option.station_replay:
            from pytest_devices.station.replaying import Recording

            if option.station_fault:
                raise ConfigError("A replay answers as recorded, so it takes no --station-fault. Drop one.")
            replay = Recording(Path(option.station_replay))
        labeller = None
        if station.document.label:
            from pytest_devices.reporting.labels.delivery import Labeller

            labeller = Labeller(station, station.document.label)
        return cls(
            unit=UnitRequest(label, option.station_operator, option.station_lot or table.lot),
            seed=table.seed if option.station_seed is None else option.station_seed,
            answers=option.station_answer,
            replay=replay,
            limits=load_limits(station),
            labeller=labeller,
            keep_going=option.station_continue,
            destructive=option.station_destructive,
            in_worker=in_worker,
        )


def file_name(text: str) -> str:
    """Any label, as part of a name that every file system takes."""
    return re.sub(r"[^A-Za-z0-9_-]+", "_", text).strip("_-")[:40] or "unit"


def _timestamp() -> str:
    return datetime.now().astimezone().isoformat(timespec="milliseconds")


class Run:
    """Making it does all that can be done before the scan; `begin` starts the unit's time."""

    folder: Path
    bench: Bench

    def __init__(self, station: StationFile, plan: Plan, options: RunOptions, console: Console) -> None:
        self.station, self.plan, self.options, self.console = station, plan, options, console
        self.interruptions = Interruptions(console.countdown)
        self.params = Params(station)
        self.limits = options.limits
        self.steps = plan.new_steps()
        self.info: dict[str, Any] = {}
        self.trace = Trace()
        self.step = Step(name="")
        self.has_begun = False
        self.startup_problem = ""
        self.requests_sent = 0
        #: What went wrong outside any step.
        self.problems: list[Problem] = []
        self.record = self._blank_record()
        self._store: Store | None = None
        self._began = self._step_began = 0.0
        try:
            self._store = station.open_store()
        except DevicesError as error:
            self._cannot_start(error)

    @property
    def store(self) -> "Store":
        assert self._store, "no step runs without a store"
        return self._store

    def begin(self, request: UnitRequest) -> None:
        record, station = self.record, self.station
        record.id = request.id or record.id
        record.label, record.operator, record.lot = (
            clean(text) if text else None for text in (request.label, request.operator, request.lot)
        )
        record.unit, record.started, self._began = record.label, _timestamp(), time.perf_counter()
        name = file_name(record.label or record.product)
        self.folder = station.reports / f"{datetime.now():%Y%m%d-%H%M%S}-{name}-{record.id[:8]}"
        self.has_begun = True
        try:
            self._open_folder()
            if self._store:
                self._store.begin(record, self.folder)
                self._check_store(self._store)
        except DevicesError as error:
            self._cannot_start(error)
        self.trace.listeners.append(self._on_wire)
        self.bench = Bench(
            add_faults(station.devices, request.faults),
            self.trace,
            power=station.document.power,
            seed=self.options.seed,
            replay=self.options.replay.start(self.trace) if self.options.replay else None,
            wait_for_ports=self.options.in_worker,
        )
        self.console.run_started(record, self.folder)

    def start_step(self, nodeid: str, time_limit: float | None) -> None:
        self.step = self.steps[nodeid]
        self.step.started, self._step_began = _timestamp(), self.bench.now()
        self.trace.step = self.step.name
        self.console.step_started(self.step, time_limit)

    def step_seconds(self) -> float:
        return round(self.bench.now() - self._step_began, 6)

    def report(self, problem: Problem) -> None:
        """Blame the current step. Its first problem decides, unless the run is aborted."""
        step, message = self.step, clean(problem.message)
        if not step.name:
            self.problems.append(problem._replace(message=message))
        elif step.outcome not in PROBLEMS:
            step.outcome, step.blame, step.message = problem.outcome, problem.blame, message
        elif problem.outcome == "aborted" and step.outcome != "aborted":
            step.outcome, step.blame, step.message = "aborted", problem.blame, f"{message}\n{step.message}"
        elif message not in step.message:
            step.message += f"\n{message}"

    def finish_step(self) -> None:
        if self.trace.write_error:
            self.report(classify(self.trace.write_error))
        self.step.duration = self.step_seconds()
        try:
            if not self.startup_problem:
                self.store.add_step(self.record, self.step)
        except DevicesError as error:
            self.report(classify(error))
        self.console.step_finished(self.step)

    def blockers(self) -> str:
        """The steps before the current one that forbid anything irreversible."""
        steps = self.record.steps
        before = steps[: next((index for index, step in enumerate(steps) if step is self.step), 0)]
        return name_some(filter(is_missing, before))

    def warn(self, text: str) -> None:
        if (text := clean(text)) not in self.record.warnings:
            self.record.warnings.append(text)

    def note_serial(self, serial: object) -> None:
        """The first number that a unit gets is its serial number, until the plan says otherwise."""
        if self.record.serial is None and serial is not None:
            self.record.serial = serial if type(serial) is int else clean(str(serial))
            self.record.unit = self.record.label or str(self.record.serial)

    def close_bench(self) -> None:
        """Safety problems stay visible even when an earlier failure is the reason."""
        self.trace.step = "teardown"
        for error in self.bench.close():
            self.problems.append(classify(error))
            self.warn(str(error))

    def finish(self) -> None:
        """Leave the devices safe, decide the outcome and save the record."""
        self.close_bench()
        self.interruptions.saving = True
        self.trace.close()
        if self.trace.write_error:
            self.problems.append(classify(self.trace.write_error))
        if self.interruptions.abort_reason:
            self.problems.append(Problem("aborted", "operator", self.interruptions.abort_reason))
        self._complete_record()
        try:
            if self._store:
                self._store.finish(self.record, self.folder)
            else:
                write_run_json(self.record, self.folder)
        except Exception as error:
            self._save_as_unsaved(error)

    def close(self) -> None:
        if self._store:
            self._store.close()

    def _cannot_start(self, error: DevicesError) -> None:
        self.startup_problem = self.startup_problem or str(error)
        self.problems.append(classify(error))

    def _blank_record(self) -> RunRecord:
        station, table, files = self.station, self.station.document.station, self.plan.files
        limits = [self.limits.path] if self.limits else []
        return RunRecord(
            id=uuid.uuid4().hex,
            station=clean(station.name),
            plan=clean(self.plan.name),
            emulated=station.emulated,
            replayed=self.options.replay is not None,
            kind="regression" if self.plan.regression else "production",
            product=clean(table.product or (files[0].stem.removeprefix("test_") if files else station.name)),
            variant=station.variant,
            slot=station.slot,
            started=_timestamp(),
            plan_sha256=sha256_of(files),
            plan_commit=commit_of(files),
            limits_file=limits[0].name if limits else None,
            limits_sha256=sha256_of(limits),
            limits_commit=commit_of(limits),
            software=__version__,
            params=cast(dict[str, Any], storable_data(recorded_params(self.params))),
            devices=[
                DeviceRecord(
                    name=name, type=device.type.name, port=clean(device.port), emulated=device.emulated
                )
                for name, device in station.devices.items()
            ],
            steps=list(self.steps.values()),
        )

    def _open_folder(self) -> None:
        try:
            self.folder.mkdir(parents=True)
        except OSError as error:
            raise RecordError(
                f"Cannot make the report folder {self.folder}: {error.strerror}. "
                "Free some space, fix its rights or choose another with --station-reports."
            ) from None
        self.trace = Trace(self.folder / "trace.jsonl")

    def _check_store(self, store: "Store") -> None:
        claims = any("serials" in getattr(item, "fixturenames", ()) for item in self.plan.items)
        if claims and not self.options.replay:
            for warning in store.ledger.check_pools():
                self.warn(warning)

    def _on_wire(self, entry: Entry) -> None:
        if entry["kind"] == "tx":
            self.requests_sent += 1
        elif entry["kind"] == "retry":
            self.step.retries.append(clean(entry["meaning"]))

    def _complete_record(self) -> None:
        record = self.record
        if self.plan.regression and self.options.in_worker:
            record.steps = [step for step in record.steps if step.started]
        record.outcome, record.blame, reason = decide(
            record.steps, self.problems, regression=self.plan.regression
        )
        record.reason = clean(reason)
        record.finished = _timestamp()
        record.duration = round(time.perf_counter() - self._began, 6)
        record.cycle_time = round(self.bench.now(), 6)
        record.info = cast(dict[str, Any], storable_data(self.info))
        for device in record.devices:
            device.faults = list(self.bench.devices[device.name].faults)
            device.identity = {
                clean(key): clean(str(text)) for key, text in self.bench.identities[device.name].items()
            }
        if self._store and self._store.offline:
            self.warn("The database is offline. This record waits on the local disk and will be sent later.")
        if record.outcome == "pass" and not self.plan.regression:
            for warning in unread_param_warnings(self.params):
                self.warn(warning)
            self._check_limits_were_used()

    def _check_limits_were_used(self) -> None:
        """A misspelt row would leave its measurement judged by the plan's wider default, or not at all."""
        if not self.limits or not (unused := self.limits.unused()):
            return
        for text in unused:
            self.warn(text)
        self.record.outcome, self.record.blame, self.record.reason = "error", "station", clean(unused[0])

    def _save_as_unsaved(self, error: Exception) -> None:
        record = self.record
        text = clean(f"The record was not saved: {error}")
        self.warn(text)
        if record.outcome in ("pass", "incomplete"):
            record.outcome, record.blame, record.reason = "error", "station", text
        try:
            write_run_json(record, self.folder)
        except (DevicesError, OSError):
            self.warn("run.json could not be written either. Test this unit again once that is mended.")


CURRENT_RUN = pytest.StashKey[Run]()
