"""When the emulated pump's motor turns, given its program and how long that has been running."""

import math

from pytest_devices.devices.txam import programs
from pytest_devices.devices.txam.protocol import PumpConfiguration

FULL_SPEED = 10
_DAY = 86_400
_KICK_SECONDS = 2
_CUBIC_INCHES_PER_QUART = 57.75
_RPM = {"HBT1": 33, "HBT2": 66, "Woodpecker": 43}
# The document gives neither of these.
_FULL_STROKE_INCHES = 1.0
_OTHER_RPM = 33


def speed(program: programs.Program, pump: PumpConfiguration, elapsed: float, *, cutback: bool) -> int:
    """From 0 to 10, `elapsed` seconds after the start. Cutback halves the output."""
    if isinstance(program, programs.VariableSpeed):
        if program.speed and elapsed < _KICK_SECONDS:
            return FULL_SPEED
        return math.ceil(program.speed / 2) if cutback else program.speed
    on_seconds, period = _cycle(program, pump)
    return FULL_SPEED if elapsed % period < (on_seconds / 2 if cutback else on_seconds) else 0


def _cycle(program: programs.Program, pump: PumpConfiguration) -> tuple[float, float]:
    """Seconds on, and seconds from one start to the next."""
    match program:
        case programs.CyclesPerMinute(cycles, seconds):
            return seconds, 60 / cycles
        case programs.OnOffTimer(on_seconds=on, off_seconds=off):
            return on, on + off
        case programs.BatchTimer(days, quarts):
            return quarts / _quarts_per_second(pump), 28 * _DAY / days
        case programs.QuartsPerDay(quarts):
            return _seconds_per_minute(quarts, pump), 60
        case programs.GallonsPerDay(gallons):
            return _seconds_per_minute(4 * gallons, pump), 60
    raise TypeError(program)


def _seconds_per_minute(quarts_per_day: int, pump: PumpConfiguration) -> float:
    seconds = quarts_per_day / _quarts_per_second(pump) * 60 / _DAY
    return seconds if seconds >= 1 else 0


def _quarts_per_second(pump: PumpConfiguration) -> float:
    area = math.pi * ((pump.plunger_inches or 0.25) / 2) ** 2
    per_turn = area * _FULL_STROKE_INCHES * (pump.stroke or 1) * (2 if pump.dual_head else 1)
    return per_turn / _CUBIC_INCHES_PER_QUART * _RPM.get(pump.motor or "", _OTHER_RPM) / 60
