"""The Akamina AWP-300 wave height gauge: up to 30 on a CAN bus."""

from pytest_devices.devices.awp300.census import Census
from pytest_devices.devices.awp300.driver import Awp300, Awp300Settings
from pytest_devices.devices.awp300.emulator import Awp300Emulator, Awp300EmulatorSettings
from pytest_devices.devices.awp300.faults import FAULTS
from pytest_devices.devices.awp300.protocol import FULL_SCALE, Register, scan_ceiling
from pytest_devices.devices.awp300.refusals import (
    AcknowledgeError,
    BusyError,
    DeviceFailureError,
    GaugeRefusedError,
    IllegalAddressError,
    IllegalFunctionError,
    IllegalValueError,
    InvalidDeviceIdError,
    MemoryParityError,
    NotNowError,
    NotSupportedError,
    RangeError,
    ReadOnlyError,
    WriteOnlyError,
)
from pytest_devices.devices.awp300.sampling import Reading, Sampling, Series
from pytest_devices.devices.base import DeviceType

__all__ = [
    "DEVICE",
    "FULL_SCALE",
    "AcknowledgeError",
    "Awp300",
    "BusyError",
    "Census",
    "DeviceFailureError",
    "GaugeRefusedError",
    "IllegalAddressError",
    "IllegalFunctionError",
    "IllegalValueError",
    "InvalidDeviceIdError",
    "MemoryParityError",
    "NotNowError",
    "NotSupportedError",
    "RangeError",
    "ReadOnlyError",
    "Reading",
    "Register",
    "Sampling",
    "Series",
    "WriteOnlyError",
    "scan_ceiling",
]

DEVICE = DeviceType(
    name="awp300",
    description="AWP-300 wave height gauges on a CAN bus",
    settings=Awp300Settings,
    driver=Awp300,
    emulator=lambda _, table: Awp300Emulator(table),
    emulator_settings=Awp300EmulatorSettings,
    faults=FAULTS,
)
