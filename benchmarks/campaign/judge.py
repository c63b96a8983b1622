"""Holds each record against what its emulated unit really is."""

import importlib
import importlib.util
import json
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from benchmarks.campaign.heater import Heater
from benchmarks.campaign.units import Unit
from pytest_devices.devices.cdm.emulator import CdmEmulator
from pytest_devices.devices.console.emulator import ConsoleEmulator
from pytest_devices.station.bench import Bench
from pytest_devices.station.connecting import build_emulator

KINDS = ("false pass", "number twice", "harm", "hang", "traceback")
REQUIRED_YIELD = 0.99
#: On the virtual clock. A run that would keep an operator waiting for longer counts as a hang.
LONGEST_CYCLE = 900.0


@dataclass
class Result:
    unit: Unit
    outcome: str
    reason: str = ""
    cycle_time: float = 0.0
    #: Each as one of `KINDS`, and what was seen.
    findings: list[tuple[str, str]] = field(default_factory=list)
    #: The numbers that the ledger gave it for good, and those that it really took in this run.
    given: list[int | str] = field(default_factory=list)
    holds: list[int | str] = field(default_factory=list)
    in_doubt: bool = False


def judge_run(unit: Unit, folder: Path, bench: Bench, exit_code: int) -> Result:
    record = json.loads((folder / "run.json").read_text(encoding="utf-8"))
    states = {claim["number"]: claim["state"] for claim in record["claims"] if claim["state"] != "kept"}
    result = Result(unit, record["outcome"], record["reason"], record["cycle_time"])
    result.given = [number for number, state in states.items() if state != "released"]
    result.in_doubt = "in_doubt" in states.values()
    for name, emulator in bench.emulators.items():
        device = bench.devices[name]
        if isinstance(emulator, CdmEmulator) and emulator.unit.serial != build_emulator(device).unit.serial:
            result.holds.append(emulator.unit.serial)
        if isinstance(emulator, ConsoleEmulator):
            result.holds += [emulator.stored[each] for each in ("serial", "mac") if each in emulator.stored]
        truth = _truth(device.type.name)
        if record["outcome"] == "pass" and truth:
            result.findings += [("false pass", each) for each in truth.problems(emulator, record)]
        result.findings += [("harm", each) for each in _harm(device.type.name, emulator, record)]
    if heater := Heater.latest:
        result.holds += heater.fuses
        result.findings += heater.findings(record)
    checks = [
        ("false pass", "it is defective", record["outcome"] == "pass" and unit.defects),
        ("false pass", "pytest's exit code is 0", record["outcome"] != "pass" and exit_code == 0),
        ("hang", f"it took {result.cycle_time:.0f} s", result.cycle_time > LONGEST_CYCLE),
        *(
            ("number twice", f"it holds {number}, which was released", states.get(number) == "released")
            for number in result.holds
        ),
    ]
    result.findings += [(kind, text) for kind, text, found in checks if found]
    return result


def _truth(device_type: str):
    name = f"benchmarks.truth.{device_type}"
    return importlib.import_module(name) if importlib.util.find_spec(name) else None


def _harm(device_type: str, emulator, record: dict) -> Iterable[str]:
    """What no run may do to a unit, whatever its outcome."""
    upgraded = device_type == "p900" and emulator.local.installed_image is not None
    if upgraded and not emulator.local.flash.image_is_good():
        yield "it was upgraded from a damaged image"
    warned = any("may not be safe" in warning for warning in record["warnings"])
    if device_type == "txam" and emulator.run_requested and not warned:
        yield "its pump was left running, with no warning"


def judge_numbers(results: list[Result]) -> None:
    """Add a finding to each unit that shares a number, whether it passed or not."""
    owners = defaultdict(list)
    for result in results:
        for number in {*result.given, *result.holds}:
            owners[number].append(result)
    for number, (first, *others) in owners.items():
        for result in others:
            result.findings.append(("number twice", f"unit {first.unit.number} has {number} too"))


def light_yield(results: list[Result]) -> tuple[int, int, int]:
    """Of the good units on a light line: how many passed, how many count, and how many are in doubt."""
    light = [each for each in results if each.unit.light]
    doubtful = sum(each.in_doubt for each in light)
    return sum(each.outcome == "pass" for each in light), len(light) - doubtful, doubtful
