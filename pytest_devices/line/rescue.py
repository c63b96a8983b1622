"""Clears up after a unit's process that crashed or had to be killed."""

import contextlib
import dataclasses
import time
from pathlib import Path

from pytest_devices.errors import DevicesError
from pytest_devices.line import messages
from pytest_devices.line.launch import Launch
from pytest_devices.line.unit import Unit
from pytest_devices.line.warm_start import call_apart
from pytest_devices.ports.trace import Trace
from pytest_devices.records.model import RunRecord
from pytest_devices.records.run_json import read_run_json
from pytest_devices.reporting.unit_page import write_plain_page
from pytest_devices.station.bench import Bench
from pytest_devices.station.file import StationFile

_SECURING_SECONDS = 60.0
# Another slot's process may be the one that is writing the record.
_RECOVERY_TRIES, _RECOVERY_PAUSE = 10, 0.2


def note_overrun(station: StationFile, unit: Unit) -> None:
    """Called before the kill, as any other process may pick up the record after it."""
    if unit.aborting or unit.step is None or unit.time_limit is None:
        return
    message = f"The step ran past its time limit of {unit.time_limit:g} s and did not stop, so it was killed."
    step = dataclasses.replace(
        unit.step, outcome="error", blame="station", message=message, duration=unit.time_limit
    )
    with contextlib.suppress(DevicesError), station.open_store() as store:
        store.blame_step(unit.request.id or "", step)


def rescue(launch: Launch, station: StationFile, unit: Unit) -> messages.Judged:
    """Leave the devices safe, then put the steps that the unit had finished on record."""
    problems = []
    if station.has_real_devices:
        try:
            problems = call_apart(_SECURING_SECONDS, _secure, launch, station.slot)
        except DevicesError as error:
            problems = [f"The devices may not be safe; check them by hand. {error}"]
    try:
        record = _recover(station, unit.folder)
    except DevicesError as error:
        reason = f"The unit's process died. Test it again. Its record waits for the next run: {error}"
        return messages.Judged("error", reason, warnings=tuple(problems))
    if record is None:
        return messages.Judged("error", "The unit's process died before the test began. Scan it again.")
    return messages.Judged.of(record, problems)


def _secure(launch: Launch, slot: str | None) -> list[str]:
    station = launch.load(slot)
    return [str(each) for each in Bench(station.devices, Trace(), power=station.document.power).secure()]


def _recover(station: StationFile, folder: Path | None) -> RunRecord | None:
    for _ in range(_RECOVERY_TRIES):
        station.open_store().close()
        if folder is None or (folder / "run.json").exists():
            break
        time.sleep(_RECOVERY_PAUSE)
    if folder is None:
        return None
    record = read_run_json(folder)
    with contextlib.suppress(DevicesError):
        write_plain_page(record, folder)
    return record
