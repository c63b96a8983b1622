"""Runs the phases of one step, and turns whatever happens in them into its outcome."""

import unittest
from collections.abc import Callable, Generator

import pytest

from pytest_devices._common.secrets import scrub
from pytest_devices.errors import ConfigError, DevicesError
from pytest_devices.plugin.interruptions import TimeLimitReached
from pytest_devices.plugin.outcomes import Problem, classify
from pytest_devices.plugin.plan import has_marker
from pytest_devices.plugin.run import Run
from pytest_devices.records.judging import clean
from pytest_devices.records.model import PROBLEMS, Attempt

Phase = Generator[None, None, None]
_SKIPS = (pytest.skip.Exception, unittest.SkipTest)
_STOPS = (KeyboardInterrupt, pytest.exit.Exception)


def marker_number(item: pytest.Item, name: str, default: float | None) -> float | None:
    marker = item.get_closest_marker(name)
    if marker is None:
        return default
    value = next(iter((*marker.args, *marker.kwargs.values())), default or (1 if name == "retry" else None))
    if isinstance(value, bool) or not isinstance(value, int | float) or not value >= 0:
        raise ConfigError(f"{item.nodeid}: the marker needs a number, as in @pytest.mark.{name}(2).")
    return value


class StepRunner:
    """A pytest plugin for the length of one run."""

    def __init__(self, run: Run, connect: Callable[[pytest.Item], None]) -> None:
        self._run = run
        self._connect = connect
        self._held_back = ""
        self._called: set[str] = set()

    def time_limit(self, item: pytest.Item) -> float | None:
        return marker_number(item, "time_limit", self._run.station.document.station.step_time_limit)

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> Phase:
        self._held_back = self._reason_to_hold_back(item)
        with self._watching(), self._run.interruptions.interruptible(self.time_limit(item)):
            yield

    @pytest.hookimpl(tryfirst=True, specname="pytest_runtest_setup")
    def pytest_runtest_setup_gate(self, item: pytest.Item) -> None:
        if self._held_back:
            pytest.skip(self._held_back)
        if has_marker(item, "destructive") and not self._run.options.destructive and self._on_real_port(item):
            pytest.skip("It can harm a real unit. Pass --station-destructive to run it.")
        self._connect(item)

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_call(self, item: pytest.Item) -> Phase:
        run, step = self._run, self._run.step
        self._called.add(item.nodeid)
        retries = 0 if step.irreversible else int(marker_number(item, "retry", 0) or 0)
        claims, kept = len(run.record.claims), len(step.measurements)
        for attempt in range(retries + 1):
            began = run.step_seconds()
            try:
                with self._watching(), run.interruptions.interruptible(limit := self.time_limit(item)):
                    if attempt == 0:
                        yield
                    else:
                        item.runtest()
                    self._check_line_time(began, limit)
                step.outcome = "pass"
                return
            except (Exception, pytest.fail.Exception):
                # A step that took a number has done something that cannot be done twice.
                if attempt == retries or step.outcome not in PROBLEMS or len(run.record.claims) > claims:
                    raise
            taken, step.measurements = step.measurements[kept:], step.measurements[:kept]
            seconds = round(run.step_seconds() - began, 6)
            step.attempts.append(
                Attempt(outcome=step.outcome, message=step.message, duration=seconds, measurements=taken)
            )
            step.outcome, step.blame, step.message = "not_run", None, ""

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_teardown(self) -> Phase:
        with self._watching():
            yield

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(
        self, call: pytest.CallInfo[None]
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        report = yield
        step = self._run.step
        if call.excinfo and isinstance(call.excinfo.value, Warning):
            self._run.report(
                classify(call.excinfo.value)
            )  # older pytest raises a thread's outside our wrappers
        if hasattr(report, "wasxfail") and report.skipped:
            if self._run.plan.regression:
                step.outcome, step.blame, step.message = (
                    "skipped",
                    None,
                    clean(f"Expected to fail: {step.message}"),
                )
            else:
                del report.wasxfail
                report.outcome = "failed"
                self._run.report(
                    Problem("fail", "unit", "xfail does not excuse a step of a production plan.")
                )
        if report.failed and call.excinfo and isinstance(call.excinfo.value, DevicesError | TimeLimitReached):
            report.longrepr = scrub(str(call.excinfo.value))
        elif (
            report.longrepr
            and not report.skipped
            and (text := scrub(report.longreprtext)) != report.longreprtext
        ):
            report.longrepr = text
        elif isinstance(report.longrepr, tuple):
            report.longrepr = (*report.longrepr[:2], scrub(report.longrepr[2]))
        report.sections = [(name, scrub(text)) for name, text in report.sections]
        return report

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        """Subtests and other plugins fail a step through its report, with no exception."""
        run, is_subtest = self._run, hasattr(report, "context")
        if report.failed and run.step.outcome not in PROBLEMS:
            crash = getattr(getattr(report.longrepr, "reprcrash", None), "message", report.longreprtext)
            run.report(Problem("fail", "unit", crash or "A check in the plan failed."))
        elif report.skipped and run.step.outcome == "pass" and report.when == "call" and not is_subtest:
            run.step.outcome = "skipped"  # unittest reports its skips only here

    def _reason_to_hold_back(self, item: pytest.Item) -> str:
        run = self._run
        if not run.step.irreversible:
            return ""
        if item.nodeid in self._called:
            return "An irreversible step never runs twice."
        blockers = run.blockers()
        return f"It is irreversible, and these steps before it did not pass: {blockers}." if blockers else ""

    def _on_real_port(self, item: pytest.Item) -> bool:
        devices = self._run.station.devices
        used = [devices[name] for name in getattr(item, "fixturenames", ()) if name in devices]
        return not all(device.emulated for device in used or devices.values())

    def _check_line_time(self, began: float, limit: float | None) -> None:
        """On the virtual clock a step can pass its limit in no real time at all."""
        run = self._run
        if (
            limit
            and not run.station.has_real_devices
            and run.station.devices
            and run.step_seconds() - began > limit
        ):
            raise TimeLimitReached(limit)

    def _watching(self) -> "_Watch":
        return _Watch(self._run, self._held_back)


class _Watch:
    """Records what a phase raises, and raises what it only reported, so that pytest and the record agree."""

    def __init__(self, run: Run, held_back: str) -> None:
        self._run = run
        self._held_back = held_back
        self._message_before = run.step.message if run.step.outcome in PROBLEMS else None

    def __enter__(self) -> None:
        return None

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        __tracebackhide__ = True
        run, step = self._run, self._run.step
        if error is not None and not isinstance(error, _SKIPS):
            run.report(classify(error))
        elif step.outcome in PROBLEMS:
            if step.message != self._message_before:
                pytest.fail(step.message, pytrace=False)
        elif error is not None and step.outcome == "not_run":
            step.outcome, step.message = "not_run" if self._held_back else "skipped", clean(str(error))
