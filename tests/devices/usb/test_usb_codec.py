"""Names, descriptors and requests, against bytes laid out as in USB 2.0 and CDC 1.1."""

from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pytest_devices import ConfigError, InvalidValueError, ProtocolError
from pytest_devices.devices.usb import LineCoding
from pytest_devices.devices.usb.emulator import UsbEmulator
from pytest_devices.ports.usb import descriptors, requests
from pytest_devices.ports.usb.address import UsbAddress, is_usb, parse_usb

DEVICE = bytes.fromhex("12 01 0002 02 00 00 08 0912 0100 0001 01 02 03 01")
CONFIGURATION = bytes.fromhex(
    "09 02 3E00 02 01 00 80 32"
    "09 04 00 00 01 02 02 00 00  05 24 00 1001  04 24 02 02  05 24 06 00 01  07 05 81 03 0A00 01"
    "09 04 01 00 02 0A 00 00 00  07 05 82 02 4000 00  07 05 02 02 4000 00"
)
# A HID interface first, then an interface association, and a call management descriptor.
COMPOSITE = bytes.fromhex(
    "09 02 6400 03 01 00 C0 FA"
    "09 04 00 00 01 03 00 00 00  09 21 1101 00 01 22 3200  07 05 83 03 0800 0A  08 0B 01 02 02 02 01 00"
    "09 04 01 00 01 02 02 01 00  05 24 00 1001  05 24 01 00 02  04 24 02 06  05 24 06 01 02"
    "07 05 82 03 0800 FF  09 04 02 00 02 0A 00 00 00  07 05 01 02 0002 00  07 05 81 02 0002 00"
)
WORDS = st.integers(0, 0xFFFF)
INTERFACES = st.none() | st.integers(0, 255)


@pytest.mark.parametrize(
    ("port", "address"),
    [
        ("usb:0403:6001", UsbAddress(0x0403, 0x6001)),
        ("USB:0x403:0x6001:A6:00", UsbAddress(0x0403, 0x6001, "A6:00")),
        ("usb:0403:6011:FT1/2", UsbAddress(0x0403, 0x6011, "FT1", interface=2)),
        ("usb:1-2.4", UsbAddress(position="1-2.4")),
        ("usb:1-2.4:1.3", UsbAddress(position="1-2.4", interface=3)),
    ],
)
def test_names(port, address):
    assert is_usb(port) and parse_usb(port) == address


@pytest.mark.parametrize("port", ["usb:", "usb:0403", "usb:04031:6001", "usb:ftdi:6001", "usb:1-", "COM7"])
def test_malformed_names(port):
    with pytest.raises(ConfigError, match=r"usb:VID:PID\[:SERIAL\] in hex"):
        parse_usb(port)


@given(WORDS, WORDS, st.none() | st.text("aF0-_.", min_size=1), INTERFACES)
def test_name_round_trip(vid, pid, serial, interface):
    address = UsbAddress(vid, pid, serial, None, interface)
    assert parse_usb(str(address)) == address


def test_the_emulators_descriptors():
    assert (UsbEmulator().device_descriptor(), UsbEmulator().configuration_descriptor()) == (
        DEVICE,
        CONFIGURATION,
    )


def test_device_and_string_descriptors():
    assert descriptors.parse_device(DEVICE) == (0x200, 2, 0, 0, 8, 0x1209, 1, 0x100, 1, 2, 3, 1)
    assert descriptors.parse_string(bytes.fromhex("06 03 4100 1404")) == "AД"


def test_the_function_in_a_composite_device():
    configuration = descriptors.parse_configuration(COMPOSITE)
    function = descriptors.find_acm(configuration)
    assert (configuration.max_power_ma, function.control_interface, function.data_interface) == (500, 1, 2)
    assert (function.bulk_in, function.bulk_out) == ((0x81, 2, 512, 0), (0x01, 2, 512, 0))
    assert (function.capabilities, function.problems) == (6, ())


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ("05 24 00", "05 24 7F", "header functional descriptor"),
        ("04 24 02", "04 24 7F", "ACM functional descriptor"),
        ("24 06 00", "24 06 05", "another control interface"),
        ("05 81 03", "05 01 03", "not interrupt IN"),
        ("0A 00 00 00", "0A 00 30 00", "protocol 0x30"),
    ],
)
def test_departures_from_cdc(old, new, problem):
    data = CONFIGURATION.replace(bytes.fromhex(old), bytes.fromhex(new))
    (found,) = descriptors.find_acm(descriptors.parse_configuration(data)).problems
    assert problem in found


def test_a_descriptor_cut_anywhere_is_malformed():
    for parse, data in ((descriptors.parse_device, DEVICE), (descriptors.parse_configuration, CONFIGURATION)):
        for end in range(len(data)):
            with pytest.raises(ProtocolError, match="malformed"):
                parse(data[:end])


@given(st.dictionaries(st.integers(0, len(COMPOSITE) - 1), st.integers(0, 255), max_size=4), st.binary())
def test_damaged_bytes_raise_only_protocol_errors(changes, noise):
    with suppress(ProtocolError):
        damaged = bytes(changes.get(at, byte) for at, byte in enumerate(COMPOSITE))
        function = descriptors.find_acm(descriptors.parse_configuration(damaged))
        assert function.bulk_in.address & 0x80 and not function.bulk_out.address & 0x80
    for parse in (descriptors.parse_device, descriptors.parse_string, requests.decode_coding):
        with suppress(ProtocolError):
            parse(noise)


def test_requests():
    coding = requests.encode_coding(LineCoding(115200, 7, "E", 2))
    request = requests.Request(requests.SET_LINE_CODING, 0, 1, coding)
    assert bytes(request) == bytes.fromhex("21 20 0000 0100 0700  00C20100 02 02 07")
    assert str(request) == "SET_LINE_CODING 115200 7E2"
    assert bytes(requests.descriptor_request(3, 2, 255, 0x409)) == bytes.fromhex("80 06 0203 0904 FF00")


@given(
    st.integers(1, 2**32 - 1),
    st.sampled_from([5, 6, 7, 8, 16]),
    st.sampled_from("NOEMS"),
    st.sampled_from([1, 1.5, 2]),
)
def test_line_coding_round_trip(baudrate, bytesize, parity, stopbits):
    coding = LineCoding(baudrate, bytesize, parity, stopbits)
    assert requests.decode_coding(requests.encode_coding(coding)) == coding


@pytest.mark.parametrize("fields", [(0,), (2**32,), ("9600",), (9600, 9), (9600, 8, "X"), (9600, 8, "N", 3)])
def test_line_codings_that_cdc_lacks(fields):
    with pytest.raises(InvalidValueError, match="Give a baud rate"):
        requests.encode_coding(LineCoding(*fields))
