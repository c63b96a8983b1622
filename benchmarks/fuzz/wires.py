"""Parsers of what comes over a wire. Each gets the bytes raw, and again behind a checksum that fits them."""

import contextlib
import math
import struct
from collections import deque
from types import SimpleNamespace
from typing import get_args

from pytest_devices.devices.awp300 import protocol as awp300
from pytest_devices.devices.cdm import bus, eeprom, receipt, reports, sentences, values
from pytest_devices.devices.cdm import protocol as cdm
from pytest_devices.devices.da07 import protocol as da07
from pytest_devices.devices.da07.refresh import Collector
from pytest_devices.devices.dtcp24m.protocol import decode_reading
from pytest_devices.devices.p900 import parameters, structures
from pytest_devices.devices.p900 import protocol as p900
from pytest_devices.devices.sensors import protocol as sensors
from pytest_devices.devices.sensors import time_formats
from pytest_devices.devices.txam.programs import decode_program
from pytest_devices.devices.txam.protocol import decode_readings
from pytest_devices.emulation.can_wire import CanWire
from pytest_devices.emulation.serial_wire import SerialWire
from pytest_devices.emulation.slcan import SlcanAdapter
from pytest_devices.errors import DevicesError
from pytest_devices.modbus import pdu
from pytest_devices.modbus import values as modbus
from pytest_devices.modbus.framing import ASCII, RTU, TCP
from pytest_devices.ports.can import slcan_lines
from pytest_devices.ports.can.frame import BusFormat, Frame, check_sendable, frame_from_trace, trace_fields
from pytest_devices.ports.can.slcan import SlcanPort
from pytest_devices.ports.usb import descriptors as usb
from pytest_devices.station.connecting import build_emulator
from pytest_devices.station.device_config import configure_device

LONGEST = 600


def parse_with(argument, *parsers):
    """A result is also put in words, as the trace does."""
    for parse in parsers:
        with contextlib.suppress(DevicesError):
            str(parse(argument))


def frames_in(find, buffer):
    messages = []
    while buffer and (found := find(buffer)):
        assert 0 <= found.start < found.end <= len(buffer), "a link would never get past this frame"
        str(found.message)
        messages.append(found.message)
        buffer = buffer[found.end :]
    return messages


def _emulator(kind, **keys):
    return build_emulator(configure_device(kind, {"port": "emulated", **keys}, "fuzz", emulate=True))


def tell(kind, *requests, **keys):
    """An emulator parses what any program sends it, and may raise nothing at all."""
    wire = SerialWire([_emulator(kind, **keys)])
    try:
        for second, request in enumerate(filter(None, requests), 1):
            wire.write(request, second)
        wire.read(len(requests) + 3)
    except DevicesError as error:
        raise AssertionError(f"the emulator stopped: {error}") from error


def awp300_frames(data):
    frame = Frame(int.from_bytes(data[:2]) & 0x7FF, data[2:10])
    parse_with(frame, awp300.decode_reply, lambda each: awp300.decode_request(each.data))
    wire = CanWire([_emulator("awp300")])
    for at in range(0, len(data), 10):
        wire.write(Frame(data[at] & 0x1F, data[at + 2 : at + 10]), 1 + at)
    for reply in wire.read(2 + len(data)):
        parse_with(reply, awp300.decode_reply)


def cdm_replies(data):
    text = data.decode("latin-1")
    for line in frames_in(receipt._finder("#$%"), data):
        str(line.reply)
    frames_in(cdm.find_line, f"Result: {sentences.seal(text)}\r\n".encode("latin-1"))
    parse_with(
        text, values.hexadecimal, values.integer, values.volts, values.calendar_date, values.time_of_day
    )
    parse_with(
        text, reports.parse_laser, eeprom.parse_row, cdm.unquote, lambda each: reports.parse_trace(each, 1)
    )
    parse_with(sentences.seal(text), reports.parse_gsm_report)
    parse_with(bus.add_crc(data), bus.BusMessage.decode)
    parse_with(data.ljust(eeprom.SIZE, b"\xff"), eeprom.Eeprom)


def cdm_requests(data):
    tell("cdm", *(line + b"\r" for line in data.split(b"\n")[:4]), adapter=data.startswith(b"F"))


def da07_frames(data):
    sealed = [da07.encode(text) for text in data.decode("latin-1").split("\r")]
    collector = Collector("fuzz")
    collector.add(da07.decode("A000701100A2D1008"))
    for frame in frames_in(da07.find_frame, data + b"".join(sealed)):
        with contextlib.suppress(DevicesError):
            collector.add(frame.message)
        getattr(frame.message, "clock", None)
    collector.progress(), collector.missing()


def da07_requests(data):
    tell("da07", *(da07.encode(text) for text in data.decode("latin-1").split("\r")[:4]), data)


def p900_packets(data):
    if span := p900.locate(data):
        str(p900.decode(data[span[0] : span[1]]))
    parse_with(data, p900.decode, structures.decode_hop_pattern, parameters.describe_values)
    if 0 < len(data) <= p900.MAX_PAYLOAD:
        p900.explain(data)
        for control in (0, p900.ERROR, p900.RESPONSE_NEEDED):
            packet = p900.Packet(p900.LOCAL, 1, control, data)
            assert p900.decode(p900.encode(packet)) == packet and str(packet)
        login = p900.Packet(p900.LOCAL, 0, p900.RESPONSE_NEEDED, p900.LOGIN + b"fuzz\0")
        tell("p900", p900.encode(login), p900.encode(packet), data, emulator={"password": "fuzz"})


def sensor_replies(data):
    text, form = data[1:].decode("latin-1"), time_formats.TimeFormat(int.from_bytes(data[:1]))
    sealed = f"{sentences.seal(text)}\r\n".encode("latin-1")
    for line in frames_in(sensors.find_line, data[1:] + b"\r" + sealed):
        str(line.fields)
    parse_with(text, lambda each: sensors.parse_reading(each).to("mm"), time_formats.delimited_time)
    parse_with(text, lambda each: time_formats.parse_timestamp(each, form))


def sensor_requests(data):
    for kind in ("laser", "ullage"):
        tell(kind, *(line + b"\r" for line in data.split(b"\n")[:4]))


def modbus_registers(data):
    words = struct.unpack(">8H", data[:16].ljust(16, b"\0"))
    parse_with(
        words, decode_readings, lambda each: decode_reading(*each[:2]), lambda e: decode_program(*e[:2])
    )


def _modbus(framing, data):
    sealed = framing.encode(1, data[:253] or b"\0")
    for buffer in (data, sealed):
        framing.explain(buffer)
        frames_in(framing.find_request, buffer)
        for reply in frames_in(lambda each: framing.find_reply(each, b"\1\3\2"), buffer):
            for request in (pdu.read(3, 0, 1), pdu.write_register(1, 2), pdu.write_coils(0, [True])):
                pdu.mismatch(request, reply.pdu)
    return sealed


def modbus_rtu(data):
    sealed = _modbus(RTU, data)
    for kind in ("modbus", "dtcp24m", "txam"):
        tell(kind, sealed, data)


def modbus_ascii(data):
    tell("modbus", _modbus(ASCII, data), data, framing="ascii")


def modbus_tcp(data):
    tell("modbus", _modbus(TCP, data), data, framing="tcp")


def modbus_values(data):
    words = pdu.unpack_words(data[: len(data) & ~1])
    for kind in get_args(modbus.Kind):
        count = modbus.register_count(kind)
        for order in get_args(modbus.WordOrder) if len(words) >= count else ():
            value = modbus.from_registers(words[:count], kind, order)
            if math.isfinite(value):
                assert modbus.to_registers(value, kind, order) == words[:count]
    with contextlib.suppress(UnicodeError):  # which the client puts in words
        modbus.TextFormat("little", "utf-8").from_registers(words)


def can_fd(data):
    """Frames of every form come through slcan's lines and the trace unchanged, and an emulator takes them."""
    flags, data = data[:1].ljust(1)[0], data[1:]
    frame = Frame(int.from_bytes(data[:4]), data[4:], bool(flags & 1), bool(flags & 2), fd=bool(flags & 4))
    check_sendable(frame)
    assert slcan_lines.decode(slcan_lines.encode(frame, switch_speed=bool(flags & 8))) == frame
    assert frame_from_trace(trace_fields(frame)) == frame and str(frame)
    for kind in ("can", "awp300"):
        wire = CanWire([_emulator(kind)])
        wire.write(frame, 1.0)
        wire.read(2.0)


def slcan(data):
    pieces = deque([data[:4096]])
    serial = SimpleNamespace(read=lambda _: pieces.popleft() if pieces else b"")
    for arrival in SlcanPort("slcan:fuzz", serial, BusFormat(fd=True)).poll_all(60):
        if isinstance(arrival, Frame):
            try:
                check_sendable(arrival)
            except DevicesError as error:
                raise AssertionError(f"an impossible frame was read: {error}") from error
    adapter = SlcanAdapter(CanWire([_emulator("awp300")]))
    adapter.write(b"O\r" + data, 1.0)
    adapter.read(2.0)


def usb_descriptors(data):
    parse_with(data, usb.parse_device, usb.parse_string, usb.parse_configuration)
    whole = b"\x09\x02" + (len(data[:60_000]) + 9).to_bytes(2, "little") + b"\2\1\0\x80\x32" + data[:60_000]
    parse_with(whole, lambda each: usb.find_acm(usb.parse_configuration(each)))


def _hex(*texts):
    return [bytes.fromhex(text) for text in texts]


_PDUS = _hex("0300000002", "030400010002", "0600010011", "100000000102000a", "0f000000090201ff", "8302", "11")
_PDUS += _hex("0100000008", "050000ff00", "160001ff000001", "170000000100000001020001", "040000000a")
#: Each target with the inputs that it starts from.
TARGETS = {
    awp300_frames: _hex("002004020400", "1f001f00c0000200010002", "1f0010c0000204000001", "002042040000ffff"),
    cdm_replies: [
        b"S:Fe;H:LASER-2;h:3;r0:`a``b`;F1:x;M0:00 - 01 02",
        b"Result: S:_;v:1010105*3A\r\ns--S:1;Z2:CREG: 0,1",
        b"S:Fe;s:01a0:12.00vi0:60d9:3d12:00:59;S:1;D0:0.999;T:29.2;a9:3.0;a0:12.00v",
        b"F0 - 00 01 02 03 04 05 06 07  08 09 0A 0B 0C 0D 0E 0F",
        *(b"Fe-1-2,0:ab", b"24-02-29", b"23:59:59", b"12.00v", b"-12s"),
    ],
    cdm_requests: [
        b"S?;H=LASER;h=3;v?;a0?;M0?;z0?\nS=Fe;S?",
        b"F0=`S~_;S?;h=4;S=Fe`\nF0=`o1=1;i0=5;r0=S?;R0=+123`",
        b"d=24-02-29;t=12:00:00;d?;t?;d9?;m0=FF;m1=3;m2=1;i1=2;I=x;s?",
    ],
    da07_frames: [
        b"A000701100A2D1008\rA010213Probe\tTemp|RH\rB016Station Name (16 chars)\tCOLD ROOM\rZ2",
        b"C027Update Interval (sec)\t3C00\rD0001020304AABBCC\rM0001" + b"01" * 8 + b"\rK010002000300",
        b"E00000080" + b"0000803F" * 6 + b"00\rF00A0B0C0600000803F\rG00A0B0C060000000803F\rY1010300",
        b"H" + b"01" * 21 + b"0" * 16 + b"0011\rN00A0B0C060\rP0000" + b"AB" * 8 + b"\rW" + b"01" * 19,
    ],
    da07_requests: [b"A\rZ1\rZ1", b"B01NAME\rB07192.168.2.1\rK60C0B0A0", b"C000101\rD0000031.5\rE000101\rJ"],
    p900_packets: _hex("00010203", "0401ff", "0801020000" + "00" * 128, "080103", "08050001", "0806", "0803"),
    sensor_replies: [
        b"\x07s:156,1F;d:825.5mm,1234;T:29.5C",
        b"\x0713-12-25,20:19:18",
        b"\xc725Dec13201918.001",
    ],
    sensor_requests: [b"s?;d;T;z=FFFF0750;t?\nt=12:00:00;d=24-02-29;p;a;b;D;l;m;g10", b"S?;i=10;p=1;f;c;r"],
    modbus_registers: _hex("17000000", "0001" * 8),
    modbus_rtu: [*_PDUS, bytes.fromhex("00048302d0f000")],
    modbus_ascii: [*_PDUS, b":010300000002FA\r\n"],
    modbus_tcp: [*_PDUS, *_hex("000100000006010300000002", "00010000000701030400010002")],
    modbus_values: _hex("3f800000", "4142434400000000", "7ff8000000000001"),
    can_fd: _hex("0000000123aabb", "0e18ff0001" + "55" * 12, "0100000020", "0400000001" + "00" * 64),
    slcan: [
        b"t01F404400001\rT18FF00012AABB\rr1230\rz\r\aS6\rC\rO\rxx\x00t1231AA12EF\r",
        b"C\rY2\rO\rd1239%s\rB18FF0001F%s1234\rF\rF08\rV1010\r" % (b"AB" * 12, b"01" * 64),
    ],
    usb_descriptors: _hex(
        "120100020200004083044057000101020301",
        "060341004200",
        "0904000001020201000524001001042402020524060001070582030800ff09040100020a0000000705010240000007058102400000",
    ),
}
