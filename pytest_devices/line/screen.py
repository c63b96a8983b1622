"""What the terminal shows of a line at work."""

from rich.console import Console

from pytest_devices._common.terminal import from_here, printable
from pytest_devices.line import messages
from pytest_devices.line.line import Line
from pytest_devices.line.unit import Unit
from pytest_devices.plugin.verdict import Ending
from pytest_devices.reporting import wording

_STEP_LOOKS = {"pass": ("ok", "green"), "skipped": ("skip", "dim"), "fail": ("FAIL", "bold red")}
_BAR = 30


class Screen:
    def __init__(self, line: Line, *, brief: bool) -> None:
        self._line, self._brief = line, brief
        self._out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
        self._several = len(line.slots) > 1
        #: The last line has no end yet: it is a prompt or a bar.
        self.mid_line = False

    def say(self, text: str, style: str | None = None) -> None:
        if self.mid_line:
            self._out.print()
        self.mid_line = False
        self._out.print(printable(text), style=style)

    def prompt(self, text: str) -> None:
        self._out.print("\n" * self.mid_line + printable(text), style="bold", end="")
        self.mid_line = True

    def where(self, unit: Unit) -> str:
        return f"[{unit.slot}] " if self._several else ""

    def greet(self) -> None:
        line = self._line
        slots = f", slots {', '.join(line.slots)}" if self._several else ""
        self.say(f"Station {line.station.name}{slots}. Ctrl-C ends the shift.", "bold")
        if line.emulated:
            self.say("EMULATED: no real unit is tested.", "bold yellow")
        if line.stock.offline:
            self.say(f"OFFLINE: records wait on this computer. {line.stock.offline}", "bold yellow")
        if line.stock.low_disk:
            self.say(f"LOW DISK: {line.stock.low_disk}", "bold yellow")

    def show(self, unit: Unit, event: messages.Event) -> None:
        detailed = not (self._brief or self._several)
        match event:
            case messages.StepFinished(place, outcome, seconds) if detailed:
                word, style = _STEP_LOOKS.get(outcome, (outcome.upper(), "bold yellow"))
                self.say(f"  {word:5} {unit.steps[place].title} ({wording.seconds(seconds)})", style)
            case messages.Progressed(label, percent) if detailed and self._out.is_terminal:
                bar = f"\r        {printable(label)} [{'#' * (_BAR * percent // 100):{_BAR}}] {percent}%"
                print(bar, end="", flush=True)
                self.mid_line = True
            case messages.Judged() if self._brief:
                self._show_in_a_line(unit, event)
            case messages.Judged():
                self._show_verdict(unit, event)
            case messages.Reported(problems):
                for problem in problems:
                    self.say(
                        f"{self.where(unit)}Warning: {unit.request.label or 'last unit'}: {problem}", "yellow"
                    )

    def tally(self) -> str:
        shift = self._line.shift
        others = shift.outcomes.total() - shift.outcomes["pass"] - shift.outcomes["fail"]
        parts = [f"{shift.outcomes['pass']:,} passed", f"{shift.outcomes['fail']:,} failed"]
        parts += [f"{others:,} not judged"] * bool(others)
        parts += [f"yield {shift.passed_share:.1%}"] if shift.passed_share is not None else []
        return f"{wording.counted(shift.outcomes.total(), 'unit')}: {', '.join(parts)}"

    def _show_verdict(self, unit: Unit, verdict: messages.Judged) -> None:
        facts = [f"Reason:  {verdict.reason}", *(f"Warning: {text}" for text in verdict.warnings)]
        ending = verdict.ending or Ending(verdict.outcome, False, facts)
        self.say("\n".join(ending.banner()), f"bold {ending.colour}")
        for text in [f"Slot:    {unit.slot}"] * self._several + ending.details:
            self.say(text)
        if verdict.ending and unit.folder:
            self.say(f"Report:  {from_here(unit.folder / 'report.html')}")
        self.say(f"Shift:   {self.tally()}\n")

    def _show_in_a_line(self, unit: Unit, verdict: messages.Judged) -> None:
        serial = None if verdict.serial is None else f"serial {verdict.serial}"
        report = str(from_here(unit.folder / "report.html")) if unit.folder else None
        facts = "  ".join(filter(None, [unit.request.label, serial, verdict.reason, report]))
        colour = Ending(verdict.outcome, False, []).colour
        self.say(f"{self.where(unit)}{verdict.outcome.upper():5} {facts}", colour)
        for warning in verdict.warnings:
            self.say(f"      Warning: {warning}", "yellow")
