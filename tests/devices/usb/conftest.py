"""A computer whose USB devices and serial ports are emulated, so that no test touches real ones."""

import pytest
import usb.backend.libusb0
import usb.backend.libusb1
import usb.backend.openusb
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from pytest_devices.devices.usb.emulator import EmulatorSettings, UsbEmulator
from pytest_devices.emulation.serial_wire import SerialWire
from pytest_devices.emulation.usb_backend import EmulatedBackend, Plugged
from pytest_devices.ports.clock import VirtualClock


class Computer:
    def __init__(self):
        self.libusb = EmulatedBackend([], VirtualClock())
        self.serial_ports = []

    def plug(self, position=(1, 1), behind=None, **table):
        """A device for libusb. It loops its data back, unless an emulator is `behind` it."""
        firmware = UsbEmulator(EmulatorSettings(**table))
        firmware.loops_back = behind is None
        self.libusb.devices.append(Plugged(firmware, SerialWire([behind or firmware]), position))
        return self.libusb.devices[-1]

    def add_port(self, name, vid=None, pid=None, serial=None, location=None):
        port = ListPortInfo(name, skip_link_detection=True)
        port.vid, port.pid, port.serial_number, port.location = vid, pid, serial, location
        self.serial_ports.append(port)


@pytest.fixture(autouse=True)
def computer(monkeypatch):
    computer = Computer()
    monkeypatch.setattr(usb.backend.libusb1, "get_backend", lambda: computer.libusb)
    for other in (usb.backend.openusb, usb.backend.libusb0):
        monkeypatch.setattr(other, "get_backend", lambda: None)
    monkeypatch.setattr(list_ports, "comports", lambda: computer.serial_ports)
    return computer
