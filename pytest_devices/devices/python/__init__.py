"""Any Python object as a device: a vendor's SDK, a PyMeasure instrument, an OpenHTF plug."""

import dataclasses

from pytest_devices.devices.base import DeviceType
from pytest_devices.devices.python.driver import Python
from pytest_devices.devices.python.emulator import EmulatorSettings, ObjectEmulator
from pytest_devices.devices.python.faults import FAULTS
from pytest_devices.devices.python.link import open_link
from pytest_devices.devices.python.settings import PythonSettings
from pytest_devices.devices.scripts import with_own

__all__ = ["DEVICE"]

DEVICE: DeviceType = DeviceType(
    name="python",
    description="any Python object, such as a vendor's SDK",
    settings=PythonSettings,
    driver=Python,
    emulator=ObjectEmulator,
    emulator_settings=EmulatorSettings,
    faults=FAULTS,
    open_link=open_link,
    tailored=lambda settings, table: dataclasses.replace(DEVICE, faults=with_own(FAULTS, table.faults)),
)
