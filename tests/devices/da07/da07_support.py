"""Stations to test against: the emulator, and one made of literal frames."""

from pytest_devices.devices.da07 import DEVICE
from pytest_devices.devices.da07.driver import Da07, Da07Settings
from pytest_devices.devices.da07.emulator.station import EmulatorSettings
from pytest_devices.emulation.line_faults import parse_line_fault
from pytest_devices.emulation.virtual_serial import connect

ACK, NAK, IDLE = b"~Z109\r", b"~Z008\r", b"~Z20A\r"
SMALL = {"device_types": 2, "pods": 1}


def frame(text):
    body = b"~" + text.encode("latin-1")
    return body + format(sum(body) % 256, "02X").encode() + b"\r"


def emulator(**table):
    return DEVICE.emulator(Da07Settings(), EmulatorSettings(**table))


def driver_for(station, *faults, seed=0, echo=False, trace=None):
    link = connect(station, faults=map(parse_line_fault, faults), seed=seed, echo=echo, trace=trace)
    return Da07(link, Da07Settings(echo=echo))


def emulated(**table):
    station = emulator(**table)
    return driver_for(station), station


# Typed in from the table of section 6, with the type codes of section 3.
SETTINGS = [
    "B016Station Name (16 chars)\t467269646765203720202020202020B3",
    "B021Update Interval (sec)\t3C00",
    "B030Reporting Interval (# updates)\t05",
    "B04AHigh 4 bytes of Serial Number\t0A1B2C3D",
    "B051Comm-loss timeout (sec)\t2C01",
    "C068LAN MAC Address\t0003F4010203",
    "B077Local IP Address\tC0A80212",
    "B081Local Port Number\t3412",
    "B090Subnet Mask Bits\t08",
    "B0A7Gateway IP Address\tC0A80201",
    "B0B7Server's IP Address\t0A000005",
    "B0C1Server's Port Number\t51C3",
    "C0D0Model Number\t0700",
    "C0E9Firmware Version\t0211",
    "B0FBRS-485 Baud Rate\t8025",
    "B100Poll Devices (0/1)\t01",
    "B115Activation Energy (MKT)\t0000A642",
    "B120Update Control (0=none 1=warn 2=alarm)\t02",
    "B130Pump Control Address\t11",
    "B140Flatline Detection (scans)\t14",
    "B155Calibration Pressure (DP)\tCDCCCC3D",
    "B165Barometric Pressure (DP & RH)\t0000F041",
    "B170Stacklight Style (0-4)\t04",
    "B180Alarm Ind. Operating Mode (0-3)\t03",
    "B190Beeper Operation (0-2)\t01",
    "B1A0Buffer Operating Mode (0-3)\t00",
    "C1B3NVRam Size (# Records)\t00000100",
    "B1C1Modbus Timeout (ms)\tF401",
]
CHANNEL = (
    "E0000" + "00A3" + "000020C1" + "00000000" + "0000A041" + "0000F041" + "0000803F" + "000000BF" + "02"
)
STATISTICS = "H" + "0102030405060708090A0B0C0D0E0F" + "3412" + "00E1F565" + "1000000000000008" + "0F24"
REFRESH = [
    "A000701100A011008",
    "A010101PD-17\tug/m³",
    *SETTINGS,
    "D0001110203A1B2C3",
    CHANNEL,
    *(f"M{index:02X}011000000000000044" for index in range(16)),
    STATISTICS,
]


def replies(texts=REFRESH):
    """For a `Scripted` station. The ACK of the last frame gets no answer."""
    return [*map(frame, texts), None]
