"""The end of a run as the terminal shows it, and its exit code."""

from dataclasses import dataclass
from pathlib import Path

import pytest

from pytest_devices._common.terminal import printable
from pytest_devices.records.model import RunRecord, unjudged
from pytest_devices.records.verdict import name_some

_GLYPHS = {
    "P": ("#### ", "#   #", "#### ", "#    ", "#    "),
    "A": (" ### ", "#   #", "#####", "#   #", "#   #"),
    "S": (" ####", "#    ", " ### ", "    #", "#### "),
    "F": ("#####", "#    ", "#### ", "#    ", "#    "),
    "I": ("#####", "  #  ", "  #  ", "  #  ", "#####"),
    "L": ("#    ", "#    ", "#    ", "#    ", "#####"),
    "N": ("#   #", "##  #", "# # #", "#  ##", "#   #"),
    "O": (" ### ", "#   #", "#   #", "#   #", " ### "),
    "E": ("#####", "#    ", "#### ", "#    ", "#####"),
    "R": ("#### ", "#   #", "#### ", "#  # ", "#   #"),
    "T": ("#####", "  #  ", "  #  ", "  #  ", "  #  "),
    " ": ("  ",) * 5,
}
#: For each outcome: the word in large letters, the headline and the colour.
_LOOKS = {
    "pass": ("PASS", "PASS", "green"),
    "fail": ("FAIL", "FAIL", "red"),
    "error": ("ERROR", "ERROR: the station FAILED, so the unit is not judged", "yellow"),
    "aborted": ("STOP", "ABORTED: the run FAILED to finish, so the unit is not judged", "yellow"),
    "incomplete": (
        "STOP",
        "INCOMPLETE: the run FAILED to cover the plan, so the unit is not judged",
        "yellow",
    ),
}


@dataclass(frozen=True)
class Ending:
    outcome: str
    regression: bool
    details: list[str]

    @classmethod
    def of(cls, record: RunRecord, folder: Path | None, problems: list[str]) -> "Ending":
        serial = f"serial {record.serial}" if record.serial is not None else None
        not_run = [step.name for step in record.steps if step.outcome == "not_run"]
        report = folder / "report.html" if folder else None
        rows = [
            ("Unit", ", ".join(filter(None, [record.label, serial]))),
            ("Reason", record.reason),
            ("Not run", name_some(not_run) if record.outcome not in ("pass", "incomplete") else ""),
            ("Note", _unjudged_note(record)),
            (
                "Mode",
                f"{'REPLAYED' if record.replayed else 'EMULATED'}: not a real unit"
                if record.emulated
                else "",
            ),
            *(("Warning", text) for text in (*record.warnings, *problems) if text != record.reason),
            ("Report", str(report) if report and report.exists() else ""),
        ]
        details = [
            f"{name + ':':9}{printable(text)}".replace("\n", "\n" + " " * 9) for name, text in rows if text
        ]
        return cls(record.outcome, record.kind == "regression", details)

    @property
    def colour(self) -> str:
        return _LOOKS[self.outcome][2]

    def banner(self) -> list[str]:
        """Large letters, so that the verdict reads across a room and without colour."""
        word, headline, _ = _LOOKS[self.outcome]
        rows = [
            "  ".join(_GLYPHS[letter][row] for letter in word).replace("#", "##").replace(" ", "  ")
            for row in range(5)
        ]
        return ["", *(f"  {row}".rstrip() for row in rows), "", f"{'Result:':9}{headline}"]


def _unjudged_note(record: RunRecord) -> str:
    names = [each.name for each in unjudged(record)]
    count = "1 value was" if len(names) == 1 else f"{len(names)} values were"
    return f"{count} recorded but not judged: {name_some(dict.fromkeys(names))}" if names else ""


def exit_code(ending: Ending, so_far: int) -> int:
    if ending.outcome == "aborted":
        return pytest.ExitCode.INTERRUPTED
    if ending.outcome == "pass" or (ending.regression and ending.outcome == "incomplete"):
        return so_far
    return pytest.ExitCode.TESTS_FAILED if so_far in (0, pytest.ExitCode.NO_TESTS_COLLECTED) else so_far


def show_ending(config: pytest.Config, ending: Ending) -> None:
    if terminal := config.pluginmanager.get_plugin("terminalreporter"):
        for line in ending.banner():
            terminal.write_line(line, bold=True, **{ending.colour: True})
        for line in ending.details:
            terminal.write_line(line)
