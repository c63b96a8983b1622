"""The codec against literal frames, and against any bytes."""

import struct
from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pytest_devices.devices.da07 import check_settings, messages, writes
from pytest_devices.devices.da07.emulator.memory import Memory
from pytest_devices.devices.da07.protocol import decode, encode, find_frame
from pytest_devices.errors import InvalidValueError
from tests.devices.da07.da07_support import CHANNEL, SETTINGS, STATISTICS, emulator, frame


def test_frames_of_the_document():
    assert [encode(text) for text in ("A", "Z1", "Z2")] == [b"~ABF\r", b"~Z109\r", b"~Z20A\r"]
    assert find_frame(b"~A000701100A1E1008F8\r").message.message == messages.Capacity(7, 1, 16, 10, 30, 16, 8)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A110213P231\tft³|m³|", messages.Descriptor(17, 2, 1, 3, "P231", ("ft³", "m³"))),
        ("A2D0400RTA\t", messages.Descriptor(45, 4, 0, 0, "RTA", ())),
        ("B016Station Name\tFridge 7        ", messages.Setting(1, "Station Name", "Fridge 7")),
        ("B016Station Name\t0123456789ABCDEF", messages.Setting(1, "Station Name", "0123456789ABCDEF")),
        ("BB021Update Interval\t3412", messages.Setting(2, "Update Interval", 0x1234)),
        ("B1D0Debug Level\t", messages.Setting(None, "Debug Level", "")),
        ("D0F09110203A1B2C3", messages.Device(15, 9, 17, 2, 3, "A1B2C3")),
        ("E0109FF" + "00" * 26, messages.UnusedChannel(1, 9)),
        ("F02010000000000C03F000020C1", messages.Averages(2, 1, (1.5, -10.0))),
        ("G0201000000830000C03F", messages.Inputs(2, 1, (1.5,), (0x83,))),
        ("J11030400010002", messages.BusReply(bytes.fromhex("11030400010002"))),
        ("K010002000001", messages.Diagnostics(1, 2, 256)),
        ("M0A011000000000000044", messages.Indicator(10, True, (16, 0, 0, 0, 0, 0, 0, 68))),
        ("N03000100000F01000000", messages.AlarmTimes({3: 256, 15: 1})),
        ("P01022801020304050607", messages.ChannelSerial(1, 2, "2801020304050607")),
        ("R01", messages.Notice(1)),
        (
            "W0102" + "06" + "6400" + "3412" + "FF00" + "0001" + "01020304050607" + "80",
            messages.ModbusChannel(1, 2, 6, 100, 0x1234, 255, 256, 1, 2, 3, 4, 5, 6, 7, 128),
        ),
        ("Y1110300640002", messages.BusFrame(True, bytes.fromhex("110300640002"))),
        ("Ihello", messages.Unreadable("Ihello", "unknown type")),
    ],
)
def test_messages(text, message):
    assert decode(text) == message


def test_channel_with_and_without_its_serial():
    expected = (0, 0, True, False, True, 3, -10.0, 0.0, 20.0, 30.0, 1.0, -0.5, 2)
    assert decode(CHANNEL) == messages.Channel(*expected)
    assert decode(CHANNEL + "2801020304050607") == messages.Channel(*expected, "2801020304050607")


def test_statistics():
    report = decode(STATISTICS)
    assert (report.messages_out, report.active_pods, report.active_channels) == (1, 9, 13)
    assert (report.channels_in_error, report.minutes_since_message) == (14, 15)
    assert (report.buffered_records, report.clock) == (0x1234, datetime(2024, 3, 16, 18, 12, 16))
    assert (report.device_statuses[0], report.device_statuses[15]) == (1, 8)
    assert report.indicator_states == {15: (2, 4)}
    assert decode(STATISTICS.replace("00E1F565", "10000000")).clock is None


def test_each_label_belongs_to_one_position():
    assert [decode(text).number for text in SETTINGS] == list(range(1, 29))


@pytest.mark.parametrize(
    ("place", "value", "text"),
    [
        (("settings", "name"), "Fridge 7", "B01Fridge 7        "),
        (("settings", "update_interval"), 60, "B0260"),
        (("settings", "serial"), "0a1b2c3d", "B040A1B2C3D"),
        (("settings", "gateway_ip"), "192.168.2.18", "B0A192.168.2.18"),
        (("settings", "activation_energy"), 83.144, "B1183.144"),
        (("settings", "modbus_timeout"), 2000, "B1C2000"),
        (("devices", 10, "control"), 17, "C0A0317"),
        (("devices", 10, "delay"), 17, "C0A0417"),
        (("devices", 0, "serial"), "A1B2C3", "C0005A1B2C3"),
        (("devices", 1, "channels", 2, "scale"), 1e-7, "D0102060.0000001"),
        (("devices", 1, "channels", 2, "calculation"), 16, "D01020A16"),
        (("devices", 1, "channels", 2, "modbus", "data_register"), 100, "D01020C02100"),
        (("indicators", 15, "active"), True, "E0F0001"),
        (("indicators", 15, "addresses", 7), 171, "E0F08AB"),
    ],
)
def test_each_write_has_its_own_encoding(place, value, text):
    assert writes.write(place, value).command.text == text


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("name", "a~b", "without '~'"),
        ("name", "x" * 17, "at most 16"),
        ("name", "a\rb", "printable"),
        ("name", "Kühlraum", "ASCII"),
        ("subnet_bits", 9, "from 0 to 8"),
        ("modbus_timeout", 99, "from 100 to 2000"),
        ("update_interval", 65536, "to 65535"),
        ("update_interval", True, "whole number"),
        ("local_ip", "192.168.2.256", "IP address"),
        ("local_ip", "192.168.002.018", "leading zeros"),
        ("activation_energy", float("nan"), "number"),
        ("serial", "123", "8 hex digits"),
        ("mac", "00", "read-only"),
        ("locl_ip", "10.0.0.1", "Did you mean 'local_ip'"),
    ],
)
def test_bad_values_are_refused(name, value, words):
    with pytest.raises(InvalidValueError, match=words):
        check_settings(**{name: value})


@given(
    name=st.text(st.characters(min_codepoint=32, max_codepoint=125), max_size=16),
    update_interval=st.integers(0, 0xFFFF),
    serial=st.binary(min_size=4, max_size=4).map(bytes.hex),
    local_ip=st.ip_addresses(v=4).map(str),
    activation_energy=st.floats(1e-15, 1e15) | st.floats(-1e15, -1e-15),
)
def test_a_written_setting_comes_back(**values):
    memory = Memory()
    for name, value in values.items():
        change = writes.write(("settings", name), value)
        number = int(change.command.text[1:3], 16)
        memory.write_setting(number, change.command.text[3:])
        assert find_frame(encode(memory.setting_frame(number))).message.message.value == change.value


@given(st.binary(min_size=4, max_size=4))
def test_a_float_keeps_its_bits(data):
    [value] = decode(f"F0000000000{data.hex()}").values
    assert value != value or struct.pack("<f", value) == data


_TEXTS = st.tuples(
    st.sampled_from("ABCDEFGHIJKLMNOPQRSTWXYZ?"),
    st.binary(max_size=40).map(bytes.hex) | st.text(st.characters(max_codepoint=255), max_size=20),
).map("".join)


@given(st.lists(_TEXTS.map(frame) | st.binary(max_size=8), max_size=8).map(b"".join), st.integers(1, 9))
def test_any_bytes_split_anywhere_give_the_same_frames_and_no_exception(data, size):
    def frames(pieces):
        buffer, found_so_far = b"", []
        for piece in pieces:
            buffer += piece
            while found := find_frame(buffer):
                found_so_far.append(str(found.message))
                buffer = buffer[found.end :]
        return found_so_far

    pieces = [data[at : at + size] for at in range(0, len(data), size)]
    assert frames(pieces) == frames([data])
    station = emulator()
    for piece in pieces:
        assert all(find_frame(each.data).message.intact for each in station.receive(piece, 0.0) if each.data)


def test_no_flipped_bit_gives_another_message():
    good = frame(SETTINGS[6])
    for bit in range(8 * len(good)):
        damaged = (int.from_bytes(good) ^ 1 << bit).to_bytes(len(good))
        found = find_frame(damaged)
        assert not found or found.message.message in (None, decode(SETTINGS[6]))
