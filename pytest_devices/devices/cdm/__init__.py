"""The Control-Data Module (CDM) controller, on its own serial port or on the PCD-Bus."""

from pytest_devices.devices.base import DeviceType
from pytest_devices.devices.cdm.bus import BusMessage, LogicalPort
from pytest_devices.devices.cdm.channel import CdmSettings
from pytest_devices.devices.cdm.driver import BusCounters, Cdm
from pytest_devices.devices.cdm.eeprom import Eeprom
from pytest_devices.devices.cdm.emulator import EmulatorSettings, build_emulator
from pytest_devices.devices.cdm.faults import FAULTS
from pytest_devices.devices.cdm.flags import ErrorBits, ModbusBits, ModeBits, PortMode, SerialBits, Style
from pytest_devices.devices.cdm.protocol import check_model
from pytest_devices.devices.cdm.reports import GsmCycle, GsmReport, LaserReading, parse_gsm_report
from pytest_devices.devices.cdm.sixbit import is_storable

__all__ = [
    "DEVICE",
    "BusCounters",
    "BusMessage",
    "Cdm",
    "Eeprom",
    "ErrorBits",
    "GsmCycle",
    "GsmReport",
    "LaserReading",
    "LogicalPort",
    "ModbusBits",
    "ModeBits",
    "PortMode",
    "SerialBits",
    "Style",
    "check_model",
    "parse_gsm_report",
]

DEVICE = DeviceType(
    name="cdm",
    description="CDM controller (serial, PCD-Bus)",
    settings=CdmSettings,
    driver=Cdm,
    emulator=build_emulator,
    emulator_settings=EmulatorSettings,
    faults=FAULTS,
    accepts_serial=is_storable,
    serial_is_write_once=True,
)
