"""The codec, and the emulator against literal bytes."""

import contextlib
import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pytest_devices import ConfigError, Frame, ProtocolError
from pytest_devices._common.settings import validate
from pytest_devices.devices.awp300.emulator import Awp300EmulatorSettings, EmulatedGauge
from pytest_devices.devices.awp300.protocol import Reply, Request, decode_reply, decode_request, scan_ceiling

words, longs, octets = st.integers(0, 0xFFFF), st.integers(0, 0xFFFFFFFF), st.integers(0, 0xFF)
sources = st.integers(0, 63)
# Most random bytes stop at the function code, so start many with a real one.
payloads = st.binary(max_size=8) | st.builds(
    bytes.__add__,
    st.sampled_from([b"\x04", b"\x06\x80\x00", b"\x06\xc0", b"\x10\xc0\x00", b"\x42", b"\x43", b"\x84"]),
    st.binary(max_size=5),
)


@given(
    st.builds(Request, st.sampled_from([0x04, 0x42]), words, st.tuples(octets))
    | st.builds(Request, st.just(0x06), words, st.tuples(words))
    | st.builds(Request, st.just(0x10), words, st.tuples(words) | st.tuples(words, words))
    | st.builds(Request, st.just(0x43), words, st.tuples(longs))
)
def test_requests_round_trip(message):
    assert decode_request(message.encode()) == message


@given(
    st.builds(Reply, sources, st.just(0x04), st.lists(words, min_size=1, max_size=3).map(tuple), st.none())
    | st.builds(Reply, sources, st.just(0x42), st.tuples(longs), st.none())
    | st.builds(Reply, sources, st.integers(0x80, 0xFF), st.tuples(octets), st.none())
    | st.builds(Reply, sources, st.just(0x06), st.tuples(words), words)
    | st.builds(Reply, sources, st.just(0x10), st.tuples(octets), words)
    | st.builds(Reply, sources, st.just(0x43), st.tuples(longs), words)
)
def test_replies_round_trip(message):
    assert decode_reply(message.encode()) == message


@given(payloads)
def test_any_bytes_cut_anywhere_give_a_message_or_a_protocol_error(data):
    for piece in (data[:cut] for cut in range(len(data) + 1)):
        with contextlib.suppress(ProtocolError):
            assert str(decode_reply(Frame(0x20, piece))).startswith("source 1: ")
        with contextlib.suppress(ProtocolError):
            assert str(decode_request(piece))


@given(payloads)
def test_a_gauge_answers_any_request_once(data):
    (output,) = EmulatedGauge(0x1234, 1).receive(Frame(1, data), 1)
    assert output.data.data[0] & 0x7F == (data[0] & 0x7F if data else 0)


def test_the_documents_scan_rates():
    assert (scan_ceiling(30), scan_ceiling(5)) == (82, 454.5)


def answer(gauge, text, to=0x1F):
    outputs = gauge.receive(Frame(to, bytes.fromhex(text)), 1)
    return [(output.data.id, output.data.data.hex(" ").upper()) for output in outputs]


@pytest.mark.parametrize(
    ("sent", "reply"),
    [
        ("04 40 00 01", "04 02 12 34"),
        ("04 40 02 02", "04 04 00 03 00 6A"),
        ("04 40 05 03", "04 06 00 00 00 05 00 00"),
        ("04 C0 00 03", "04 06 12 34 00 05 00 64"),
        ("42 40 01 01", "42 04 53 BB 34 80"),
        ("06 C0 02 00 32", "06 C0 02 00 32"),
        ("06 80 01 00 00", "06 80 01 00 00"),
        ("10 C0 0B 01 01 2C", "10 C0 0B 01"),
        ("10 C0 00 02 12 34 00 05", "10 C0 00 02"),
        ("03 40 00 01", "83 01"),
        ("04 40 08 01", "84 02"),
        ("04 40 01 01", "84 02"),
        ("06 80 03 00 00", "86 02"),
        ("04 40 04 04", "84 03"),
        ("04 40", "84 03"),
        ("43 C0 02 00 00 00 32", "C3 40"),
        ("42 C0 02 01", "C2 40"),
        ("06 40 00 00 01", "86 41"),
        ("06 C0 00 00 01", "86 41"),
        ("04 80 00 01", "84 42"),
        ("06 C0 02 00 09", "86 43"),
        ("10 C0 00 02 12 34 00 1F", "90 43"),
        ("06 80 02 00 00", "86 44"),
        ("10 C0 00 02 12 35 00 01", "90 45"),
        ("06 C0 01 00 01", "86 45"),
    ],
)
def test_the_emulator_answers_as_documented(sent, reply):
    assert answer(EmulatedGauge(0x1234, 5), sent) == [(0x0A0, reply)]


@pytest.mark.parametrize(("serial", "identifier"), [(64, 0x000), (95, 0x3E0), (96, 0x400), (127, 0x7E0)])
def test_a_fresh_gauge_answers_from_its_serial_and_only_to_multicast(serial, identifier):
    gauge = EmulatedGauge(serial)
    assert answer(gauge, "04 40 00 01") == [(identifier, f"04 02 00 {serial:02X}")]
    assert [answer(gauge, "04 40 00 01", to) for to in range(31)] == [[]] * 31


def test_only_a_multicast_scan_is_delayed_by_the_id():
    gauge = EmulatedGauge(1, 30)
    (multicast,), (unicast,) = (gauge.receive(Frame(to, remote=True), 1) for to in (0x1F, 30))
    assert multicast.at - unicast.at == pytest.approx(0.35e-3 * 29)
    assert (multicast.data.data[:2], multicast.data.data[4:]) == (b"\x04\x06", b"\x00\x00\x00\x1e")
    assert not gauge.receive(Frame(30, remote=True, extended=True), 1)


def test_the_sample_changes_200_times_a_second():
    gauge = EmulatedGauge(1, 1)
    frames = [gauge.receive(Frame(1, remote=True), (n + 0.5) / 1000)[0].data for n in range(1000)]
    assert 195 <= len(list(itertools.groupby(frames))) <= 200


def test_emulator_lists_must_fit_the_count():
    with pytest.raises(ConfigError, match="ids lists 1 for 2 gauges"):
        validate(Awp300EmulatorSettings, {"serials": [1, 2], "ids": [1]}, "s.toml", "emulator")
