"""The Microhard P900 radio modem, through its diagnostics port."""

from pytest_devices.devices.base import DeviceType
from pytest_devices.devices.p900.channel import P900Settings
from pytest_devices.devices.p900.driver import P900
from pytest_devices.devices.p900.emulator.network import (
    DEMO_PASSWORD,
    PASSWORD_VARIABLE,
    P900Emulator,
    P900EmulatorSettings,
)
from pytest_devices.devices.p900.errors import AccessDeniedError, LoginError, ParameterError
from pytest_devices.devices.p900.faults import FAULTS
from pytest_devices.devices.p900.files import FirmwareImage, load_image, load_profile, version_matches
from pytest_devices.devices.p900.parameter_table import PARAMETERS
from pytest_devices.devices.p900.structures import Status

__all__ = [
    "DEVICE",
    "P900",
    "PARAMETERS",
    "AccessDeniedError",
    "FirmwareImage",
    "LoginError",
    "ParameterError",
    "Status",
    "load_image",
    "load_profile",
    "version_matches",
]

DEVICE = DeviceType(
    name="p900",
    description="Microhard P900 radio modem",
    settings=P900Settings,
    driver=P900,
    emulator=lambda settings, table: P900Emulator(table, settings.baudrate),
    emulator_settings=P900EmulatorSettings,
    faults=FAULTS,
    secrets={PASSWORD_VARIABLE: DEMO_PASSWORD},
    files={"image": load_image, "profile": load_profile},
)
