"""`port = "usb:..."` on a serial device: the system's port if it has one, and otherwise bulk transfers."""

import pytest

from pytest_devices import PortError, open_device
from pytest_devices.devices.cdm.emulator import CdmEmulator, Module
from pytest_devices.ports.usb.address import find_serial_port, with_system_name
from tests.support import needs_pty, on_pty


@pytest.fixture
def adapters(computer):
    computer.add_port("/dev/ttyS0")
    computer.add_port("/dev/ttyUSB0", 0x0403, 0x6001, "FT2", "1-2.4")
    computer.add_port("/dev/ttyUSB1", 0x0403, 0x6001, "FT1", "1-2")
    computer.add_port("/dev/ttyACM0", 0x1209, 0x0002, None, "3-1:1.0")
    computer.add_port("/dev/ttyACM1", 0x1209, 0x0002, None, "3-1:1.2")
    computer.add_port("COM7", 0x0403, 0x6015, "DK0XA")
    computer.add_port("COM8", 0x10C4, 0xEA60, "0001", "1-4:x.0")


@pytest.mark.parametrize(
    ("port", "name"),
    [
        ("usb:10c4:EA60", "COM8"),
        ("usb:0403:6001:FT1", "/dev/ttyUSB1"),
        ("usb:0403:6015:dk0x", "COM7"),
        ("usb:1-2", "/dev/ttyUSB1"),
        ("usb:1-2.4", "/dev/ttyUSB0"),
        ("usb:1-4", "COM8"),
        ("usb:3-1/2", "/dev/ttyACM1"),
        ("usb:1209:0002/0", "/dev/ttyACM0"),
        ("slcan:usb:1-2@115200", "slcan:/dev/ttyUSB1@115200"),
        ("USB::0x1AB1::0x0E11::INSTR", "USB::0x1AB1::0x0E11::INSTR"),
    ],
)
def test_the_systems_name(adapters, port, name):
    assert with_system_name(port) == name


@pytest.mark.parametrize("port", ["usb:0403:6010", "usb:0403:6001:FT", "usb:1-2.40", "usb:3-1/1"])
def test_no_match_lists_what_is_there(adapters, port):
    with pytest.raises(PortError, match="matches no USB serial port") as caught, open_device("cdm", port):
        pass
    assert "/dev/ttyUSB0  usb:0403:6001:FT2 or usb:1-2.4" in str(caught.value)


def test_two_matches_are_listed(adapters):
    with pytest.raises(PortError, match="matches 2 devices") as caught, open_device("cdm", "usb:0403:6001"):
        pass
    assert [line.split()[0] for line in str(caught.value).splitlines()[1:]] == [
        "/dev/ttyUSB0",
        "/dev/ttyUSB1",
    ]


def test_nothing_plugged_in():
    with pytest.raises(PortError, match="There are none"):
        find_serial_port("usb:0403:6001")


def test_a_serial_port_is_looked_for_without_libusb(computer, adapters):
    computer.libusb = None
    with pytest.raises(PortError, match="matches no USB serial port"), open_device("cdm", "usb:9-9"):
        pass


@needs_pty
def test_a_driver_opens_the_systems_port(computer):
    with on_pty(CdmEmulator(Module())) as port:
        computer.add_port(port, 0x0403, 0x6001, "FT1")
        with open_device("cdm", "usb:0403:6001:FT1") as cdm:
            assert cdm.analog(0) == 12.0


def test_a_driver_uses_bulk_transfers_where_there_is_no_port(computer):
    plugged = computer.plug(behind=CdmEmulator(Module()))
    with open_device("cdm", "usb:1209:0001") as cdm:
        cdm.write_port_mode(baudrate=115200)
        assert (cdm.analog(0), plugged.firmware.host_baudrate, plugged.firmware.control_lines) == (
            12,
            115200,
            3,
        )
    assert (plugged.claims, plugged.firmware.control_lines) == ({}, 0)


def test_bulk_endpoints_that_went_with_the_power_are_opened_again(computer):
    computer.plug(behind=CdmEmulator(Module()))
    with open_device("cdm", "usb:1209:0001") as cdm:
        assert not cdm.link.is_gone()
        computer.libusb.devices.clear()
        assert cdm.link.is_gone()
        with cdm.link.released():
            returned = computer.plug(behind=CdmEmulator(Module()))
        assert not cdm.link.is_gone()
        assert returned.claims


def test_a_device_that_is_no_serial_port(computer):
    computer.plug().firmware.acm_subclass = 0x06
    with pytest.raises(PortError, match="cannot be used as a serial port"), open_device("cdm", "usb:1-1"):
        pass


def test_a_serial_device_never_detaches_a_kernel_driver(computer):
    plugged = computer.plug()
    plugged.kernel_interfaces = {1}
    with pytest.raises(PortError, match="kernel driver holds"), open_device("cdm", "usb:1-1"):
        pass
    assert (plugged.kernel_interfaces, plugged.claims) == ({1}, {})
