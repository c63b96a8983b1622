"""A station at work: its slots, its shift and the rules for starting a unit. Any thread may call it."""

import re
import threading
import uuid
from collections import Counter, deque
from collections.abc import Callable
from datetime import datetime
from typing import Self

from pytest_devices._common.spelling import suggest
from pytest_devices.errors import ConfigError, StationError
from pytest_devices.line import messages
from pytest_devices.line.launch import Launch
from pytest_devices.line.slot import Slot
from pytest_devices.line.sources import stamp_of
from pytest_devices.line.stock import Stock, take_stock
from pytest_devices.line.unit import Unit
from pytest_devices.plugin.console import UnitRequest
from pytest_devices.station.file import StationFile

LONGEST_LABEL = 200
_RECENT_UNITS = 30
_TENDING_SECONDS, _STOCK_SECONDS = 0.25, 10.0


class NotNowError(StationError):
    """The request is sound, but the line's state does not allow it."""


class Shift:
    def __init__(self) -> None:
        self.since = datetime.now().astimezone()
        self.outcomes: Counter[str] = Counter()

    @property
    def passed_share(self) -> float | None:
        """Of the runs that judged their unit."""
        judged = self.outcomes["pass"] + self.outcomes["fail"]
        return self.outcomes["pass"] / judged if judged else None


class Line:
    def __init__(self, launch: Launch, *, operator: str | None = None, lot: str | None = None) -> None:
        self.operator, self.lot = operator, lot
        #: Held while the line's state is read or changed.
        self.changed = threading.Condition()
        #: Called with `changed` held, so they must not wait.
        self.listeners: list[Callable[[Unit, messages.Event], None]] = []
        #: Gives the faults of the next unit, in a demonstration.
        self.next_faults: Callable[[], tuple[str, ...]] = tuple
        self.shift = Shift()
        self.recent: deque[Unit] = deque(maxlen=_RECENT_UNITS)
        self.stock = Stock()
        #: Why the station has stopped itself.
        self.stopped: str | None = None
        #: A signal has asked for the end. Whoever drives the line then closes it.
        self.ending = False
        self._launch = launch
        self._stamp = stamp_of(launch.station)
        slots = (Slot(launch, station, self.changed, self._on_event) for station in launch.load_slots())
        self.slots = {slot.name: slot for slot in slots}
        self._failures_in_a_row = 0
        self._closing, self._stock_is_old = threading.Event(), threading.Event()
        self._keepers = [threading.Thread(target=job, daemon=True) for job in (self._tend, self._keep_stock)]

    @property
    def station(self) -> StationFile:
        return next(iter(self.slots.values())).station

    @property
    def emulated(self) -> bool:
        return any(slot.station.emulated for slot in self.slots.values())

    def __enter__(self) -> Self:
        """Returns once every slot is ready, and raises if one cannot be."""
        try:
            with self.changed:
                self._keepers[0].start()
                while not self.ending and not all(slot.ready or slot.problem for slot in self.slots.values()):
                    self.changed.wait(_TENDING_SECONDS)
                if problem := next((slot.problem for slot in self.slots.values() if slot.problem), None):
                    raise ConfigError(problem)
            self.stock = take_stock(self.station)
            self._keepers[1].start()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def ask_to_end(self, _signal: int) -> None:
        """Takes no lock and raises nothing, as a signal can come at any moment."""
        self.ending = True

    def close(self) -> None:
        """Abort what is under test, and wait for its records and reports."""
        self._closing.set()
        self._stock_is_old.set()
        with self.changed:
            for slot in self.slots.values():
                slot.close()
            while any(slot.has_processes for slot in self.slots.values()):
                self.changed.wait(_TENDING_SECONDS)
        for keeper in filter(threading.Thread.is_alive, self._keepers):
            keeper.join()

    def start(
        self,
        label: str | None,
        *,
        slot: str | None = None,
        operator: str | None = None,
        lot: str | None = None,
        unattended: bool = False,
    ) -> Unit:
        """With no slot named, the first free one takes the unit."""
        label = (label or "").strip() or None
        with self.changed:
            if self._closing.is_set() or self.stopped:
                raise NotNowError(self.stopped or "The station is shutting down.")
            self._reload_if_edited()
            if label or not unattended:
                self._check_label(label)
            chosen = self._free_slot(slot)
            request = UnitRequest(
                label, operator or self.operator, lot or self.lot, self.next_faults(), uuid.uuid4().hex
            )
            chosen.start(unit := Unit(chosen.name, request))
            return unit

    def answer(self, prompt: str, text: str | None) -> None:
        """None says that nobody is there to answer."""
        with self.changed:
            for slot in self.slots.values():
                if slot.unit and (asked := slot.unit.prompt) and asked.id == prompt:
                    try:
                        if text is not None:
                            asked.question.parse(text)
                    except ValueError as error:
                        raise ConfigError(str(error)) from None
                    slot.answer(messages.Answer(prompt, text))
                    return
            raise NotNowError("That question is no longer being asked, so the answer was not used.")

    def abort(self, slot: str | None = None, unit: str | None = None) -> None:
        """Stop the unit with this id, or in this slot, or with neither every unit."""
        with self.changed:
            slots = [self._slot(slot)] if slot else self.slots.values()
            chosen = [
                each for each in slots if each.busy and each.unit and unit in (None, each.unit.request.id)
            ]
            if not chosen:
                raise NotNowError("No such unit is being tested, so nothing was stopped.")
            for each in chosen:
                each.abort()

    def resume(self) -> None:
        with self.changed:
            self.stopped, self._failures_in_a_row = None, 0

    def _slot(self, name: str) -> Slot:
        if name not in self.slots:
            raise ConfigError(f"The station has no slot '{name}'. {suggest(name, self.slots)}")
        return self.slots[name]

    def _free_slot(self, name: str | None) -> Slot:
        for slot in [self._slot(name)] if name else self.slots.values():
            if not slot.busy:
                return slot
        busy = f"Slot {name} is" if name else "Every slot is" if len(self.slots) > 1 else "The station is"
        raise NotNowError(f"{busy} still testing. Wait for the verdict, then scan again.")

    def _check_label(self, label: str | None) -> None:
        pattern = self.station.document.station.label_pattern
        if label is None:
            if pattern:
                raise ConfigError("This station needs a label. Scan the unit's label.")
            return
        if len(label) > LONGEST_LABEL:
            raise ConfigError(f"A label has at most {LONGEST_LABEL} characters. Scan it again.")
        if pattern and not re.fullmatch(pattern, label):
            raise ConfigError(
                f"The label '{label}' does not match the pattern {pattern}. "
                "Check the label and the scanner's keyboard layout, and scan again."
            )
        for slot in self.slots.values():
            if slot.busy and slot.unit and slot.unit.request.label == label:
                where = f" in slot {slot.name}" if len(self.slots) > 1 else ""
                raise NotNowError(f"{label} is already being tested{where}.")

    def _reload_if_edited(self) -> None:
        if (stamp := stamp_of(self._launch.station)) == self._stamp:
            return
        stations = self._launch.load_slots()
        if [each.slot for each in stations] != [slot.station.slot for slot in self.slots.values()]:
            raise NotNowError("The station file's slots have changed. Start the station again.")
        for slot, station in zip(self.slots.values(), stations, strict=True):
            slot.station = station
        self._stamp = stamp

    def _on_event(self, unit: Unit, event: messages.Event) -> None:
        if isinstance(event, messages.Judged):
            self._count(unit, event)
        elif isinstance(event, messages.Reported):
            self._stock_is_old.set()
        for listener in self.listeners:
            listener(unit, event)

    def _count(self, unit: Unit, verdict: messages.Judged) -> None:
        self.shift.outcomes[verdict.outcome] += 1
        self.recent.appendleft(unit)
        if not unit.aborting:
            self._failures_in_a_row = 0 if verdict.outcome == "pass" else self._failures_in_a_row + 1
        most = self.station.document.station.stop_after_failures
        if most and self._failures_in_a_row >= most:
            units = "A unit" if most == 1 else f"{most} units in a row"
            self.stopped = f"{units} did not pass, so the station has stopped. Check the fixture and cables."

    def _tend(self) -> None:
        while not self._closing.is_set():
            with self.changed:
                for slot in self.slots.values():
                    slot.tend()
            self._closing.wait(_TENDING_SECONDS)

    def _keep_stock(self) -> None:
        while True:
            self._stock_is_old.wait(_STOCK_SECONDS)
            self._stock_is_old.clear()
            if self._closing.is_set():
                return
            self.stock = take_stock(self.station)
