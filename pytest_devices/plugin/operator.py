"""The `operator` fixture."""

import contextlib
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pytest_devices.errors import ConfigError, OperatorError
from pytest_devices.plugin.questions import Kind, Question
from pytest_devices.plugin.run import Run
from pytest_devices.records.evidence import Problem
from pytest_devices.records.judging import clean, clean_value
from pytest_devices.records.model import Prompt

Picture = str | Path | None


class Operator:
    """A picture's path is relative to the station file. A prompt that times out is an error."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._scripted = iter(run.options.answers)

    def confirm(self, text: str, *, picture: Picture = None, timeout: float | None = None) -> None:
        """Wait until the operator has done what `text` asks."""
        self._ask("confirm", text, picture, timeout)

    def pass_fail(self, text: str, *, picture: Picture = None, timeout: float | None = None) -> bool:
        """Have the operator judge. "Fail" fails the step."""
        passed = bool(self._ask("pass_fail", text, picture, timeout))
        witness, failure = (
            self._run.witness,
            Problem("fail", "unit", f"The operator answered 'fail' to: {text}"),
        )
        witness.add("taken" if passed else failure, witness.next_of("prompt", text))
        return passed

    def choose(
        self, text: str, options: Iterable[str], *, picture: Picture = None, timeout: float | None = None
    ) -> str:
        choices = tuple(map(str, options))
        if not choices:
            raise ConfigError(f"The prompt '{text}' has no options. Give it some.")
        return str(self._ask("choose", text, picture, timeout, options=choices))

    def number(self, text: str, *, picture: Picture = None, timeout: float | None = None) -> float:
        return float(self._ask("number", text, picture, timeout))

    def text(self, text: str, *, picture: Picture = None, timeout: float | None = None) -> str:
        return str(self._ask("text", text, picture, timeout))

    def scan(
        self, text: str, *, pattern: str | None = None, picture: Picture = None, timeout: float | None = None
    ) -> str:
        """Ask again until the whole scan matches `pattern`."""
        return str(self._ask("scan", text, picture, timeout, pattern=pattern))

    def _ask(
        self, kind: Kind, text: str, picture: Picture, timeout: float | None, **more: Any
    ) -> bool | float | str:
        run = self._run
        path = run.station.locate(str(picture)) if picture else None
        if path and not path.is_file():
            raise ConfigError(f"The picture {path} does not exist. Give its path from the station file.")
        question = Question(kind, clean(text), picture=path, timeout=timeout, **more)
        prompt = Prompt(kind=kind, question=question.text, answer=None)
        run.step.prompts.append(prompt)
        started = time.perf_counter()
        try:
            with run.interruptions.limit_paused():
                answer = run.trace.recall(run.bench.now(), "operator", kind, lambda: self._answer(question))
            value = question.parse(answer)
        except ValueError as error:
            raise OperatorError(f"The scripted answer to '{text}' is wrong: {error}") from None
        finally:
            prompt.duration = round(time.perf_counter() - started, 3)
        prompt.answer = clean_value(value) if isinstance(value, str) else value
        run.mask_answers_so_far()
        return value

    def _answer(self, question: Question) -> str:
        if (scripted := next(self._scripted, None)) is None:
            return self._run.console.ask(question)
        with contextlib.suppress(ValueError):  # the caller tells of it
            return question.in_english(scripted, self._run.options.words)
        return scripted
