"""The coil, inputs and registers of the TxAM, from "ModBus Communication and Control". No I/O."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import TypeVar

RUN_COIL = 0
TIMER_TYPE, PARAMETERS = range(2)
INPUT_COUNT = 8
#: The address switch has six bits.
HIGHEST_ADDRESS = 63

_VOLTS_PER_COUNT = 0.06
_ZERO_C, _COUNTS_PER_C = 409, 8
_COUNTS_PER_MA = 41
_FULL_SCALE = 1024
_PLUNGERS = {1: 0.25, 2: 0.375, 3: 0.5}
_STROKES = {4: 1.0, 5: 0.75, 6: 0.5}
_DUAL_HEAD, _VOLTAGE_CUTBACK, _TEMPERATURE_SHUTDOWN = 7, 8, 9
_MOTORS = {10: "HBT1", 11: "HBT2", 12: "Woodpecker", 13: "other"}
ChoiceT = TypeVar("ChoiceT")


@dataclass(frozen=True)
class Status:
    """The eight discrete inputs, in the order of their addresses."""

    temperature_sensor_fault: bool
    #: The pump is in run mode, though its motor may be resting between cycles.
    run_requested: bool
    #: The Modbus module has reached the controller.
    initialised: bool
    battery_ok: bool
    temperature_inhibit: bool
    voltage_cutback: bool
    fuse_blown: bool
    bad_mode: bool

    def __str__(self) -> str:
        return (
            ", ".join(name.replace("_", " ") for name, is_set in vars(self).items() if is_set) or "all clear"
        )


@dataclass(frozen=True)
class PumpConfiguration:
    """Input register 4. A choice is None unless exactly one of its bits is set."""

    plunger_inches: float | None
    #: The share of a full stroke.
    stroke: float | None
    motor: str | None
    dual_head: bool
    voltage_cutback: bool
    temperature_shutdown: bool


@dataclass(frozen=True)
class Readings:
    """The eight input registers."""

    battery_volts: float
    temperature_c: float
    #: TEMPHI and TEMPLO, as they are stored: the document gives no unit.
    set_point_high: int
    set_point_low: int
    #: Channels 1, 2 and 3.
    loops_ma: tuple[float, float, float]
    configuration: PumpConfiguration
    software_version: int


def encode_status(status: Status) -> tuple[bool, ...]:
    return astuple(status)


def decode_readings(registers: Sequence[int]) -> Readings:
    battery, temperature, set_points, loop_1, configuration, loop_2, loop_3, version = registers
    return Readings(
        battery_volts=round(battery * _VOLTS_PER_COUNT, 2),
        temperature_c=(temperature - _ZERO_C) / _COUNTS_PER_C,
        set_point_high=set_points >> 8,
        set_point_low=set_points & 0xFF,
        loops_ma=(_milliamps(loop_1), _milliamps(loop_2), _milliamps(loop_3)),
        configuration=decode_configuration(configuration),
        software_version=version,
    )


def encode_readings(readings: Readings) -> list[int]:
    loop_1, loop_2, loop_3 = (_counts(each * _COUNTS_PER_MA) for each in readings.loops_ma)
    return [
        _counts(readings.battery_volts / _VOLTS_PER_COUNT, 255),
        _counts(_ZERO_C + readings.temperature_c * _COUNTS_PER_C),
        readings.set_point_high << 8 | readings.set_point_low,
        loop_1,
        encode_configuration(readings.configuration),
        loop_2,
        loop_3,
        readings.software_version,
    ]


def decode_configuration(word: int) -> PumpConfiguration:
    return PumpConfiguration(
        plunger_inches=_choice(word, _PLUNGERS),
        stroke=_choice(word, _STROKES),
        motor=_choice(word, _MOTORS),
        dual_head=bool(word >> _DUAL_HEAD & 1),
        voltage_cutback=bool(word >> _VOLTAGE_CUTBACK & 1),
        temperature_shutdown=bool(word >> _TEMPERATURE_SHUTDOWN & 1),
    )


def encode_configuration(pump: PumpConfiguration) -> int:
    return (
        _bit(pump.plunger_inches, _PLUNGERS)
        | _bit(pump.stroke, _STROKES)
        | _bit(pump.motor, _MOTORS)
        | pump.dual_head << _DUAL_HEAD
        | pump.voltage_cutback << _VOLTAGE_CUTBACK
        | pump.temperature_shutdown << _TEMPERATURE_SHUTDOWN
    )


def _milliamps(counts: int) -> float:
    return round(counts / _COUNTS_PER_MA, 3)


def _counts(value: float, full_scale: int = _FULL_SCALE) -> int:
    return min(max(round(value), 0), full_scale)


def _choice(word: int, choices: Mapping[int, ChoiceT]) -> ChoiceT | None:
    chosen = [choice for bit, choice in choices.items() if word >> bit & 1]
    return chosen[0] if len(chosen) == 1 else None


def _bit(chosen: object, choices: Mapping[int, object]) -> int:
    return sum(1 << bit for bit, choice in choices.items() if choice == chosen)
