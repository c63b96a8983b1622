import contextlib

import pytest

from pytest_devices import ConfigError, Frame, InvalidValueError, NoReplyError, PortError, UnitError
from pytest_devices.devices.can.protocol import parse_frame
from tests.devices.generic.generic_support import bench_of, defects, emulated, stop_the_next_wait

NODE = {
    "replies": {"600#01": "580#01 0C E9", "600#02": ["580#7F", "580#02 2A"], "18FF0001#R": "18FF0001#05"},
    "periodic": {"700#05": 0.1},
}


@pytest.mark.parametrize(
    ("text", "frame"),
    [
        ("123#DEADBEEF", Frame(0x123, b"\xde\xad\xbe\xef")),
        ("5a1#11.2233.44", Frame(0x5A1, b"\x11\x22\x33\x44")),
        ("5AA#", Frame(0x5AA)),
        ("00000123#R", Frame(0x123, remote=True, extended=True)),
    ],
)
def test_the_notation_of_frames(text, frame):
    assert parse_frame(text) == frame


@pytest.mark.parametrize("text", ["123", "12#00", "123#0", "800#00", "123#" + "00" * 9, 0x123])
def test_a_bad_frame_in_the_station_names_its_key(text):
    with pytest.raises(ConfigError, match=r"devices\.it\.power_on"):
        emulated("can", power_on=text, power_off="123#00")


@pytest.mark.parametrize("faults", [[], ["echo"], ["double"], ["noise"], ["corrupt"], ["split"]])
def test_a_request_gets_its_own_reply(faults):
    node = emulated("can", emulator=NODE, faults=faults)
    assert node.request(0x600, b"\x01", reply=0x580, starts=b"\x01") == Frame(0x580, b"\x01\x0c\xe9")
    assert node.request(0x600, b"\x02", reply=0x580, starts=b"\x02").data == b"\x02\x2a"
    assert node.request(0x18FF0001, reply=0x18FF0001, remote=True, extended=True).data == b"\x05"


def test_foreign_and_error_frames_are_counted():
    node = emulated(
        "can", emulator={"replies": {"600#": ["00000580#09", "581#09", "580#01"]}}, faults=["corrupt"]
    )
    assert node.request(0x600, reply=0x580).data == b"\x01"
    assert node.link.ignored == {"extended": 1, "foreign": 1, "error": 3}


def test_a_lone_echo_is_no_reply():
    with pytest.raises(NoReplyError):
        emulated("can", faults=["echo"]).request(0x600, b"\x01", reply=0x600)


def test_a_late_reply_is_never_the_next_answer():
    replies = {f"600#{count:02X}": f"580#{count:02X}" for count in range(100)}
    node = emulated("can", timeout=0.05, faults=["late=0.2", "drop=0.1"], emulator={"replies": replies})
    answers = {}
    for count in range(100):
        with contextlib.suppress(NoReplyError):
            answers[count] = node.request(0x600, bytes([count]), reply=0x580).data[0]
    assert list(answers) == list(answers.values())
    assert 50 < len(answers) < 100


def test_the_reply_to_a_request_that_was_stopped_is_not_the_next_answer():
    replies = {"600#01": "580#01", "600#02": "580#02"}
    node = emulated("can", timeout=3, faults=["late"], emulator={"replies": replies})
    with stop_the_next_wait(node.link):
        node.request(0x600, b"\x01", reply=0x580)
    assert node.request(0x600, b"\x02", reply=0x580, timeout=30).data == b"\x02"


def test_an_absent_node_does_not_hold_up_another():
    node = emulated("can", timeout=0.05, emulator=NODE)
    with pytest.raises(NoReplyError):
        node.request(0x601, reply=0x581)
    node.request(0x600, b"\x01", reply=0x580)
    assert node.link.clock.now() < 0.06


def test_collect_leaves_out_frames_that_were_queued():
    node = emulated("can", emulator=NODE)
    node.link.clock.sleep(5.05)
    assert node.collect(0x700, 1) == [Frame(0x700, b"\x05")] * 10


def test_a_dead_port_is_never_an_empty_collection():
    node = emulated("can", faults=["unplug"])
    for call in (lambda: node.send(1), lambda: node.collect(1, 1)):
        with pytest.raises(PortError):
            call()


@pytest.mark.parametrize(
    ("id", "data", "reply"), [(0x800, b"", 1), (1, bytes(9), 1), (1, 3, 1), (1, b"", 0x800)]
)
def test_a_bad_argument_sends_nothing(id, data, reply):
    bench, trace = bench_of("can")
    with pytest.raises(InvalidValueError):
        bench.driver("it").request(id, data, reply=reply)
    assert not trace


@pytest.mark.parametrize("defect", [None, *defects("can")])
def test_one_request_catches_every_defect(defect):
    node = emulated("can", emulator=NODE, faults=[defect] if defect else [])
    try:
        passed = node.request(0x600, b"\x01", reply=0x580).data == b"\x01\x0c\xe9"
    except UnitError:
        passed = False
    assert passed == (defect is None)
