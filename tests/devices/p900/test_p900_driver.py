"""Parameters, reports and addressing."""

import struct

import pytest

from pytest_devices import (
    InvalidValueError,
    NoReplyError,
    PortError,
    ProtocolError,
    ReadBackError,
    RefusedError,
)
from pytest_devices.devices.p900 import PARAMETERS, ParameterError
from tests.devices.p900.p900_support import (
    PASSWORD,
    conversation,
    driver,
    emulator,
    frame,
    listening_trace,
    logged_in,
    payloads,
    scripted,
)

HOP_PATTERN = "08 06 00  00 0100 03 0200 6400 fa00 00c50d00  0500 2a00 0900"


@pytest.mark.parametrize(
    ("key", "number"), [("S108", 3), (" s108 ", 3), ("Output Power", 3), ("AT&K", 12), ("S158", 41), (29, 29)]
)
def test_keys(key, number):
    modem, _ = conversation(f"00 {number:02x} 14")
    assert modem.read(key) == 20


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("S108", 31, "from 20 to 30"),
        ("S108", 25.0, "whole number"),
        ("S102", True, "whole number"),
        ("S158", 4, "one of 0, 1, 2, 3, 5"),
        ("S104", 0, "from 1 to 4294967295"),
        ("S112", 65536, "from 1 to 256"),
        ("temperature", 3, "read-only"),
        ("statistics", 0, "clear_statistics"),
        ("user_string", "x" * 33, "up to 32 ASCII"),
        ("S140", "12:34", "not a MAC address"),
        ("AT&F", 4, "pmp_master"),
        ("S214", 1, "two settings"),
        ("netwrk_id", 1, "Did you mean 'network_id'"),
        (200, 1, "no parameter 200"),
        ("S109", 1, "given twice"),
    ],
)
def test_a_bad_value_stops_the_whole_write(key, value, message):
    modem, script = scripted()
    with pytest.raises(InvalidValueError, match=message):
        modem.write_many({"hop_time": 9, key: value})
    assert script.requests == []


def test_every_parameter_is_read_and_every_setting_written_in_packets_that_fit():
    modem, device = logged_in()
    assert len(modem.read_many(each.name for each in PARAMETERS)) == 103
    texts = {"text": "x" * 32, "address": "01:02:03:04:05:06"}
    values = {
        each.name: texts.get(each.kind) or (each.allowed or [256**each.size - 2])[-1]
        for each in PARAMETERS
        if each.access != "read_only" and each.size
    }
    modem.write_many(values)
    assert device.local.memory.proxy["destination_address"] == bytes([6, 5, 4, 3, 2, 1])
    assert device.local.memory.proxy["network_id"] == b"\xff" * 4
    assert modem.read_many(values) == values


def test_a_read_too_large_for_one_reply_is_split():
    trace = listening_trace()
    modem = driver(emulator(), trace=trace)
    modem.login(PASSWORD)
    trace.entries.clear()
    fixed = [each.id for each in PARAMETERS if each.size and each.kind != "address"]
    assert list(modem.read_many([*fixed, 97, 98])) == [*fixed, 97, 98]
    replies = [len(bytes.fromhex(each["hex"])) - 12 for each in trace.entries if each["kind"] == "rx"]
    assert len(replies) == 4
    assert 240 < max(replies) <= 244


def test_write_errors_name_each_parameter():
    modem, _ = conversation(("04 03 02 04 01", 8))
    with pytest.raises(ParameterError) as refused:
        modem.write_many({"S108": 30, "S112": 200, "S109": 9, "S113": 1})
    assert refused.value.errors == {
        "output_power": "out of range or read-only",
        "hop_time": "unknown to the modem",
        "packet_retransmissions": "not written, as the modem stopped at hop_time",
    }


def test_a_write_that_does_not_stick():
    modem, device = logged_in()
    device.local.memory.ignores_writes = True
    with pytest.raises(ReadBackError, match="output_power is 30, not 21"):
        modem.write("S108", 21)


def test_a_save_that_does_not_stick():
    modem, device = logged_in()
    device.local.write_protected = True
    with pytest.raises(ReadBackError, match="output_power is 30, not 21"):
        modem.apply_profile({"S108": 21})


def test_factory_defaults_go_before_the_other_settings():
    modem, device = logged_in()
    modem.apply_profile({"S105": 77, "factory_defaults": "PP Master"})
    assert modem.read_many(["S105", "S133", "S101"]) == {"S105": 77, "S133": 1, "S101": 0}
    assert device.local.memory.working["unit_address"] == bytes([77, 0])


@pytest.mark.parametrize(
    ("own", "held"), [("cd ab 78 56 34 12", "06 05 04 03 02 01"), ("12 34 56 78 ab cd", "01 02 03 04 05 06")]
)
def test_addresses_follow_the_byte_order_of_the_modems_own(own, held):
    modem, script = conversation(f"00 4f {own}", "04", f"00 4f {own}", f"00 10 {held}")
    modem.write("S140", "01-02-03-04-05-06")
    assert payloads(script)[1] == f"04 10 {held}"


@pytest.mark.parametrize("reply", ["00 03 1e", "00 03 1e 00 08 00 01", "00 03 1e 08 00", "00 03 1e 09 00"])
def test_a_read_that_does_not_fit_the_request_gives_no_value(reply):
    modem, _ = conversation(reply)
    with pytest.raises(ProtocolError, match="bad reply to a read"):
        modem.read_many([3, 8])


def test_structures_may_grow():
    modem, _ = conversation(
        "00 61" + struct.pack("<27I", *range(100, 127)).hex(),
        "00 62" + bytes(range(15)).hex(),
        HOP_PATTERN + "ffff",
    )
    statistics, memory, hops = modem.read("statistics"), modem.read("memory_usage"), modem.hop_pattern()
    assert (statistics.payload_kbytes_received, statistics.crc_errors) == (100, 109)
    assert statistics.channel_access_count == 124
    assert (memory.user, memory.mesh_transmit, memory.down_transmit) == (1, tuple(range(2, 10)), 12)
    assert (hops.test_channel, hops.min_channel, hops.max_channel, hops.channels) == (1, 2, 100, (5, 42, 9))
    assert (hops.channel_spacing_khz, hops.start_frequency_khz) == (250, 902_400)


@pytest.mark.parametrize("head", ["00", "00 00", "00 03 00", ""])
def test_levels_with_or_without_echoed_arguments(head):
    modem, script = conversation(HOP_PATTERN, f"08 05 {head} 00 9c 64")
    assert modem.noise("slave", "min") == [0, -100, -100]
    assert payloads(script) == ["08 06", "08 05 00 03"]


def test_clearing_levels():
    modem, script = conversation("08 05 00", "08 05 03 01 00", ("08 05 0c", 8))
    modem.clear_noise("master", "max")
    modem.clear_rssi("slave")
    with pytest.raises(RefusedError, match="code 12"):
        modem.clear_noise("slave")
    assert payloads(script) == ["08 05 01 04", "08 05 03 01", "08 05 01 01"]


def test_remotes_are_reached_only_on_their_network():
    modem, device = logged_in()
    assert modem.discover() == ["12:34:56:78:AB:01", "12:34:56:78:AB:02"]
    modem.broadcast({"S108": 22})
    remote = modem.remote("12345678ab02")
    assert remote.read("S108") == modem.read("S108") == 22
    remote.apply_profile({"S105": 9})
    assert [each.memory.saved["unit_address"][0] for each in (device.local, *device.remotes)] == [2, 2, 9]
    modem.apply_profile({"S104": 5})
    assert modem.discover() == []
    assert device.gap_violations == 0


def test_identify_needs_no_login_and_sends_none():
    device = emulator()
    assert driver(device).identify() == {"serial": "12:34:56:78:AB:CD"}
    assert device.logins == 0


@pytest.mark.parametrize("fault", ["split", "double", "noise", "echo", "late@3", "drop@3", "corrupt@3"])
def test_line_faults_leave_the_values_right(fault):
    modem, _ = logged_in(fault)
    assert [modem.read(key) for key in ("S108", "S112", "S102")] == [30, 256, 7]


def test_a_declared_echo_is_dropped():
    modem = driver(emulator(), "echo", echo=True)
    modem.login(PASSWORD)
    assert modem.read("S108") == 30


def test_a_late_reply_is_never_taken_for_the_next():
    modem, _ = scripted(None, frame("00 03 14") + frame("00 03 1e", magic=0x124))
    assert modem.read(3) == 30


def test_frames_of_the_previous_unit_are_drained():
    modem, _ = scripted(
        [(0.001, frame("00 03 1e")), (0.005, frame("00 03 14", magic=0x124))], frame("00 03 1d", magic=0x124)
    )
    assert [modem.read(3), modem.read(3)] == [30, 29]


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (frame("04"), "answers another command"),
        (frame("00 03 1e", magic=9), "belongs to another request"),
        (frame("00 03 1e", address="11" * 6), "another modem, 11:11"),
        (frame("00 03", control=2), "an echo"),
        (frame("00 03 1e")[:-3], "cut short: 0C 12"),
        ([(0.3 * index, b"\x40") for index in range(40)], "cut short"),
    ],
)
def test_wrong_replies_are_named_within_one_deadline(reply, message):
    modem, _ = scripted(reply)
    with pytest.raises(ProtocolError, match=message):
        modem.remote("12:34:56:78:AB:CD").request(b"\x00\x03")
    assert modem.link.clock.now() < 1.1


def test_silence_and_a_pulled_cable():
    with pytest.raises(NoReplyError, match="no reply to read output_power"):
        scripted()[0].read(3)
    with pytest.raises(PortError, match="was lost"):
        logged_in("unplug@3")[0].read(3)


@pytest.mark.parametrize(
    ("gap_after_reply", "delay", "seconds"),
    [
        (None, 0.02, 0.0225),
        (None, 0.05, 0.0525),
        (None, 0.001, 0.0235),
        (None, 0.012, 0.0345),
        (True, 0.02, 0.0425),
        (False, 0.02, 0.0225),
        (False, 0.001, 0.0222),
    ],
)
def test_the_gap_is_waited_for_once(gap_after_reply, delay, seconds):
    replies = ([(delay, frame("00 03 1e", magic=0x123 + index))] for index in range(2))
    modem, _ = scripted(*replies, gap_after_reply=gap_after_reply)
    modem.read(3)
    started = modem.link.clock.now()
    modem.read(3)
    assert modem.link.clock.now() - started == pytest.approx(seconds, abs=0.0002)


@pytest.mark.parametrize(("first", "waits"), [(0.001, True), (0.015, False)])
def test_a_late_reply_proves_no_gap_from_a_modem_that_has_answered_at_once(first, waits):
    delays = (first, 0.04, 0.001)  # the second request was held up on its way
    modem, _ = scripted(
        *([(each, frame("00 03 1e", magic=0x123 + index))] for index, each in enumerate(delays))
    )
    modem.read(3)
    modem.read(3)
    started = modem.link.clock.now()
    modem.read(3)
    assert (modem.link.clock.now() - started > 0.02) == waits


def test_a_profile_is_not_refused_for_a_size_that_the_modem_came_with():
    modem, _ = logged_in()
    assert not modem.request(bytes.fromhex("04 06 00 00")).error
    modem.apply_profile({"S112": 100})
    assert modem.read_many(["S111", "S112"]) == {"S111": 0, "S112": 100}


def test_a_profile_with_one_packet_size_is_checked_against_the_modems_other():
    modem, device = logged_in()
    modem.apply_profile({"S111": 50, "S112": 100})
    for profile in ({"S111": 101, "S108": 21}, {"S112": 49, "S108": 21}):
        with pytest.raises(InvalidValueError, match="above packet_size_max"):
            modem.apply_profile(profile)
    assert device.local.memory.proxy == device.local.memory.saved
    modem.apply_profile({"factory_defaults": "pp_slave", "S111": 101})
