"""Any Modbus instrument, RTU, ASCII or TCP, with no driver of its own."""

from pytest_devices.devices.base import DeviceType, Opening
from pytest_devices.devices.modbus.driver import Modbus, ModbusSettings
from pytest_devices.devices.modbus.emulator import EmulatorSettings, ModbusEmulator
from pytest_devices.devices.modbus.faults import FAULTS
from pytest_devices.errors import ConfigError
from pytest_devices.modbus.framing import FRAMINGS
from pytest_devices.ports.serial.port import LineFormat

__all__ = ["DEVICE", "Modbus"]


def _emulator(settings: ModbusSettings, table: EmulatorSettings) -> ModbusEmulator:
    emulator = ModbusEmulator(settings.address, table, FRAMINGS[settings.framing])
    line = LineFormat(settings.baudrate, settings.bytesize, settings.parity, settings.stopbits)
    emulator.baudrate, emulator.bits_per_byte = line.baudrate, line.bits_per_byte
    return emulator


def _refuse_tcp_on_a_cable(opening: Opening) -> None:
    on_a_network = opening.emulators or opening.port.lower().startswith("socket://")
    if opening.settings.framing == "tcp" and not on_a_network:
        raise ConfigError(
            f'{opening.name}: framing = "tcp" has no checksum, so it cannot run on {opening.port}. '
            'Give a port such as "socket://HOST:502", or set framing = "rtu".'
        )


DEVICE = DeviceType(
    name="modbus",
    description="any Modbus RTU, ASCII or TCP instrument",
    settings=ModbusSettings,
    driver=Modbus,
    emulator=_emulator,
    emulator_settings=EmulatorSettings,
    faults=FAULTS,
    open_link=_refuse_tcp_on_a_cable,
)
