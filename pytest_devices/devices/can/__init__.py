"""Any CAN device, frame by frame, with no driver of its own."""

from pytest_devices.devices.base import DeviceType
from pytest_devices.devices.can.driver import Can, FrameSettings
from pytest_devices.devices.can.emulator import EmulatorSettings, ScriptedNode
from pytest_devices.devices.can.faults import FAULTS

__all__ = ["DEVICE", "Can"]

DEVICE = DeviceType(
    name="can",
    description="any CAN device, frame by frame",
    settings=FrameSettings,
    driver=Can,
    emulator=ScriptedNode,
    emulator_settings=EmulatorSettings,
    faults=FAULTS,
)
