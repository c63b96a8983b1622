"""A prompt to the operator, and what counts as an answer to it."""

import math
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pytest_devices._common.terminal import printable
from pytest_devices.errors import OperatorError

Kind = Literal["confirm", "pass_fail", "choose", "number", "text", "scan"]
_YES = ("y", "yes", "ok")


@dataclass(frozen=True)
class Question:
    kind: Kind
    text: str
    options: tuple[str, ...] = ()
    pattern: str | None = None
    picture: Path | None = None
    timeout: float | None = None

    @property
    def hint(self) -> str:
        """What to type. Enter alone answers nothing, because a scanner's stray Enter must not."""
        numbered = ", ".join(f"{index} = {option}" for index, option in enumerate(self.options, 1))
        return {
            "confirm": "Type y when done",
            "pass_fail": "Type p for pass or f for fail",
            "choose": f"Choose {numbered}",
            "number": "Type a number, with a point for decimals",
            "text": "Type the answer",
            "scan": "Scan the label",
        }[self.kind]

    def parse(self, answer: str) -> bool | float | str:
        """The answer's value. A `ValueError` says what is wrong with it."""
        answer = answer.strip()
        value = self._value_of(answer) if answer else None
        if value is None:
            raise ValueError(f"'{answer}' does not answer it. {self.hint}.")
        if self.pattern and not re.fullmatch(self.pattern, answer):
            raise ValueError(
                f"'{answer}' does not match {self.pattern}. Check the label and the keyboard layout."
            )
        return value

    def _value_of(self, answer: str) -> bool | float | str | None:
        match self.kind:
            case "confirm":
                return answer.lower() in _YES or None
            case "pass_fail":
                words = dict.fromkeys(("p", "pass", "y", "yes"), True) | dict.fromkeys(
                    ("f", "fail", "n", "no"), False
                )
                return words.get(answer.lower())
            case "choose":
                by_number = {str(index): option for index, option in enumerate(self.options, 1)}
                return (by_number | {option.lower(): option for option in self.options}).get(answer.lower())
            case "number":
                try:
                    return number if math.isfinite(number := float(answer)) else None
                except ValueError:
                    return None
        return answer

    def ask_in_terminal(self, read_line: Callable[[float | None], str | None]) -> str:
        deadline = None if self.timeout is None else time.monotonic() + self.timeout
        print(f"\n>>> {printable(self.text)}")
        if self.picture:
            print(f"    See {self.picture}")
        while True:
            print(f"    {printable(self.hint)}: ", end="", flush=True)
            try:
                answer = read_line(None if deadline is None else max(deadline - time.monotonic(), 0))
            except EOFError:
                raise OperatorError(f"The input ended before '{self.text}' was answered.") from None
            if answer is None:
                raise self.timed_out()
            try:
                self.parse(answer)
                return answer
            except ValueError as error:
                if answer.strip():
                    print(f"    {printable(str(error))}")

    def timed_out(self) -> OperatorError:
        return OperatorError(f"Nobody answered '{self.text}' within {self.timeout:g} s.")
