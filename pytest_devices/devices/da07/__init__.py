"""The DA-07, DA-07B and DA-07C data acquisition stations, through their service port."""

from pytest_devices.devices.base import DeviceType
from pytest_devices.devices.da07.driver import Da07, Da07Settings
from pytest_devices.devices.da07.emulator.bus import build_slave
from pytest_devices.devices.da07.emulator.station import Da07Emulator, EmulatorSettings
from pytest_devices.devices.da07.faults import FAULTS
from pytest_devices.devices.da07.messages import (
    AlarmTimes,
    Averages,
    ChannelSerial,
    Inputs,
    Notice,
    Statistics,
)
from pytest_devices.devices.da07.restoring import unrestorable
from pytest_devices.devices.da07.snapshot import Snapshot
from pytest_devices.devices.da07.writes import check_settings

__all__ = [
    "DEVICE",
    "AlarmTimes",
    "Averages",
    "ChannelSerial",
    "Da07",
    "Inputs",
    "Notice",
    "Snapshot",
    "Statistics",
    "check_settings",
    "unrestorable",
]


def _emulator(settings: Da07Settings, table: EmulatorSettings) -> Da07Emulator:
    emulator = Da07Emulator(table, [build_slave(each) for each in table.bus])
    emulator.baudrate = settings.baudrate
    return emulator


DEVICE = DeviceType(
    name="da07",
    description="DA-07 data acquisition station (service port)",
    settings=Da07Settings,
    driver=Da07,
    emulator=_emulator,
    emulator_settings=EmulatorSettings,
    faults=FAULTS,
)
