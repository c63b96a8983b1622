"""The fixtures that a plan is written against."""

import mimetypes
import re
from collections.abc import Callable, Hashable, Iterable, Iterator
from operator import attrgetter
from pathlib import PurePath
from types import ModuleType
from typing import Any

import pytest

from pytest_devices._common.secrets import looks_like_an_identifier, scrub, scrub_bytes, spare
from pytest_devices.devices.base import Progress
from pytest_devices.errors import ConfigError, RecordError
from pytest_devices.plugin.monitors import Monitor
from pytest_devices.plugin.operator import Operator
from pytest_devices.plugin.run import CURRENT_RUN, Run, file_name
from pytest_devices.plugin.serials import Serials
from pytest_devices.records.judging import NOT_GIVEN, Criteria, clean, clean_identifier, judge
from pytest_devices.records.model import Attachment
from pytest_devices.records.tolerances import Limit, Tolerance, criteria_of
from pytest_devices.station.device_config import DeviceConfig


class Station:
    def __init__(self, run: Run) -> None:
        self._run = run
        self.name = run.station.name
        self.slot = run.station.slot
        #: True in an emulated run and in a replay, when a plan must leave real hardware alone.
        self.emulated = run.station.emulated

    def now(self) -> float:
        """Seconds since the run began, on the devices' clock."""
        return self._run.bench.now()

    def sleep(self, seconds: float) -> None:
        """Wait on the devices' clock, which costs nothing when they are emulated."""
        self._run.bench.sleep(seconds)

    def progress(self, label: str) -> Progress:
        """A function to call with (done, total), which draws a bar."""
        return lambda done, total: self._run.console.progress(clean(label), done, total)

    def power_cycle(self, off: float | None = None) -> None:
        """Switch the unit off, for `off` seconds if given, and on again. Monitors pause meanwhile."""
        self._run.power_cycle(off)

    def monitor(
        self,
        name: str,
        read: Callable[[], object],
        every: float = 1.0,
        low: float | None = None,
        high: float | None = None,
        unit: str | None = None,
        *,
        stop: bool = False,
    ) -> Monitor:
        """Call `read` throughout a `with` block. An excursion fails the unit; with `stop`, at once."""
        run = self._run
        with _ReportingErrors(run):
            _check_name(name)
            criteria = Criteria(low=low, high=high, unit=unit)
            criteria = run.limits.apply(name, 0.0, criteria) if run.limits else criteria
            return Monitor(run, name, read, every, criteria, stop)


class Unit:
    __slots__ = ("_run",)  # so that a misspelt `unit.serail = ...` is an error

    def __init__(self, run: Run) -> None:
        self._run = run

    @property
    def label(self) -> str | None:
        return self._run.record.label

    @property
    def serial(self) -> int | str | None:
        return self._run.record.serial

    @serial.setter
    def serial(self, serial: int | str) -> None:
        self._run.record.serial = None
        self._run.note_serial(serial)

    @property
    def revision(self) -> str | None:
        return self._run.record.revision

    @revision.setter
    def revision(self, revision: int | str | None) -> None:
        text = "" if revision is None else str(revision).strip()
        self._run.record.revision = clean_identifier(text) or None

    @property
    def is_golden(self) -> bool:
        """True for a unit that the station file lists as known good or known bad."""
        return self._run.record.golden is not None

    def add_part(self, kind: str, label: int | str) -> None:
        """Record a part that is built into the unit. The step fails if another unit has it."""
        with _ReportingErrors(self._run):
            self._run.gate.add_part(kind, label)

    def measured_at(self, stage: str, name: str, *, step: str | None = None, default: Any = NOT_GIVEN) -> Any:
        """A value from the unit's latest run at another stage, which must be a pass."""
        return self._run.gate.measured_at(stage, name, step, default)

    @property
    def info(self) -> dict[str, Any]:
        """Anything else that belongs in the record."""
        return self._run.info

    def warn(self, text: str) -> None:
        """Show something with the verdict, without changing it."""
        self._run.warn(str(text))

    def attach(self, name: str, content: str | bytes) -> None:
        """Keep a file with this step's record."""
        run = self._run
        count = sum(len(step.attachments) for step in run.record.steps)
        suffix = re.sub(r"[^\w.]", "", PurePath(name).suffix, flags=re.ASCII)[:12]
        path = f"attachments/{count + 1}-{file_name(clean(PurePath(name).stem))}{suffix}"
        try:
            (run.folder / "attachments").mkdir(exist_ok=True)
            data = clean(content).encode() if isinstance(content, str) else scrub_bytes(bytes(content))
            (run.folder / path).write_bytes(data)
        except OSError as error:
            raise RecordError(
                f"Cannot save {run.folder / path}: {error.strerror}. Free some space."
            ) from None
        fallback = "text/plain" if isinstance(content, str) else "application/octet-stream"
        media_type = mimetypes.types_map.get(suffix.lower(), fallback)
        run.step.attachments.append(Attachment(name=clean(name), path=path, media_type=media_type))


class Measure:
    def __init__(self, run: Run) -> None:
        self._run = run

    def __call__(
        self,
        name: str,
        value: object,
        low: Limit = None,
        high: Limit = None,
        unit: str | None = None,
        *,
        equals: object = NOT_GIVEN,
        pattern: str | re.Pattern[str] | None = None,
        nominal: Limit = None,
        tolerance: Tolerance = None,
        x: float | Iterable[float] | None = None,
        x_unit: str | None = None,
    ) -> bool:
        """Record a value, series or curve, and say whether it passed. If not, the step fails at its end."""
        run = self._run
        subject = run.witness.next_of("measurement", str(name))
        with _ReportingErrors(run, subject):
            _check_name(name)
            criteria = criteria_of(name, low, high, nominal, tolerance)
            criteria.unit, criteria.equals, criteria.pattern = unit, equals, pattern
            criteria.x, criteria.x_unit = x, x_unit
            criteria = run.limits.apply(name, value, criteria) if run.limits else criteria
            measurement = judge(name, value, criteria)
        if (
            isinstance(text := measurement.value, str)
            and looks_like_an_identifier(text)
            and scrub(text) != text
        ):
            spare(text)  # for the message that quotes it
        # A value that nothing judged does not stand in for one that failed.
        run.witness.add(measurement, subject if measurement.judged else None)
        run.console.measured(measurement)
        return measurement.outcome == "pass"


def _check_name(name: object) -> None:
    if not isinstance(name, str) or not name.strip():
        raise ConfigError(f"A measurement's name comes first and is text, not {name!r}.")


class _ReportingErrors:
    """Recorded as well as raised, so that no `except` in a plan can pass what was not checked."""

    def __init__(self, run: Run, subject: Hashable = None) -> None:
        self._run, self._subject = run, subject

    def __enter__(self) -> None:
        pass

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        if isinstance(error, Exception):
            self._run.witness.add_error(error, self._subject)


_FIXTURES: dict[str, tuple[Callable[[Run], object], str]] = {
    "station": (Station, "The station's name, its clock and progress bars."),
    "params": (attrgetter("params"), "What the station file and --station-param tell the plan."),
    "unit": (Unit, "The unit under test: its label, serial number and attachments."),
    "measure": (Measure, "Records a value and judges it against its limits."),
    "serials": (Serials, "Claims serial numbers from the ledger."),
    "operator": (Operator, "Asks the operator."),
}


def fixtures_plugin(config: pytest.Config, devices: Iterable[DeviceConfig]) -> ModuleType:
    """They hold the config themselves, as asking for `pytestconfig` would cost time in every step."""
    made = {name: _for_the_run(config, name, *recipe) for name, recipe in _FIXTURES.items()}
    for device in devices:
        made[device.name] = (_borrowed_driver if device.takes_turns else _driver)(config, device.name)
    plugin = ModuleType("station_fixtures")
    vars(plugin).update({f"fixture_{name}": fixture for name, fixture in made.items()})
    return plugin


def _for_the_run(config: pytest.Config, name: str, make: Callable[[Run], object], summary: str) -> object:
    def fixture() -> object:
        return make(config.stash[CURRENT_RUN])

    fixture.__doc__ = summary
    return pytest.fixture(fixture, scope="session", name=name)


def _driver(config: pytest.Config, name: str) -> object:
    summary = "The driver of one of the station's devices."
    return _for_the_run(config, name, lambda run: run.bench.driver(name), summary)


def _borrowed_driver(config: pytest.Config, name: str) -> object:
    @pytest.fixture(name=name)
    def device() -> Iterator[object]:
        """The driver of a shared device, locked for this step."""
        with config.stash[CURRENT_RUN].bench.borrowed(name) as driver:
            yield driver

    return device
