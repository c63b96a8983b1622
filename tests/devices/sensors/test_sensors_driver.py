"""The codec, the drivers and the emulators, each against the examples of chapters 2 and 6."""

from contextlib import suppress
from datetime import date, time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pytest_devices import InvalidValueError, PortError, ProtocolError, ReadBackError, ReplyError, UnitError
from pytest_devices.devices.sensors import LASER, ULLAGE, Flags, Reading, TimeFormat, Timestamp
from pytest_devices.devices.sensors.protocol import find_line, parse_reading
from pytest_devices.devices.sensors.time_formats import format_timestamp, parse_timestamp
from pytest_devices.emulation.line_faults import parse_line_fault
from pytest_devices.emulation.virtual_serial import connect
from tests.devices.cdm.cdm_support import sealed
from tests.support import Scripted

EXAMPLES = [
    (LASER, b"a?;t?", b"a0:32.500in;t:85.2F", ["32.500in", "85.2F"]),
    (LASER, b"s~156;s?;d?", b"s:156;d:+0.0mB", ["156", "+0.0mB"]),
    (LASER, b"T=12,34,56;T?;d?", b"T:0,12:34:56;d:+0.0mB", ["0,12:34:56", "+0.0mB"]),
    (ULLAGE, b"a?;b?;d?", b"a:1015.5mB;b:1015.5mB;d:+0.0mB", ["1015.5mB", "1015.5mB", "+0.0mB"]),
    (ULLAGE, b"T=12,34,56;T?;d?", b"T:13-06-13,12:34:56;d:+0.0mB", ["13-06-13,12:34:56", "+0.0mB"]),
    (ULLAGE, b"S~156;s?;d?", b"S:156,0;d:+0.0mB", ["156,0", "+0.0mB"]),
]
# The table prints 121225 for the formats 02 and 03, and 13 as the year everywhere else.
FORMATS = {
    0x52: "25Dec13",
    0x02: "131225",
    0x0E: "12-25-13",
    0x03: "131225201918",
    0x07: "13-12-25,20:19:18",
    0x01: "201918",
    0x05: "20:19:18",
    0x83: "131225201918.500",
    0x87: "13-12-25,20:19:18.500",
}


def emulator(kind, **table):
    return kind.emulator(kind.settings(), kind.emulator_settings(**table))


def drive(kind, *devices, faults=(), seed=0, **keys):
    return kind.driver(
        connect(*devices, faults=map(parse_line_fault, faults), seed=seed), kind.settings(**keys)
    )


def line(body):
    return sealed(body) + b"\r\n"


def say(device, data, now=0.0):
    return b"".join(output.data or b"" for output in device.receive(data, now))


@pytest.mark.parametrize(("kind", "request_", "reply", "values"), EXAMPLES)
def test_examples(kind, request_, reply, values):
    scripted = Scripted(line(reply))
    assert drive(kind, scripted).ask(*request_.decode().split(";")) == values
    assert scripted.requests == [b"\r" + sealed(request_) + b"\r"]
    device = emulator(kind)
    say(device, line(b"D=13,6,13"))
    assert say(device, line(request_)) == line(reply)


@pytest.mark.parametrize(("form", "text"), FORMATS.items())
def test_time_formats(form, text):
    device = emulator(ULLAGE)
    say(device, line(b"z=FF00%02X00;D=13, 12, 25;T=20,19,18" % form))
    assert say(device, line(b"T?"), 0.5) == line(f"T:{text}".encode())
    stamp = drive(ULLAGE, Scripted(line(f"T:{text}".encode()))).timestamp(form)
    assert stamp.day == (date(2013, 12, 25) if form & 2 else None)
    assert stamp.time_of_day == (time(20, 19, 18, 500000 * (form >> 7)) if form & 1 else None)


@pytest.mark.parametrize(
    ("keys", "phrase", "reply"),
    [
        ({"off": Flags.METRIC | Flags.ALTERNATE_UNIT}, b"z=00030000", line(b"a:14.729PSI")),
        ({"on": Flags.METRIC, "off": Flags.ALTERNATE_UNIT}, b"z=00030001", line(b"a:1015.5mB")),
        ({"on": Flags.ALTERNATE_UNIT, "off": Flags.METRIC}, b"z=00030002", line(b"a:14.729PSI")),
        ({"on": Flags.METRIC | Flags.ALTERNATE_UNIT}, b"z=00030003", line(b"a:1015.5mB")),
        ({"on": Flags.UNITS}, b"z=00100010", line(b"a:1015.5mB")),
        ({"off": Flags.COUNTS}, b"z=00200000", line(b"a:1015.5mB")),
        ({"on": Flags.NAMES}, b"z=00400040", line(b"a:1015.5mB")),
        ({"off": Flags.ECHO}, b"z=00800000", line(b"a:1015.5mB")),
        ({"off": Flags.UNITS}, b"z=00100000", line(b"a:1015.5")),
        ({"on": Flags.COUNTS}, b"z=00200020", line(b"a:1015.5mB,1016")),
        ({"off": Flags.NAMES}, b"z=00400000", line(b"1015.5mB")),
        ({"on": Flags.ECHO}, b"z=00800080", line(b"a?") + b"a:1015.5mB\r\n"),
    ],
)
def test_flags(keys, phrase, reply):
    scripted = Scripted(line(b"S:156,0"), line(b"S:156,0;S:156,0"))
    drive(ULLAGE, scripted).write_flags(**keys)
    assert scripted.requests[0].startswith(b"\r" + phrase + b";")
    device = emulator(ULLAGE)
    assert (say(device, line(phrase)), say(device, line(b"a?"))) == (b"", reply)


@pytest.mark.parametrize(("reply", "day"), [(b"23;", 23), (b"13-05-30;", date(2013, 5, 30))])
def test_the_date_as_the_command_table_shows_it(reply, day):
    assert drive(ULLAGE, Scripted(line(reply[:-1] + b";S:156,0"))).day() == day
    assert find_line(line(reply)).message.fields == [("", reply[:-1].decode())]


def test_the_command_tables_examples():
    device = emulator(ULLAGE)
    assert say(device, line(b"D=13, 5, 30;p=1;D;p")) == line(b"D:13-05-30;p:01")
    assert say(device, line(b"l")).startswith(b"l:Ullage Sensor 1.1.44")
    assert say(device, line(b"m")).startswith(b"a:1015.5mB;")
    assert say(device, line(b"r")) + say(device, line(b"D;p"), 1.0) == line(b"D:0;p:00")


def test_a_checksum_is_optional_only_with_echo():
    assert say(emulator(LASER), b"s?\r") == say(emulator(LASER), b"s?*00\r") == b""
    assert say(emulator(LASER, echo=True), b"s?\r") == b"s?\rs:156\r\n"


@pytest.mark.parametrize("reply", [b"s:156,d:+0.0mB", b"s=156;d=+0.0mB", b"156;+0.0mB;"])
def test_other_readings_of_the_guide(reply):
    assert drive(LASER, Scripted(line(reply))).ask("s?", "d?") == ["156", "+0.0mB"]


def test_a_sensor_that_wants_question_marks_and_keeps_its_sequence_apart():
    device = Scripted(line(b"s:0"), line(b"s:0;s:0"), line(b"S:156"), None, None, None, line(b"p:2"))
    ullage = drive(ULLAGE, device)
    assert (ullage.identify()["serial"], ullage.pump_phase()) == ("156", 2)


def test_a_late_reply_of_the_previous_sensor_never_names_this_one():
    device = Scripted([(0.001, line(b"s:155")), (0.05, line(b"s:156"))], line(b"s:156;s:156"))
    assert drive(LASER, device).identify()["serial"] == "156"


def test_units():
    assert (Reading(32.5, "in").to("mm"), Reading(212, "F").to("C")) == (825.5, 100)
    assert Reading(14.696, "PSI").to("kPa") == pytest.approx(101.325, abs=0.001)
    with pytest.raises(ProtocolError):
        Reading(32.5, "").to("mm")
    with pytest.raises(InvalidValueError):
        Reading(32.5, "in").to("furlong")


@given(st.integers(0, 255), st.dates(date(2000, 1, 1), date(2099, 12, 31)) | st.integers(0, 999), st.times())
def test_time_round_trip(bits, day, moment):
    form = TimeFormat(bits)
    text = format_timestamp(Timestamp(day, moment), form)
    assert format_timestamp(parse_timestamp(text, form), form).lstrip("0") == text.lstrip("0")


@given(st.binary(max_size=30) | st.text("aTDzpig0159:;,.*=?~-\r", max_size=30).map(str.encode))
def test_any_bytes_split_anywhere(data):
    for end in range(len(data) + 1):
        if found := find_line(data[:end]):
            assert str(found.message) and found.end <= end
            for _, value in found.message.fields:
                with suppress(ProtocolError):
                    parse_reading(value)
                with suppress(ProtocolError):
                    parse_timestamp(value, TimeFormat(end * 7 % 256))
    assert isinstance(say(emulator(ULLAGE, echo=True), data + b"\r"), bytes)


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (sealed(b"a?") + b"\r", "echo"),
        (b"a0:32.500in*00\r\n", "bad checksum"),
        (b"a0:32.500in\r\n", "bad checksum"),
        (line(b"t:85.2F"), "another request"),
        (b"a0:3.3", "no whole frame"),
    ],
)
def test_bad_replies_are_named(reply, words):
    laser = drive(LASER, Scripted(line(b"s:156"), *[reply] * 3))
    laser.ask("s?")
    with pytest.raises(ReplyError, match=words):
        laser.distance()


def test_a_late_reply_is_not_the_next_one():
    old = line(b"a0:1.000in")
    laser = drive(LASER, Scripted(old, [(0.001, old), (0.1, line(b"a0:2.000in;s:156"))]))
    assert [laser.distance().value, laser.distance().value] == [1, 2]


def test_one_of_two_sensors_on_a_line():
    sensors = emulator(LASER), emulator(LASER, serial=157, distance_mm=254)
    assert drive(LASER, *sensors, serial=157).distance() == Reading(10, "in")


def test_make_readable_changes_only_what_it_must():
    device = emulator(LASER, echo=True)
    device.flags, device.time_format = Flags.ECHO | Flags.METRIC, TimeFormat(0x02)
    laser = drive(LASER, device)
    laser.make_readable()
    assert (device.flags, device.time_format, laser.distance().unit) == (Flags.METRIC | Flags.UNITS, 7, "m")


def test_a_clock_that_ignores_the_time():
    device = emulator(LASER)
    device.clock_settable = False
    with pytest.raises(ReadBackError):
        drive(LASER, device).set_time(time(12))


def test_a_lost_reply_does_not_restart_the_pump():
    device = emulator(ULLAGE)
    samples = drive(ULLAGE, device, faults=["drop@1"]).run_pump_cycle()
    assert (device.pump_cycles, min(each.difference.value for each in samples)) == (1, -25)


def test_a_short_cycle_that_lost_replies_hid_is_run_again():
    device = emulator(ULLAGE, pump_seconds=0.6)
    drive(ULLAGE, device, faults=["drop@3"]).run_pump_cycle()
    assert device.pump_cycles == 2


def test_a_pump_that_stays_in_phase_0_fails_at_its_first_start():
    device = emulator(ULLAGE)
    device.pump_starts = False
    with pytest.raises(UnitError, match="never left 0"):
        drive(ULLAGE, device).run_pump_cycle()
    assert device.pump_cycles == 1


@pytest.mark.parametrize("kind", [LASER, ULLAGE], ids=["laser", "ullage"])
def test_the_flags_are_told_from_a_reading_and_left_as_they_were(kind):
    for flags in (Flags(high << 4 | metric) for high in range(16) for metric in (0, 1)):
        device = emulator(kind)
        device.flags = flags
        assert drive(kind, device).flags() == flags == device.flags


def test_a_reset_loses_the_replies_before_it_and_the_sentences_after():
    device = emulator(ULLAGE)
    link = connect(device)
    link.send(line(b"l;l;l") + line(b"r") + line(b"b?"), "three at once")
    assert link.drain(0.5) == b""
    link.send(line(b"l;l;l"), "a long reply")
    link.send(line(b"r"), "a reset while it is being sent")
    assert link.drain(0.5) == b"l"


def test_a_stalled_pump_is_stopped():
    device = emulator(ULLAGE, pump_seconds=100)
    with pytest.raises(UnitError, match="still in phase 1"):
        drive(ULLAGE, device, pump_timeout=2).run_pump_cycle()
    assert device.pump_started is None


def test_a_pump_that_a_killed_run_left_on_is_stopped():
    device = emulator(ULLAGE, pump_seconds=100)
    sensor = drive(ULLAGE, device)
    device.pump_started, sensor.state_unknown = 0.0, True
    sensor.make_safe()
    assert device.pump_started is None


def test_a_pump_that_ignores_the_stop_is_reported_once():
    device = emulator(ULLAGE, pump_seconds=100)
    assign = device._assign
    device._assign = lambda letter, value: value == "0" or assign(letter, value)
    sensor = drive(ULLAGE, device, pump_timeout=1)
    with pytest.raises(UnitError, match="may still be running"):
        sensor.run_pump_cycle()
    sensor.make_safe()  # a second report would turn the unit's failure into the station's error


@pytest.mark.parametrize(("error", "intact"), [(0, True), (-0x20, True), (1, False), (0x20, False)])
def test_a_replys_checksum_may_count_its_spaces(error, intact):
    body = b"f:No Fault;S:156,0*"
    assert find_line(b"%s%02X\r" % (body, sum(body) + error & 0xFF)).message.intact is intact


@pytest.mark.parametrize("stray", [b"", b"\x00\xff", b" ", b"x"])
def test_a_first_field_whose_bytes_sum_to_zero_is_not_taken_for_noise(stray):
    assert find_line(stray + line(b"s:156")).message.body == "s:156"
    assert find_line(stray + line(b"S:8;S:8")).message.body == "S:8;S:8"


def test_a_pulled_cable_is_the_stations_fault():
    with pytest.raises(PortError):
        drive(ULLAGE, emulator(ULLAGE), faults=["unplug@2"]).run_pump_cycle()


def passes(kind, faults, seed):
    """Whether the plan's calls succeed. A wrong value fails the test."""
    device = emulator(kind, **({"pump_seconds": 0.3} if kind is ULLAGE else {}))
    sensor = drive(kind, device, faults=faults, seed=seed)
    try:
        sensor.make_readable()
        assert sensor.identify()["serial"] == "156"
        if kind is LASER:
            assert (sensor.distance(), sensor.temperature()) == (Reading(32.5, "in"), Reading(85.2, "F"))
        else:
            assert {each.ambient for each in sensor.run_pump_cycle()} == {Reading(1015.5, "mB")}
            assert sensor.fault() is None
        sensor.set_time()
        return sensor.clock_runs()
    except UnitError:
        return False


@pytest.mark.parametrize("kind", [LASER, ULLAGE], ids=["laser", "ullage"])
def test_line_faults(kind):
    assert sum(passes(kind, ["drop=0.005", "corrupt=0.005"], seed) for seed in range(200)) >= 198
    assert all(passes(kind, [fault], 0) for fault in ("split", "double", "echo", "noise=0.5", "late@3"))
    faults = [f"{each}=0.1" for each in ("drop", "corrupt", "late", "double", "noise", "split", "echo")]
    assert sum(passes(kind, faults, seed) for seed in range(60)) > 20
