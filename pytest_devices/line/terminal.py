"""Runs a shift in the terminal: scan, test, verdict, next."""

import contextlib
import queue
import time
from collections import deque

from pytest_devices._common import system
from pytest_devices.errors import DevicesError
from pytest_devices.line import keyboard, messages
from pytest_devices.line.keyboard import Typed
from pytest_devices.line.line import Line
from pytest_devices.line.screen import Screen
from pytest_devices.line.unit import Unit

NO_LABEL = "-"
_DOUBLE_SCAN_SECONDS = 1.0
# Windows interrupts no wait on a lock, so waits are short.
_WAIT_SLICE = 0.1


class TerminalShift:
    """From a keyboard, a line counts only if it was asked for. From a pipe, lines are taken in order."""

    def __init__(self, line: Line, count: int | None) -> None:
        self.screen = Screen(line, brief=count is not None)
        self._line, self._left = line, count
        self._at_keyboard = system.is_keyboard() and count is None
        self._inbox: queue.SimpleQueue[Typed | tuple[Unit, messages.Event]] = queue.SimpleQueue()
        self._typed: deque[Typed] = deque()
        self._input_ended = count is not None and system.is_keyboard()
        self._last_scan = Typed(None, 0.0)
        # The loop's own view of the slots, which follows what it has shown and never runs ahead of it.
        self._testing: dict[str, Unit] = {}
        self._questions: dict[Unit, messages.Asked] = {}
        self._free = deque(line.slots)
        self._shown: object = None
        self._asking_since: float | None = 0.0
        line.listeners.append(lambda unit, event: self._inbox.put((unit, event)))
        if not self._input_ended:
            keyboard.listen(self._inbox.put)

    def work(self) -> None:
        """Until the input or the count runs out, a signal comes, or the station stops itself."""
        self.screen.greet()
        while not self._line.ending:
            self.catch_up()
            if self._left is not None:
                self._feed_unattended()
            while self._left is None and self._ask() and self._typed:
                self._take(self._typed.popleft())
            nothing_comes = self._input_ended and not self._typed
            if nothing_comes and self._left is None:
                self._leave_unanswered()
            if not self._testing and (
                self._line.stopped or self._left == 0 or (nothing_comes and not self._left)
            ):
                return
            with contextlib.suppress(queue.Empty):
                self._receive(self._inbox.get(timeout=_WAIT_SLICE))

    def catch_up(self) -> None:
        while not self._inbox.empty():
            self._receive(self._inbox.get())

    def _receive(self, item: Typed | tuple[Unit, messages.Event]) -> None:
        if isinstance(item, Typed):
            self._receive_line(item)
            return
        unit, event = item
        self.screen.show(unit, event)
        if isinstance(event, messages.Asked):
            self._questions[unit] = event
        elif isinstance(event, messages.PromptClosed | messages.Judged):
            self._questions.pop(unit, None)
        if isinstance(event, messages.Judged):
            del self._testing[unit.slot]
            self._free.append(unit.slot)

    def _receive_line(self, typed: Typed) -> None:
        if typed.text is None:
            self._input_ended = True
        elif self._at_keyboard and (self._asking_since is None or typed.at < self._asking_since):
            if not self._is_double(typed):
                self.screen.say(f"'{typed.text}' was not used, as nothing was asked for.", "yellow")
        else:
            self._typed.append(typed)

    def _feed_unattended(self) -> None:
        self._leave_unanswered()
        while self._left and self._free and not self._line.stopped:
            self._start(self._typed.popleft().text if self._typed else None)
            self._left -= 1

    def _leave_unanswered(self) -> None:
        while self._questions:
            with contextlib.suppress(DevicesError):
                self._line.answer(self._questions.popitem()[1].id, None)

    def _ask(self) -> bool:
        """Show what is wanted next, and say whether anything is."""
        unit, asked = next(iter(self._questions.items()), (None, None))
        wanted = asked or (self._free[0] if self._free and not self._line.stopped else None)
        if wanted is None:
            self._asking_since = self._shown = None
            return False
        if self._asking_since is None or (asked and asked != self._shown):
            if self._at_keyboard:
                system.discard_typeahead()
                self._typed.clear()
            self._asking_since = time.monotonic()
        if (wanted != self._shown or not self.screen.mid_line) and (self._typed or not self._input_ended):
            if unit and asked:
                self._show_question(unit, asked)
            else:
                self.screen.prompt(self._scan_prompt())
        self._shown = wanted
        return True

    def _show_question(self, unit: Unit, asked: messages.Asked) -> None:
        question = asked.question
        if asked != self._shown:
            self.screen.say(f">>> {self.screen.where(unit)}{question.text}", "bold cyan")
            if question.picture:
                self.screen.say(f"    See {question.picture}")
        self.screen.prompt(f"    {question.hint}: ")

    def _scan_prompt(self) -> str:
        where = f" in slot {self._free[0]}" if len(self._line.slots) > 1 else ""
        needs_label = self._line.station.document.station.label_pattern
        return f"Scan the label of the unit{where}{'' if needs_label else f' ({NO_LABEL} for none)'}: "

    def _take(self, typed: Typed) -> None:
        text = typed.text or ""
        self.screen.mid_line = False
        if not self._at_keyboard:
            self.screen.say(text)
        if self._is_double(typed):
            self.screen.say(f"{text} was scanned twice, and counts once.")
            return
        try:
            if self._questions:
                self._answer(typed)
            elif len(self._line.slots) > 1 and text in self._line.slots:
                self._choose_slot(text)
            else:
                self._start(None if text == NO_LABEL else text)
                self._last_scan = typed if text != NO_LABEL else self._last_scan
        except DevicesError as error:
            self.screen.say(str(error), "bold yellow")

    def _is_double(self, typed: Typed) -> bool:
        return typed.text == self._last_scan.text and typed.at - self._last_scan.at < _DOUBLE_SCAN_SECONDS

    def _answer(self, typed: Typed) -> None:
        unit, asked = next(iter(self._questions.items()))
        self._line.answer(asked.id, typed.text)
        del self._questions[unit]
        if asked.question.kind == "scan":
            self._last_scan = typed

    def _choose_slot(self, name: str) -> None:
        if name not in self._free:
            raise DevicesError(f"Slot {name} is still testing.")
        self._free.rotate(-self._free.index(name))

    def _start(self, label: str | None) -> None:
        unit = self._line.start(label, slot=self._free[0], unattended=self._left is not None)
        self._testing[self._free.popleft()] = unit
        if self._left is None:
            self.screen.say(f"{self.screen.where(unit)}Testing {label or 'the unit'}")
