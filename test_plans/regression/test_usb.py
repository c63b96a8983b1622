"""A CDC-ACM device against USB 2.0 and CDC 1.1. Its line coding is put back after each test."""

import pytest

from pytest_devices import RefusedError
from pytest_devices.devices.usb import LineCoding

pytestmark = pytest.mark.regression
OFFERS_LINE_CODING = 0x02
DEVICE_TO_HOST, GET_DESCRIPTOR = 0x80, 0x06


@pytest.fixture
def line(usb):
    if not usb.check_cdc_acm().capabilities & OFFERS_LINE_CODING:
        pytest.skip("the device does not offer line coding")
    before = usb.line_coding()
    yield
    if before.baudrate:  # some devices hold zeros until a host first sets it
        usb.set_line_coding(before)


@pytest.fixture
def loopback(params):
    if not params.flag("loopback", default=False):
        pytest.skip("the param 'loopback' is off")


def test_enumerates(usb, params, measure):
    """USB 9.6.1, 9.6.7: it enumerates with its IDs, and its strings can be read"""
    identity = usb.identify()
    for name in ("vid", "pid"):
        expected = params.integer(name, default=None, low=0, high=0xFFFF)
        measure(name, identity[name], equals=None if expected is None else f"{expected:04x}")


def test_device_descriptor(usb):
    """USB 9.6.1: it has a configuration, and a packet size that endpoint 0 may have"""
    device = usb.device_descriptor()
    assert device.configurations >= 1
    assert device.packet_size in ((9,) if device.usb_version >= 0x300 else (8, 16, 32, 64))


def test_short_read(usb):
    """USB 9.4.3: a request for part of a descriptor gets its first bytes"""
    whole = usb.control(DEVICE_TO_HOST, GET_DESCRIPTOR, 0x0100, data=255)
    assert (len(whole), usb.control(DEVICE_TO_HOST, GET_DESCRIPTOR, 0x0100, data=8)) == (18, whole[:8])


def test_unknown_descriptor(usb):
    """USB 9.2.7: a request that it cannot serve is stalled, and the next one is served"""
    with pytest.raises(RefusedError):
        usb.control(DEVICE_TO_HOST, GET_DESCRIPTOR, 0x0200 | usb.device_descriptor().configurations, data=9)
    assert usb.configuration().interfaces


def test_power(usb, measure):
    """USB 9.6.3: it asks for no more current than a port gives"""
    measure("max_power", usb.configuration().max_power_ma, high=500, unit="mA")


def test_cdc_acm_descriptors(usb):
    """CDC 5.2.3: header, ACM and union descriptors, and a data interface with two bulk endpoints"""
    function = usb.check_cdc_acm()
    assert function.control_interface != function.data_interface


@pytest.mark.parametrize(
    "coding",
    [LineCoding(9600), LineCoding(115200), LineCoding(19200, 7, "E"), LineCoding(2400, 8, "O", 2)],
    ids=str,
)
def test_line_coding(usb, line, coding):
    """CDC 6.2.12, 6.2.13: a line coding reads back as it was set"""
    usb.set_line_coding(coding)
    assert usb.line_coding() == coding


def test_control_lines(usb, line):
    """CDC 6.2.14: DTR and RTS are accepted, and leave the line coding alone"""
    before = usb.line_coding()
    for high in (False, True):
        usb.set_control_lines(dtr=high, rts=high)
    assert usb.line_coding() == before


@pytest.mark.parametrize("size", [1, 63, 64, 65, 256])
def test_loopback(usb, loopback, size):
    """USB 5.8.3: data comes back whole, whether or not it ends on a full packet"""
    data = bytes(range(size))
    usb.write(data)
    assert usb.read(size) == data
