"""The DTCP-24M indicating thermometer, on Modbus RTU."""

from pytest_devices.devices.base import DeviceType
from pytest_devices.devices.dtcp24m.driver import Dtcp24m, Dtcp24mSettings
from pytest_devices.devices.dtcp24m.emulator import Dtcp24mEmulator, EmulatorSettings
from pytest_devices.devices.dtcp24m.faults import FAULTS
from pytest_devices.devices.dtcp24m.protocol import Reading

__all__ = ["DEVICE", "Dtcp24m", "Reading"]


def _emulator(settings: Dtcp24mSettings, table: EmulatorSettings) -> Dtcp24mEmulator:
    return Dtcp24mEmulator(table.address or settings.address or 1, table.temperature_c, table.startup_seconds)


DEVICE = DeviceType(
    name="dtcp24m",
    description="DTCP-24M thermometer (Modbus RTU)",
    settings=Dtcp24mSettings,
    driver=Dtcp24m,
    emulator=_emulator,
    emulator_settings=EmulatorSettings,
    faults=FAULTS,
)
