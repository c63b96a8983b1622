"""From what happened to an outcome. Rule: when in doubt, not `pass`."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import pytest

from pytest_devices.errors import DevicesError, OperatorError, UnitError
from pytest_devices.plugin.interruptions import TimeLimitReached
from pytest_devices.records.model import PROBLEMS, Blame, Outcome, Step, StepOutcome

#: For the one outcome of several workers.
WORST_FIRST = ("aborted", "fail", "error", "pass", "incomplete")
_NAMED_STEPS = 5


class Problem(NamedTuple):
    outcome: StepOutcome
    blame: Blame
    message: str


class Verdict(NamedTuple):
    outcome: Outcome
    blame: Blame | None = None
    reason: str = ""


def classify(error: BaseException) -> Problem:
    text = str(error).strip()
    if isinstance(error, KeyboardInterrupt | pytest.exit.Exception):
        return Problem("aborted", "operator", text or "Stopped before the end.")
    if isinstance(error, OperatorError):
        return Problem("error", "operator", text)
    if isinstance(error, pytest.fail.Exception) and text.startswith("Timeout"):  # from pytest-timeout
        return Problem("error", "station", text)
    if isinstance(error, UnitError | AssertionError | pytest.fail.Exception):
        return Problem("fail", "unit", text or "A check in the plan failed.")
    if isinstance(error, DevicesError | TimeLimitReached):
        return Problem("error", "station", text)
    if isinstance(error, pytest.FixtureLookupError):
        return Problem(
            "error",
            "station",
            f"The plan needs the fixture '{error.argname}'. If it is a device, add [devices.{error.argname}] "
            "to the station file, or use the station that belongs to this plan.",
        )
    return Problem("error", "station", f"{type(error).__name__}: {text}")


def is_missing(step: Step) -> bool:
    """Whether the step stands between the unit and a pass."""
    return step.outcome != "pass" and (step.outcome in PROBLEMS or not step.optional)


def decide(steps: Sequence[Step], run_problems: Sequence[Problem], *, regression: bool) -> Verdict:
    """The first problem decides, as later ones may only be its consequences. An abort overrides all."""
    problems = [
        Problem(step.outcome, step.blame or "station", f"{step.title}: {first_line(step.message)}")
        for step in steps
        if step.outcome in PROBLEMS
    ]
    problems += run_problems
    for problem in sorted(problems, key=lambda each: each.outcome != "aborted"):
        outcome: Outcome = "fail" if problem.outcome == "fail" else "error"
        return Verdict("aborted" if problem.outcome == "aborted" else outcome, problem.blame, problem.message)
    missing = [] if regression else [step for step in steps if is_missing(step)]
    if missing:
        return Verdict("incomplete", "operator", f"Required steps did not run: {name_some(missing)}.")
    if not any(step.outcome == "pass" for step in steps):
        return Verdict("incomplete", "operator", "No step ran.")
    return Verdict("pass")


def first_line(message: str) -> str:
    return message.partition("\n")[0]


def name_some(steps: Iterable[Step]) -> str:
    names = [step.name for step in steps]
    more = f" and {len(names) - _NAMED_STEPS} more" if len(names) > _NAMED_STEPS else ""
    return ", ".join(names[:_NAMED_STEPS]) + more
