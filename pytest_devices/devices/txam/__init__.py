"""The TxAM Advanced Pump Controller, on Modbus RTU."""

from pytest_devices.devices.base import DeviceType
from pytest_devices.devices.txam.driver import Txam, TxamSettings
from pytest_devices.devices.txam.emulator import EmulatorSettings, TxamEmulator
from pytest_devices.devices.txam.faults import FAULTS
from pytest_devices.devices.txam.programs import (
    BatchTimer,
    CyclesPerMinute,
    GallonsPerDay,
    OnOffTimer,
    Program,
    QuartsPerDay,
    VariableSpeed,
)
from pytest_devices.devices.txam.protocol import PumpConfiguration, Readings, Status

__all__ = [
    "DEVICE",
    "BatchTimer",
    "CyclesPerMinute",
    "GallonsPerDay",
    "OnOffTimer",
    "Program",
    "PumpConfiguration",
    "QuartsPerDay",
    "Readings",
    "Status",
    "Txam",
    "VariableSpeed",
]

DEVICE = DeviceType(
    name="txam",
    description="TxAM Advanced Pump Controller (Modbus RTU)",
    settings=TxamSettings,
    driver=Txam,
    emulator=lambda settings, table: TxamEmulator(settings.address, table),
    emulator_settings=EmulatorSettings,
    faults=FAULTS,
)
