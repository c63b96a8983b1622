"""The stand-alone laser and ullage sensors, which came before the CDM."""

from pytest_devices.devices.base import DeviceType
from pytest_devices.devices.sensors.driver import (
    LaserSensor,
    Pressures,
    SensorSettings,
    UllageSensor,
    UllageSettings,
)
from pytest_devices.devices.sensors.emulator import (
    LaserEmulatorSettings,
    UllageEmulatorSettings,
    build_emulator,
)
from pytest_devices.devices.sensors.faults import LASER_FAULTS, ULLAGE_FAULTS
from pytest_devices.devices.sensors.protocol import Flags, Reading
from pytest_devices.devices.sensors.time_formats import TimeFormat, Timestamp

__all__ = [
    "LASER",
    "ULLAGE",
    "Flags",
    "LaserSensor",
    "Pressures",
    "Reading",
    "TimeFormat",
    "Timestamp",
    "UllageSensor",
]

LASER = DeviceType(
    name="laser",
    description="Stand-alone laser level sensor (serial)",
    settings=SensorSettings,
    driver=LaserSensor,
    emulator=build_emulator,
    emulator_settings=LaserEmulatorSettings,
    faults=LASER_FAULTS,
)
ULLAGE = DeviceType(
    name="ullage",
    description="Stand-alone ullage volume sensor (serial)",
    settings=UllageSettings,
    driver=UllageSensor,
    emulator=build_emulator,
    emulator_settings=UllageEmulatorSettings,
    faults=ULLAGE_FAULTS,
)
