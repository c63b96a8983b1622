"""The codec, the master and the slave, each alone, against frames that others wrote."""

import csv
import os
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pytest_devices.devices.modbus import DEVICE, ModbusSettings
from pytest_devices.devices.modbus.emulator import EmulatorSettings, ModbusEmulator
from pytest_devices.emulation.virtual_serial import connect
from pytest_devices.errors import ReplyError
from pytest_devices.modbus import ModbusExceptionError, pdu
from pytest_devices.modbus.crc import crc16
from pytest_devices.modbus.framing import ASCII, RTU
from pytest_devices.modbus.master import Master
from tests.support import Scripted

BITS = [bool(int(bit)) for bit in "0101000010001"]
COILS = [bool(int(bit)) for bit in "1011001110"]
# Chapter 4 of the CDM manual, "Example Messages": a call, its result, and both frames in RTU and in ASCII.
# The manual's RTU column has a wrong byte in the response of function 2 and both frames of function 16.
EXAMPLES = [
    (("read_coils", 10, 13), BITS, "0401000A000DDD98", "0401020A11B350", "0401000A000DE4", "0401020A11DE"),
    (
        ("read_discrete_inputs", 10, 13),
        BITS,
        *("0402000A000D9998", "0402020A11B314", "0402000A000DE3", "0402020A11DD"),
    ),
    (
        ("read_holding_registers", 0, 2),
        [6, 5],
        *("010300000002C40B", "01030400060005DA31", "010300000002FA", "01030400060005ED"),
    ),
    (
        ("read_input_registers", 0, 2),
        [6, 5],
        *("01040000000271CB", "01040400060005DB86", "010400000002F9", "01040400060005EC"),
    ),
    (("write_coil", 172, True), None, *["110500ACFF004E8B"] * 2, *["110500ACFF003F"] * 2),
    (("write_register", 1, 3), None, *["1106000100039A9B"] * 2, *["110600010003E5"] * 2),
    (
        ("write_coils", 19, COILS),
        None,
        *("110F0013000A02CD01BF0B", "110F0013000A2699", "110F0013000A02CD01F3", "110F0013000AC3"),
    ),
    (
        ("write_registers", 1, [0x000A, 0x0102]),
        None,
        *("11100001000204000A0102C6F0", "1110000100021298", "11100001000204000A0102CB", "111000010002DC"),
    ),
]
examples = pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example[0][0])


def slave_with(framing, address):
    return ModbusEmulator(ModbusSettings(address=address, framing="rtu" if framing is RTU else "ascii"))


framings = pytest.mark.parametrize("framing", ["rtu", "ascii"])


def on_the_wire(example, framing):
    if framing == "rtu":
        return [bytes.fromhex(frame) for frame in example[2:4]]
    return [f":{frame}\r\n".encode() for frame in example[4:6]]


def test_crc_check_values():
    assert crc16(b"123456789") == 0x4B37
    assert crc16(bytes.fromhex("810300")) == 0x1821
    assert crc16(bytes.fromhex("8103002118")) == 0


@examples
@framings
def test_master_against_the_examples(example, framing):
    (name, *arguments), result = example[:2]
    request, response = on_the_wire(example, framing)
    device = Scripted([(0.001, request), (0.002, response)])
    settings = DEVICE.settings(address=int(example[2][:2], 16), framing=framing, echo=True)
    call = getattr(DEVICE.driver(connect(device, echo=True), settings), name)
    assert call(*arguments, **({} if result else {"verify": False})) == result
    assert device.requests == [request]


@examples
@framings
def test_slave_against_the_examples(example, framing):
    request, response = on_the_wire(example, framing)
    bits = {10: BITS, 23: [False] * 200}
    contents = EmulatorSettings(
        coils=bits, discrete_inputs=bits, holding_registers=[6, 5, 0], input_registers=[6, 5]
    )
    slave = ModbusEmulator(ModbusSettings(address=int(example[2][:2], 16), framing=framing), contents)
    assert [output.data for output in slave.receive(request, 1.0)] == [response]
    name, start, written = example[0]
    if name.startswith("write"):
        values = written if isinstance(written, list) else [written]
        assert (
            slave.read("coils" if "coil" in name else "holding_registers", start, len(values), 1.0) == values
        )


@pytest.mark.parametrize(
    ("request_hex", "code"),
    [
        ("2b0e0100", 1),
        ("0300000000", 3),
        ("030000007e", 3),
        ("03ffff0002", 2),
        ("0500001234", 3),
        ("0f0000000901ff", 3),
        ("1000000002020001", 3),
        ("17ffff000200000001020009", 2),
    ],
)
def test_slave_refuses_bad_requests_and_changes_nothing(request_hex, code):
    slave, request = ModbusEmulator(ModbusSettings()), bytes.fromhex(request_hex)
    [output] = slave.receive(RTU.encode(1, request), 1.0)
    assert output.data[:3] == bytes([1, request[0] | 0x80, code])
    assert not any(slave.tables.values())


def test_slave_ignores_others_and_bad_checksums_then_recovers():
    slave = ModbusEmulator(ModbusSettings())
    assert not slave.receive(bytes.fromhex("0401000A000DDD98"), 1.0)
    assert not slave.receive(bytes.fromhex("010300000002C40C"), 2.0)
    assert slave.receive(bytes.fromhex("010300000002C40B"), 3.0)


def test_captured_traffic():
    if not (path := os.environ.get("MODBUS_CAPTURES")):
        pytest.skip("MODBUS_CAPTURES names no TSV of captured RTU frames, with a column frame_hex")
    with Path(path).open(encoding="utf-8") as file:
        frames = [bytes.fromhex(row["frame_hex"]) for row in csv.DictReader(file, delimiter="\t")]
    pairs, request = 0, None
    for frame in frames:
        assert RTU.encode(frame[0], frame[1:-2]) == frame
        if request and request.slave == frame[0] and pdu.mismatch(request.pdu, frame[1:-2]) is None:
            sent = RTU.encode(request.slave, request.pdu)
            link = connect(Scripted([(0.001, sent), (0.002, frame)]), echo=True)
            assert Master(link, echo=True).ask(request, attempts=1).pdu == frame[1:-2]
            [ours] = ModbusEmulator(ModbusSettings(address=request.slave)).receive(sent, 1.0)
            assert (ours.data[:3], len(ours.data)) == (frame[:3], len(frame))
            pairs, request = pairs + 1, None
        else:
            found = RTU.find_request(frame)
            assert found or RTU.find_reply(frame).end == len(frame)
            request = found and found.message
    assert (len(frames), pairs) == (520, 260)


words = st.lists(st.integers(0, 0xFFFF), min_size=1, max_size=121)
bits = st.lists(st.booleans(), min_size=1, max_size=200)
starts = st.integers(0, 0xF000)
requests = st.one_of(
    st.builds(pdu.read, st.sampled_from(pdu.READS), starts, st.integers(1, 125)),
    st.builds(pdu.write_coil, starts, st.booleans()),
    st.builds(pdu.write_register, starts, starts),
    st.builds(pdu.write_coils, starts, bits),
    st.builds(pdu.write_registers, starts, words),
    st.builds(pdu.mask_write_register, starts, starts, starts),
    st.builds(pdu.read_write_registers, starts, st.integers(1, 125), starts, words),
    st.just(b"\x11"),
)


@given(bits, words)
def test_packing_round_trips(bits, words):
    assert pdu.unpack_bits(pdu.pack_bits(bits), len(bits)) == bits
    assert pdu.unpack_words(pdu.pack_words(words)) == words


@given(st.sampled_from([RTU, ASCII]), requests, st.integers(1, 40))
def test_a_request_split_anywhere_gets_one_matching_reply(framing, request, size):
    slave, frame = slave_with(framing, 7), framing.encode(7, request)
    assert framing.find_request(frame).message == pdu.Request(7, request)
    [output] = [out for at in range(0, len(frame), size) for out in slave.receive(frame[at : at + size], 1.0)]
    reply = framing.find_reply(output.data).message
    assert (reply.slave, reply.pdu[0]) == (7, request[0])
    assert pdu.mismatch(request, reply.pdu) is None


@given(
    st.sampled_from([RTU, ASCII]), st.sampled_from([*pdu.FUNCTION_NAMES, 0, 8, 0x83]), st.binary(max_size=14)
)
def test_any_well_framed_message_is_described_and_survived(framing, function, data):
    message = bytes([function]) + data
    assert str(pdu.Request(1, message)) and str(pdu.Reply(1, message))
    for output in slave_with(framing, 1).receive(framing.encode(1, message), 1.0):
        assert framing.find_reply(output.data).message.pdu[0] & 0x7F == function & 0x7F


@given(
    st.sampled_from([RTU, ASCII]),
    st.lists(st.binary(min_size=1, max_size=12), max_size=6),
    st.binary(min_size=1, max_size=8),
)
def test_any_bytes_give_a_matching_reply_or_a_protocol_error(framing, pieces, message):
    pieces.insert(len(pieces) // 2, framing.encode(1, message))
    device = Scripted([(0.02 * index, piece) for index, piece in enumerate(pieces)])
    try:
        reply = Master(connect(device), framing).ask(pdu.Request(1, pdu.read(3, 0, 1)), attempts=1)
    except (ReplyError, ModbusExceptionError) as error:
        assert "read holding registers 0" in str(error)
    else:
        assert framing.encode(1, reply.pdu) in b"".join(pieces)
        assert reply.pdu[:2] == b"\x03\x02"
