"""Any USB device, through pyusb: enumeration, CDC-ACM descriptors, line coding and bulk data."""

from pytest_devices.devices.base import DeviceType
from pytest_devices.devices.usb.driver import Usb, UsbSettings
from pytest_devices.devices.usb.emulator import EmulatorSettings, UsbEmulator
from pytest_devices.devices.usb.faults import FAULTS
from pytest_devices.devices.usb.opening import open_link, replay_link
from pytest_devices.ports.usb.requests import LineCoding

__all__ = ["DEVICE", "LineCoding", "Usb"]

DEVICE = DeviceType(
    name="usb",
    description="any USB device, with CDC-ACM checks",
    settings=UsbSettings,
    driver=Usb,
    emulator=lambda settings, table: UsbEmulator(table),
    emulator_settings=EmulatorSettings,
    faults=FAULTS,
    open_link=open_link,
    replay_link=replay_link,
)
