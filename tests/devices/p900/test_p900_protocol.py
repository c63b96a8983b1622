"""The document's example frames against each side alone, and the codec's properties."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pytest_devices import ProtocolError, UnitError
from pytest_devices.devices.p900 import PARAMETERS, ParameterError, parameters, protocol
from pytest_devices.devices.p900.protocol import Packet
from pytest_devices.emulation.serial_wire import SerialWire
from tests.devices.p900.p900_support import conversation, emulator, frame, payloads, scripted, with_crc

BAUD_REQUEST = "0b 00 00 00 00 00 00 12 34 02 00 02 eb 17"
# Each request ends in the document's dummy CRC. The first reply is printed with F7 33, which is wrong.
EXAMPLES = {
    "read": (
        "0d 00 00 00 00 00 00 01 23 02 00 03 08 05 ab cd",
        "16 12 34 56 78 AB CD 01 23 00 00 03 1E 08 00 01 05 76 31 2E 30 39 00 83 38",
    ),
    "read_unknown": (
        "0e 00 00 00 00 00 00 01 23 02 00 c8 03 c8 08 ab cd",
        "0F 12 34 56 78 AB CD 01 23 08 00 03 1E 08 00 01 5C 42",
    ),
    "write": (
        "0f 00 00 00 00 00 00 01 23 02 04 03 14 08 1c 00 ab cd",
        "0A 12 34 56 78 AB CD 01 23 00 04 4D 59",
    ),
    "write_errors": (
        "12 00 00 00 00 00 00 01 23 02 04 03 28 08 1c 00 96 23 10 ab cd",
        "0E 12 34 56 78 AB CD 01 23 08 04 03 02 96 01 24 88",
    ),
}


def open_emulator(*, crc=True):
    device = emulator(version="v1.09")
    device.local.logged_in = True
    device.local.memory.working["diagnostics_crc"] = bytes([crc])
    return device


def answers(device, request, now=1.0):
    """The replies once silence has ended the packet."""
    assert not device.receive(request, now)
    return [each.data for each in device.wake(now + 0.02)]


def test_driver_sends_the_baud_rate_example():
    modem, script = scripted(frame("00 02 07", magic=0x1234), magic=0x1234)
    assert modem.read("S102") == 7
    assert script.requests == [bytes.fromhex(BAUD_REQUEST)]


def test_emulator_answers_the_baud_rate_example():
    assert answers(open_emulator(), bytes.fromhex(BAUD_REQUEST)) == [frame("00 02 07", magic=0x1234)]


@pytest.mark.parametrize("name", EXAMPLES)
def test_driver_exchanges_each_example(name):
    request, reply = map(bytes.fromhex, EXAMPLES[name])
    modem, script = scripted(reply)
    packet = modem.request(request[10:-2])
    assert script.requests == [with_crc(request[:-2].hex())]
    assert (packet.address, packet.error, packet.payload) == (
        "12:34:56:78:AB:CD",
        reply[9] == 8,
        reply[10:-2],
    )


@pytest.mark.parametrize("name", EXAMPLES)
def test_emulator_answers_each_example_only_with_its_crc_check_off(name):
    request, reply = map(bytes.fromhex, EXAMPLES[name])
    assert answers(open_emulator(crc=False), request) == [reply]
    assert answers(open_emulator(), request) == []


def test_the_misprinted_crc_is_refused():
    modem, _ = scripted(bytes.fromhex(EXAMPLES["read"][1])[:-2] + b"\xf7\x33")
    with pytest.raises(ProtocolError, match=r"bad CRC: 16 12 34 .* F7 33"):
        modem.request(b"\x00\x03\x08\x05")


def test_typed_calls_use_the_examples():
    modem, script = scripted(bytes.fromhex(EXAMPLES["write"][1]), frame("00 03 14 08 1c 00", magic=0x124))
    modem.write_many({"S108": 20, "S112": 28})
    assert script.requests[0][:-2] == bytes.fromhex(EXAMPLES["write"][0])[:-2]

    modem, _ = scripted(bytes.fromhex(EXAMPLES["read_unknown"][1]))
    with pytest.raises(ParameterError) as refused:
        modem.read_many([3, "hop_time", "S112"])
    assert refused.value.values == {3: 30, "S112": 256}
    assert refused.value.errors == {"hop_time": "unknown to the modem"}


def test_examples_decode_for_the_trace():
    meanings = [str(protocol.decode(bytes.fromhex(EXAMPLES[name][1]))) for name in ("read", "write_errors")]
    assert meanings == [
        "output_power = 30, packet_size_max = 256, version = 'v1.09' (from 12:34:56:78:AB:CD)",
        "error: output_power code 2, parameter 150 code 1 (from 12:34:56:78:AB:CD)",
    ]


def test_emulator_answers_the_documented_function_payloads():
    device = open_emulator()
    exchanges = [
        ("08 01 02 00 00" + " 55" * 128, "08 01 02 00"),
        ("08 01 03", "08 01 03 00"),
        ("00 07", "00 07 05"),
        ("08 01 04 17 71", "08 01 04 00"),
        ("08 02", "08 02 00"),
        ("08 01 05", "08 01 05 00"),
        ("00 07", "00 07 25"),
    ]
    for index, (request, reply) in enumerate(exchanges):
        assert answers(device, frame(request, 2, address="00" * 6), now=1 + 2.0 * index) == [frame(reply)]


def test_emulator_loses_a_request_that_comes_within_the_gap():
    device, request = open_emulator(), bytes.fromhex(BAUD_REQUEST)
    device.receive(request, 1.0)
    assert [len(answers(device, request, now)) for now in (1.019, 1.042)] == [0, 1]
    assert device.gap_violations == 1


def test_emulator_answers_only_after_the_gap():
    device = open_emulator()
    device.receive(bytes.fromhex(BAUD_REQUEST), 1.0)
    assert device.wake_at() == pytest.approx(1.02)
    assert [each.at for each in device.wake(1.02)] == [pytest.approx(1.02)]


def test_a_restart_cuts_a_reply_short_and_loses_one_that_is_on_the_air():
    wire = SerialWire([device := emulator()])
    wire.read(0.0)
    device.local.logged_in = True
    wire.write(frame("08 04", 2, address="00" * 6), 1.0)  # it restarts at 6.0212
    assert wire.read(2.0) == frame("08 04 00")
    wire.write(frame("00 07", 2, address="12 34 56 78 AB 02"), 5.96)
    wire.write(bytes.fromhex(BAUD_REQUEST), 5.9995)
    assert wire.read(9.0) == bytes.fromhex("0c 12 34 56 78")


def test_emulator_suppresses_a_reply_and_forgets_half_a_packet():
    device = open_emulator()
    assert answers(device, frame("04 03 15", 0, address="ff" * 6), 1.0) == []
    assert {each.memory.proxy["output_power"] for each in (device.local, *device.remotes)} == {b"\x15"}
    assert answers(device, bytes.fromhex(BAUD_REQUEST)[:5], 2.0) == []
    assert answers(device, bytes.fromhex(BAUD_REQUEST), 3.0)


@pytest.mark.parametrize(("byte", "celsius"), [("5f", 40), ("28", -15)])
def test_temperature_examples(byte, celsius):
    modem, script = conversation(f"00 37 {byte}")
    assert modem.read("temperature") == celsius
    assert payloads(script) == ["00 37"]


def test_table_has_every_id_and_name_once():
    assert [each.id for each in PARAMETERS] == list(range(1, 104))
    assert len({each.name for each in PARAMETERS}) == 103


packets = st.builds(
    Packet,
    st.binary(min_size=6, max_size=6).map(lambda raw: raw.hex(":").upper()),
    st.integers(0, 0xFFFF),
    st.sampled_from([0, 2, 8, 0x10, 0x18]),
    st.builds(
        bytes.__add__,
        st.sampled_from([b"\0", b"\4", b"\x08", b"\x08\1", b"\x0c", b"c"]),
        st.binary(max_size=243),
    ),
)


@given(packets, st.binary(max_size=4))
def test_packets_round_trip_behind_stray_bytes(packet, stray):
    data = stray + protocol.encode(packet)
    start, end = protocol.locate(data)
    assert protocol.decode(data[start:end]) == packet
    assert str(packet)


@given(
    st.sampled_from([each for each in PARAMETERS if each.access == "proxy" and each.kind == "integer"]),
    st.data(),
)
def test_values_round_trip(parameter, data):
    allowed = parameter.allowed or range(256**parameter.size)
    value = allowed[data.draw(st.integers(0, len(allowed) - 1))]
    assert parameters.check_values([(parameter.name, value)]) == {parameter: value}
    assert parameters.decode_value(parameter, parameters.encode_value(parameter, value)) == value


@given(st.one_of(st.binary(max_size=300), packets.map(protocol.encode)), st.integers(0, 300))
def test_any_bytes_split_anywhere_are_safe_for_the_emulator(data, cut):
    whole, split = open_emulator(crc=False), open_emulator(crc=False)
    split.receive(data[:cut], 1.0)
    pieces = answers(split, data[cut:], 1.001)
    if 0 < cut < len(data) == data[0] + 3:
        assert pieces == answers(whole, data, 1.001)
    assert all(protocol.decode(each) for each in pieces)


CALLS = {
    "00 05": lambda modem: modem.read("version"),
    "00 61": lambda modem: modem.read("statistics"),
    "00": lambda modem: modem.read_many([3, 8, 53]),
    "04": lambda modem: modem.write(3, 20),
    "08 06": lambda modem: modem.hop_pattern(),
    "08 02": lambda modem: modem.clear_statistics(),
}


@given(st.sampled_from(sorted(CALLS)), st.binary(max_size=120), st.booleans(), st.integers(0, 130))
def test_any_bytes_split_anywhere_give_the_driver_a_value_or_an_error(head, body, framed, cut):
    data = frame(head + body.hex()) if framed else body
    modem, _ = scripted([(0.001, data[:cut]), (0.03, data[cut:])])
    try:
        CALLS[head](modem)
    except UnitError as error:
        assert "device on emulated" in str(error)
    else:
        assert framed
