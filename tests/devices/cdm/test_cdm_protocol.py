from contextlib import suppress
from datetime import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pytest_devices import InvalidValueError, ProtocolError
from pytest_devices.devices.cdm import (
    DEVICE,
    BusMessage,
    LogicalPort,
    Style,
    check_model,
    parse_gsm_report,
    sixbit,
)
from pytest_devices.devices.cdm.bus import add_crc, crc8
from pytest_devices.devices.cdm.eeprom import format_row, parse_row
from pytest_devices.devices.cdm.emulator.numerals import get_six
from pytest_devices.devices.cdm.protocol import find_line, parse_reply, unquote
from pytest_devices.devices.cdm.reports import LaserReading, parse_laser
from pytest_devices.devices.cdm.sentences import encode_sentence, quote, seal, split_phrases
from tests.devices.cdm.cdm_support import sealed

WORDS = st.integers(0, 2**32 - 1)
SENDABLE = st.text("".join(map(chr, range(0x21, 0x7F))).replace("*", "") + "\"'`;" * 9, max_size=16)
PIECES = [b"Command: ", b"s--", b"S:", b"_", b";", b"r0:`", b"`", b"M:", b"*3D", b"\r", b"\n", b"\xff", b"H:"]


def test_checksum_is_a_sum_that_skips_spaces():
    assert encode_sentence("S?") == b"S?*BC\r"
    assert (seal("S:_;S:_"), seal("S ?")) == ("S:_;S:_*3D", "S ?*BC")


@pytest.mark.parametrize("body", ["I=" + "x" * 76, "I=a*b", "I=\r", "I=é"])
def test_unsendable_sentences(body):
    with pytest.raises(InvalidValueError):
        encode_sentence(body)


@pytest.mark.parametrize(
    ("number", "text"),
    [(0, "0"), (4227, "123"), (1000, "Fe"), (62, "$"), (63, "0_"), (2**32 - 1, "_"), (2**32 - 2, "_$")],
)
def test_sixbit(number, text):
    assert (sixbit.encode(number), sixbit.decode(text)) == (text, number)


@given(WORDS)
def test_sixbit_round_trip(number):
    assert sixbit.decode(sixbit.encode(number)) == number


def test_the_pool_skips_exactly_the_numbers_that_the_firmware_misreads():
    assert get_six("$") == 254
    for number in range(4200):
        assert DEVICE.accepts_serial(number) == (get_six(sixbit.encode(number)) == number)
    assert not any(map(DEVICE.accepts_serial, (-1, 2**31, 2**32 - 1)))


@given(SENDABLE)
def test_quoting_round_trip_twice_over(text):
    inner = f"I={quote(text)};I?"
    (outer,) = split_phrases(seal(f"F0={quote(inner)}"))
    assert split_phrases(outer.removeprefix("F0=")) == [f"I={text}", "I?"]


@given(SENDABLE)
def test_every_accepted_model_reads_back(text):
    with suppress(InvalidValueError):
        reply = parse_reply(f"S:_;H:{check_model(text)};h:02;R0:`{text.replace('`', '``')}`;S:_")
        assert (reply.values[0], unquote(reply.values[2]), len(reply.values)) == (text, text, 4)


@pytest.mark.parametrize("model", ["", "A B", "A*", "x" * 17, "é", "a;h:02", "s--x", 5])
def test_refused_models(model):
    with pytest.raises(InvalidValueError):
        check_model(model)


def test_style_names():
    assert [Style.parse(each) for each in ("Laser", " RS-485", "Wi-Fi", "B", 10)] == [2, 12, 7, 11, 10]
    with pytest.raises(InvalidValueError, match="Did you mean 'laser'"):
        Style.parse("lazer")


@pytest.mark.parametrize(
    ("raw", "meaning"),
    [
        (b"Command: S:_;S:_*3D\r\n", "fresh module"),
        (b"\x00\xf3Result: " + sealed(b"S:123;r:5;h:0B") + b"\r\n", "module 4227: style 0B"),
        (b"S~_;S?\x91s--S:_;S:_*3D\r\n", "fresh module, over the bus"),
        (b"Command: S:_;S:_*3E\r\n", "damaged reply 'S:_;S:_*3E'"),
        (b"S?*BC\r", "echo or noise 'S?*BC'"),
    ],
)
def test_lines(raw, meaning):
    found = find_line(raw)
    assert (str(found.message), found.end, find_line(raw[:-1])) == (meaning, len(raw), None)


@given(st.lists(st.sampled_from(PIECES) | st.binary(max_size=3), max_size=14).map(b"".join))
def test_any_bytes_split_anywhere(data):
    for end in range(len(data) + 1):
        if found := find_line(data[:end]):
            assert 0 < found.end <= end and str(found.message)
    with suppress(ProtocolError):
        BusMessage.decode(add_crc(data))
    with suppress(ProtocolError):
        parse_gsm_report(seal(data.decode("latin-1")))


@given(st.integers(0, 15), st.binary(min_size=16, max_size=16))
def test_dump_round_trip(row, data):
    reply = parse_reply(f"S:_;M:{format_row(row * 16, data)};S:_")
    assert parse_row(reply.values[0]) == (row * 16, data)


def test_crc8_has_the_published_check_value_of_its_polynomial():
    assert (crc8(b"123456789"), crc8(b"123456789\xf4")) == (0xF4, 0)


def test_bus_header():
    message = BusMessage(4227, b"\x08\x04", (10, 1000), LogicalPort.READ_EEPROM)
    assert message.encode()[:-1] == b"123-A-Fe,0:\x08\x04"
    assert str(BusMessage.decode(add_crc(b"123:S?*BC"))) == "4227 to all: 'S?*BC'"
    with pytest.raises(InvalidValueError):
        BusMessage(1, b"\x00\x00\x01", port=LogicalPort.WRITE_FLASH).encode()


@pytest.mark.parametrize("frame", [b"", b"123:S?\x00", add_crc(b"S?"), add_crc(b"1,6:"), add_crc(b"1,e:")])
def test_bad_bus_messages(frame):
    with pytest.raises(ProtocolError):
        BusMessage.decode(frame)


@given(WORDS, st.binary(), st.lists(WORDS, max_size=3), st.sampled_from([None, LogicalPort.RESULT]))
def test_bus_round_trip(sender, body, recipients, port):
    message = BusMessage(sender, body, tuple(recipients), port)
    assert BusMessage.decode(message.encode()) == message


@pytest.mark.parametrize("head", [b"s:1Fa0:12.04i0:300d9:12131415", b"s:1F;a0:12.04v;i0:300;d9:1213:14:15"])
def test_gsm_report(head):
    text = sealed(b"S:123;" + head + b";S:Fe;D0:0.999;T:29.2;a9:3.0;a0:11.98").decode()
    report = parse_gsm_report(text + "\r\n")
    assert (report.serial, report.sequence, report.supply_v, report.interval_s) == (4227, 31, 12.04, 300)
    assert (report.running_days, report.time_of_day) == (12, time(13, 14, 15))
    assert report.laser == LaserReading(1000, 0.999, None, 29.2, 3.0, 11.98)
    with pytest.raises(ProtocolError, match="checksum"):
        parse_gsm_report(text.replace("0.999", "0.998"))


def test_laser_messages():
    assert parse_laser("S:Fe;E0:Er09;T:29.2;a9:3.0;a0:12.00") == LaserReading(1000, None, "Er09", 29.2, 3, 12)
    assert parse_laser("S:Fe;a0:12.00").distance_m is None
    assert parse_laser("S:Fe;E0:0.999;a0:12.00") is parse_laser("S:Fe;a0:12.00*4A") is None
