"""The emulator, spoken to in literal bytes."""

import pytest

from pytest_devices.emulation.serial_wire import SerialWire
from pytest_devices.errors import ConfigError
from tests.devices.da07.da07_support import ACK, IDLE, NAK, SETTINGS, emulator, frame


def say(station, data, now=0.0):
    return b"".join(each.data or b"" for each in station.receive(data, now))


def wake(station):
    return b"".join(each.data for each in station.wake(station.wake_at()))


def refresh(station):
    frames = [say(station, b"~ABF\r")]
    while not frames[-1].startswith(b"~H"):
        frames.append(say(station, IDLE if frames[-1] == IDLE else ACK))
    return frames


def test_the_first_frame_and_its_resend():
    station = emulator(device_types=30)
    assert say(station, b"~ABF\r") == say(station, NAK) == b"~A000701100A1E1008F8\r"


@pytest.mark.parametrize("data", [b"~A00\r", b"~A\r", frame("6"), frame("C1F011")])
def test_a_bad_frame_gets_a_nak(data):
    assert say(emulator(), data) == NAK


def test_a_refresh_as_seen_on_a_real_station():
    frames = [each for each in refresh(emulator(variant="07C")) if each != IDLE]
    kinds = b"".join(each[1:2] for each in frames)
    assert kinds.startswith(b"A" * 46 + b"BBBBBCBBBBBBCCBBBBBBBBBBBBCB" + b"DEWEWD")
    assert kinds.endswith(b"M" * 16 + b"FFFFGGGGPH")
    assert b"\xb3" in frames[17]
    assert frames[45][-4:-3] == b"\t"
    assert [each.split(b"\t")[0] for each in frames[46:74]] == [
        frame(each).split(b"\t")[0] for each in SETTINGS
    ]
    assert b"~W" not in b"".join(refresh(emulator(variant="07B")))


def test_a_pause_ends_only_with_an_idle_frame():
    station = emulator(idle_every=2)
    first = say(station, b"~ABF\r")
    assert [say(station, ACK)[:4], say(station, ACK), say(station, ACK)] == [b"~A01", IDLE, b""]
    assert say(station, IDLE).startswith(b"~A02")
    assert say(station, b"~ABF\r") == first


def test_five_idle_frames_end_a_refresh():
    station = emulator()
    say(station, b"~ABF\r")
    assert [wake(station) for _ in range(5)] == [IDLE] * 5
    assert say(station, ACK, 6.0).startswith(b"~F")


def test_one_write_in_26_is_lost():
    station = emulator()
    assert [say(station, frame(f"B02{number}")) for number in range(1, 27)] == [ACK] * 25 + [b""]
    assert station.memory.settings["update_interval"] == 25
    assert wake(station) == IDLE


@pytest.mark.parametrize(
    ("command", "reported"),
    [
        ("B0260", b"(sec)\t3C00"),
        ("B023C00", b"(sec)\t0300"),  # the trap of section 3.1
        ("B07192.168.2.18", b"Local IP Address\tC0A80212"),
        ("B1C5", b"(ms)\t6400"),
        ("B0D9", b"Model Number\t0700"),
        ("C000217", b"~D000111"),
        ("D0001021.5", b"~E000100800000C03F"),
        ("E0F08AB", b"~M0F0000000000000000AB"),
        ("K65F5E100", b"00E1F565"),
        ("P01", b"000000A441010000A441"),
    ],
)
def test_commands_show_in_the_next_refresh(command, reported):
    station = emulator()
    assert say(station, frame(command)) == ACK
    assert reported in b"".join(refresh(station))


@pytest.mark.parametrize("command", ["N", "R1", "Y1", "Y0"])
def test_commands_without_an_acknowledgement(command):
    assert say(emulator(), frame(command)) == b""


def test_option_42_freezes_the_port():
    station = emulator()
    say(station, frame("O42"))
    assert (say(station, b"~ABF\r"), station.wake_at()) == (b"", None)


def test_a_capture_ends_after_25_silent_seconds():
    station = emulator(pods=1)
    say(station, frame("Y1"))
    assert wake(station).startswith(b"~Y1650300000002")
    while station.wake_at() <= 26:
        wake(station)
    assert wake(station) == IDLE


def test_passthrough_of_section_12():
    station = emulator(bus=[{"type": "modbus", "address": 0x11}])
    assert say(station, frame("M110300640002")) == b""
    assert wake(station).startswith(b"~J110304")
    say(station, frame("M120300640002"), 1.0)
    assert wake(station) == frame("J00")


@pytest.mark.parametrize(
    ("slave", "words"),
    [({"type": "da07"}, "not an emulated Modbus slave"), ({"type": "dtcp24m", "adress": 2}, "Did you mean")],
)
def test_a_bad_bus_table(slave, words):
    with pytest.raises(ConfigError, match=words):
        emulator(bus=[slave])


def test_a_reset_cuts_off_the_frame_that_is_leaving():
    wire = SerialWire([emulator()])
    wire.write(b"~ABF\r", 0.1)
    wire.write(b"~NCC\r", 0.11)
    assert wire.read(1.5) == b"~A0007011"
