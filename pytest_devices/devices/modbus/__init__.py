"""Any Modbus instrument, RTU or ASCII, with no driver of its own."""

from pytest_devices.devices.base import DeviceType
from pytest_devices.devices.modbus.driver import Modbus, ModbusSettings
from pytest_devices.devices.modbus.emulator import EmulatorSettings, ModbusEmulator
from pytest_devices.devices.modbus.faults import FAULTS
from pytest_devices.modbus.framing import FRAMINGS
from pytest_devices.ports.serial.port import LineFormat

__all__ = ["DEVICE", "Modbus"]


def _emulator(settings: ModbusSettings, table: EmulatorSettings) -> ModbusEmulator:
    emulator = ModbusEmulator(settings.address, table, FRAMINGS[settings.framing])
    line = LineFormat(settings.baudrate, settings.bytesize, settings.parity, settings.stopbits)
    emulator.baudrate, emulator.bits_per_byte = line.baudrate, line.bits_per_byte
    return emulator


DEVICE = DeviceType(
    name="modbus",
    description="any Modbus RTU or ASCII instrument",
    settings=ModbusSettings,
    driver=Modbus,
    emulator=_emulator,
    emulator_settings=EmulatorSettings,
    faults=FAULTS,
)
