"""Defects of a CDM. Each can be found on the unit's own port and through the adapter."""

from collections.abc import Callable

from pytest_devices.devices.base import Fault
from pytest_devices.devices.cdm.eeprom import MAP
from pytest_devices.devices.cdm.emulator import Module
from pytest_devices.devices.cdm.flags import Style

Breaker = Callable[[Module], None]
_MODEL, _STYLE, _SERIAL = (MAP[name][0] for name in ("model", "style", "serial"))


def _defect(name: str, description: str, breaker: Breaker) -> Fault:
    return Fault(name, description, lambda emulator: breaker(emulator.unit))


def _setting(attribute: str, value: object) -> Breaker:
    return lambda unit: setattr(unit, attribute, value)


def _supply(volts: float) -> Breaker:
    return lambda unit: setattr(unit, "volts", [volts, *unit.volts[1:]])


def _dead_cells(field: str) -> Breaker:
    """They ignored the firmware's first start too, so they are still erased."""
    start, size = MAP[field]

    def kill(unit: Module) -> None:
        unit.memory.dead_cells.update(range(start, start + size))
        unit.memory.data[start : start + size] = b"\xff" * size

    return kill


def _stuck_bit(address: int, bit: int) -> Breaker:
    def stick(unit: Module) -> None:
        unit.memory.stuck_bits[address] = bit
        unit.memory.data[address] |= bit

    return stick


def _lock_as_another_product(unit: Module) -> None:
    unit.memory.set_text("model", "OTHER-PRODUCT")
    unit.memory.set_number("style", Style.SNAP)
    unit.memory.set_number("serial", 777)


FAULTS = (
    _defect("dead", "the processor does not run", _setting("dead", True)),
    _defect("supply_low", "the supply reads 4.2 V", _supply(4.2)),
    _defect("supply_at_full_scale", "the supply's divider is open, so it reads 20.46 V", _supply(20.46)),
    _defect("adc_dead", "the supply reads 0 V", _supply(0.0)),
    _defect("bad_checksums", "every reply has a wrong checksum", _setting("checksum_error", 0x10)),
    _defect("model_not_stored", "the model's cells ignore writes", _dead_cells("model")),
    _defect("model_bit_stuck", "a bit of the model's second cell stays set", _stuck_bit(_MODEL + 1, 0x80)),
    _defect("style_not_stored", "the style's cell ignores writes", _dead_cells("style")),
    _defect("style_bit_stuck", "a bit of the style stays set", _stuck_bit(_STYLE, 0x10)),
    _defect("serial_not_stored", "the serial number's cells ignore writes", _dead_cells("serial")),
    _defect("serial_bit_stuck", "a bit of the serial number stays set", _stuck_bit(_SERIAL, 0x40)),
    _defect("locked_as_another_product", "it is numbered, with another model", _lock_as_another_product),
)
