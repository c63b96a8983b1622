"""`station.monitor`: a value that is sampled while the plan does other things."""

import contextlib
import dataclasses
import math
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pytest

from pytest_devices.errors import ConfigError, StationError
from pytest_devices.plugin.outcomes import classify
from pytest_devices.plugin.witness import Place
from pytest_devices.ports.turns import LinkInUse, Sampler
from pytest_devices.records.evidence import Problem
from pytest_devices.records.judging import Criteria, explain_failure, judge, storable_scalar
from pytest_devices.records.readings import as_number

if TYPE_CHECKING:
    from pytest_devices.plugin.run import Run

_DEVICE = "monitor"
_LAST_SAMPLE_SECONDS = 10.0
#: A gap of so many periods, and of more than a link lingers for an unread reply, gets a warning.
_GAP_PERIODS, _GAP_SECONDS = 5, 2.0


class StoppedByMonitor(BaseException):
    """Not an `Exception`, so that a plan's `except Exception` cannot swallow it."""


class Monitor:
    """A context manager, which samples from the start of its block to the end."""

    #: The samples so far.
    values: list[float | None]

    def __init__(
        self, run: "Run", name: str, read: Callable[[], object], every: float, criteria: Criteria, stop: bool
    ) -> None:
        period = as_number(every)
        if not callable(read) or period is None or not 0 < period < math.inf:
            raise ConfigError(
                f"The monitor '{name}' needs a function and a period in seconds, as in "
                f'station.monitor("{name}", psu.current, every=0.5, high=2).'
            )
        judge(name, 0.0, criteria)  # refuses bad limits
        self.values = []
        self._run, self._name, self._read, self._every = run, name, read, period
        self._criteria, self._stops = criteria, stop
        self._times: list[float] = []
        self._sampler = Sampler(name)
        self._sampling = threading.Lock()
        self._ended = threading.Event()
        self._thread: threading.Thread | None = None
        self._began: float | None = None
        #: When the next sample is due, on the monitors' clock.
        self._due = math.inf
        self._excursion_at: Place | None = None
        self._recorded: list[Any] | None = None
        run.monitors.expect(self)

    def __enter__(self) -> "Monitor":
        run = self._run
        if self._began is not None:
            raise ConfigError(f"The monitor '{self._name}' has been used. Call station.monitor again.")
        self._place, self._origin = run.witness.place, run.witness.origin()
        self._subject = run.witness.next_of("measurement", self._name)
        self._began = self._due = self._last = run.monitors.now()
        if run.options.replay:
            self._recorded = self._recorded_samples()
        run.monitors.add(self)
        try:
            with run.monitors.holding_off():
                self._sample()
        except BaseException:
            self._end()
            raise
        if not run.monitors.is_virtual:
            self._thread = threading.Thread(target=self._keep_sampling, name=self._name, daemon=True)
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._end()

    def _keep_sampling(self) -> None:
        while not self._ended.wait(min(max(self._due - self._run.monitors.now(), 0), self._every)):
            if self._run.monitors.now() >= self._due:
                self._sample()

    def _sample(self) -> bool:
        """Take a sample, unless a link that it needs is in mid-exchange."""
        with self._sampling:
            if self._due == math.inf:
                return False
            at, reading = self._run.monitors.now() - (self._began or 0.0), self._take_reading()
            if isinstance(reading, LinkInUse):
                return False
            if self._recorded is not None:
                at, reading = self._replayed(self._recorded.pop(0))
            excursion = self._keep(round(at, 6), reading)
        if excursion and self._stops:
            self._run.stop_at_once(StoppedByMonitor(excursion))
        return True

    def _take_reading(self) -> float | Problem | LinkInUse | None:
        try:
            with self._sampler.sampling():
                value = self._read()
            number = as_number(value)
            if number is None and value is not None:
                raise ConfigError(f"Its function gave a {type(value).__name__}. Make it give a number.")
        except LinkInUse as in_use:
            return in_use
        except (Exception, pytest.fail.Exception, pytest.skip.Exception) as error:
            problem = classify(error)
            return problem._replace(message=f"The monitor '{self._name}' could not read: {problem.message}")
        return number

    def _keep(self, at: float, reading: float | Problem | None) -> str:
        """Say what is wrong, the first time that anything is."""
        run, now = self._run, self._run.monitors.now()
        self._trace([at, list(reading) if isinstance(reading, Problem) else storable_scalar(reading)])
        self._warn_of_a_gap(now)
        self._schedule(now)
        if isinstance(reading, Problem):
            problem, self._due = reading, math.inf
        else:
            self._times.append(at)
            self.values.append(reading)
            if self._excursion_at or (sample := judge(self._name, reading, self._criteria)).outcome == "pass":
                return ""
            problem = Problem("fail", "unit", f"After {at:g} s, {explain_failure(sample)}")
        self._excursion_at = self._excursion_at or run.witness.place
        run.witness.add(problem, None if self._stops else self._subject, origin=self._origin)
        return problem.message

    def _schedule(self, now: float) -> None:
        began = self._began or 0.0
        if self._recorded is None:
            self._due = began + (math.floor((now - began) / self._every + 1e-6) + 1) * self._every
        else:
            self._due = began + self._recorded[0][0] if self._recorded else math.inf

    def _warn_of_a_gap(self, now: float) -> None:
        gap, self._last = now - self._last, now
        if gap > max(_GAP_PERIODS * self._every, _GAP_SECONDS) and self._recorded is None:
            self._run.warn(f"The monitor '{self._name}' missed samples, as its device was busy or slow.")

    def _end(self) -> None:
        run = self._run
        if self._ended.is_set():
            return
        self._ended.set()
        try:
            if self._thread:
                self._thread.join(_LAST_SAMPLE_SECONDS)
                if self._thread.is_alive():
                    text = f"The monitor '{self._name}' hangs in its function. Give that function a timeout."
                    run.report(classify(StationError(text)))
            with run.monitors.holding_off():
                while self._recorded and self._sample():
                    pass
        finally:
            run.monitors.remove(self)
            if self._due != math.inf:
                self._warn_of_a_gap(run.monitors.now())
            self._due = math.inf
            self._trace(None)
            self._record()

    def _record(self) -> None:
        if self.values:
            values = list(self.values)
            curve = dataclasses.replace(self._criteria, x=self._times[: len(values)], x_unit="s")
            measurement = dataclasses.replace(judge(self._name, values, curve), monitor=True)
            at = self._excursion_at or self._place
            subject = self._subject if measurement.judged else None
            self._run.witness.add(measurement, subject, origin=self._origin, at=at)
            self._run.console.measured(measurement)
        elif not self._excursion_at:
            text = f"The monitor '{self._name}' took no sample, as its device was busy throughout."
            self._run.report(Problem("error", "station", text))

    def _trace(self, value: object) -> None:
        """A sample is its time and its value or problem. None ends them."""
        meaning = f"{self._name}: {value[1] if isinstance(value, list) else 'ended'}"
        self._run.trace.add(self._run.bench.now(), _DEVICE, "input", meaning, name=self._name, value=value)

    def _recorded_samples(self) -> list[Any]:
        recorded = self._run.trace.recorded_inputs.get((_DEVICE, self._name))
        samples = []
        while recorded and (sample := recorded.popleft()) is not None:
            samples.append(sample)
        with contextlib.suppress(TypeError, ValueError):
            if samples and all(math.isfinite(self._replayed(each)[0]) for each in samples):
                return samples
        raise ConfigError(
            f"The trace has no samples of the monitor '{self._name}'. Replay with its own plan."
        )

    @staticmethod
    def _replayed(sample: Any) -> tuple[float, float | Problem | None]:
        at, value = sample
        if isinstance(value, list):
            return at, Problem(*value)
        return at, value if value is None or isinstance(value, int) else float(value)
