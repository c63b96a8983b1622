import contextlib

import pytest

from pytest_devices import (
    ConfigError,
    InvalidValueError,
    NoReplyError,
    PortError,
    ProtocolError,
    ReplyError,
    Secret,
    UnitError,
    open_device,
)
from pytest_devices.devices.serial import DEVICE
from tests.devices.generic.generic_support import bench_of, defects, emulated, scripted
from tests.support import needs_pty, on_pty

BOARD = {"replies": {"A?": "3.305", "B?": "12.05", "INFO": ["one", "two"]}, "banner": ["boot", "fw 2.1"]}


@pytest.mark.parametrize("end", [b"\r\n", b"\n", b"\r"])
def test_a_query_sends_its_line_end_and_reads_any(end):
    board, sent = scripted("serial", end + b"3.305" + end, "25 °C".encode() + end)
    assert (board.number("V?"), board.query("T?")) == (3.305, "25 °C")
    assert sent == [b"V?\r\n", b"T?\r\n"]


@pytest.mark.parametrize("rest_at", [0.5, 1.5, 30])
def test_a_stalled_number_is_whole_or_refused_and_its_rest_answers_nothing(rest_at):
    stalled = [(0.01, b"3.3"), (rest_at, b"05\r\n")]
    board, _ = scripted("serial", stalled, [(31, b"12.05\r\n")])
    if rest_at < 1:
        assert board.number("A?") == 3.305
        return
    with pytest.raises(ProtocolError, match="the line never ended: 33 2E 33"):
        board.number("A?")
    assert board.number("B?", timeout=60) == 12.05


def test_dripping_bytes_do_not_move_the_deadline():
    board, _ = scripted("serial", [(0.3 * count, b"1") for count in range(100)])
    with pytest.raises(ProtocolError):
        board.query("A?")
    assert board.link.clock.now() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("timeout", [0.1, 1])
def test_a_late_reply_is_waited_out(timeout):
    board = emulated("serial", timeout=timeout, faults=["late@1"], emulator={"replies": BOARD["replies"]})
    with pytest.raises(NoReplyError):
        board.query("A?")
    assert board.query("B?") == "12.05"


def test_a_late_reply_does_not_satisfy_the_next_expect():
    board, _ = scripted("serial", [(1.5, b"PASS\r\n")], b"FAIL\r\n")
    for command in ("test 1", "test 2"):
        board.send(command)
        with pytest.raises(ReplyError):
            board.expect("PASS")


def test_a_reply_held_until_the_next_request_is_not_its_answer():
    board, _ = scripted("serial", None, [(0.001, b"3.305\r\n"), (0.2, b"12.05\r\n")], b"7\r\n")
    with pytest.raises(NoReplyError):
        board.query("A?")
    with pytest.raises(ProtocolError, match="two replies came"):
        board.query("B?")
    assert board.query("C?") == "7"


def test_the_rest_of_a_reply_that_is_still_on_its_way_is_drained():
    board, _ = scripted("serial", [(0.001, b"one\r\n"), (0.016, b"two\r\n")], b"3.305\r\n")
    assert (board.query("INFO"), board.query("A?")) == ("one", "3.305")


@pytest.mark.parametrize("keys", [{"faults": ["split"]}, {"faults": ["double"]}, {"echo": True}])
@pytest.mark.parametrize("prompt", ["", "> "])
def test_pieces_copies_and_echoes_do_no_harm(keys, prompt):
    board = emulated("serial", emulator=BOARD, prompt=prompt, **keys)
    assert [board.query(each) for each in ("A?", "B?", "INFO", "A?")] == ["3.305", "12.05", "one", "3.305"]


def test_a_lone_echo_is_no_reply():
    with pytest.raises(NoReplyError):
        emulated("serial", echo=True).query("OK")


def test_a_bad_line_never_gives_another_requests_answer():
    faults = ["drop=0.1", "late=0.1", "double=0.1", "split=0.3"]
    replies = {f"N{count}?": f"{count}.25" for count in range(300)}
    board = emulated("serial", timeout=0.3, faults=faults, emulator={"replies": replies})
    answers = {}
    for request in replies:
        with contextlib.suppress(ReplyError):
            answers[request] = board.query(request)
    assert answers.items() <= replies.items()
    assert 200 < len(answers) < 300


@pytest.mark.parametrize("reply", [b"\x003.3\r\n", b"\xff3.3\r\n", b"ERROR\r\n", b"nan\r\n", b"1e999\r\n"])
def test_what_is_not_a_number_fails_the_unit(reply):
    with pytest.raises(ProtocolError):
        scripted("serial", reply)[0].number("A?")


def test_expect_skips_to_a_whole_line_or_the_prompt():
    board = emulated("serial", emulator=BOARD, prompt="# ")
    assert board.expect(r"fw (\S+)")[1] == "2.1"
    assert board.expect("#")[0] == "#"
    board.send("INFO")
    with pytest.raises(ProtocolError, match="does not match 'three'"):
        board.expect("three")


def test_a_stream_joined_midway_loses_its_first_line():
    scale, _ = scripted("serial", b"05\r\n3.305\r\n", streaming=True)
    scale.write(b"\x05")
    assert scale.read_line() == "3.305"


def test_bytes_go_and_come_as_they_are():
    board, sent = scripted("serial", b"\x00\r\n\xff")
    board.write(b"\xa0\x01")
    assert (board.read(4), sent) == (b"\x00\r\n\xff", [b"\xa0\x01"])


def test_a_secret_and_its_echo_stay_out_of_the_trace():
    bench, trace = bench_of("serial", faults=["echo"], emulator={"otherwise": "welcome"})
    bench.driver("it").send(Secret("hunter22"))
    bench.driver("it").expect("welcome")
    assert "hunter22" not in str(trace)
    assert b"hunter22".hex(" ") not in str(trace)


def test_a_pulled_cable_blames_the_station():
    with pytest.raises(PortError):
        emulated("serial", faults=["unplug"]).query("A?")


@pytest.mark.parametrize(
    "call",
    [lambda it: it.send("a\nb"), lambda it: it.expect("("), lambda it: it.read(0), lambda it: it.send("°")],
)
def test_a_bad_argument_sends_nothing(call):
    board, sent = scripted("serial", encoding="ascii")
    with pytest.raises(InvalidValueError):
        call(board)
    assert not sent


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"power_on": "ON"}, "go together"),
        ({"power_on": [256], "power_off": [0]}, "or bytes"),
        ({"power_on": "1", "power_off": "0", "power_signal": "dtr"}, "Remove one"),
        ({"power_signal": "dtr", "shared": True}, "DTR drops"),
        ({"encoding": "utf-16"}, "lines cannot be in"),
    ],
)
def test_bad_keys_are_explained(keys, problem):
    with pytest.raises(ConfigError, match=problem):
        emulated("serial", **keys)


@pytest.mark.parametrize("defect", [None, *defects("serial")])
def test_one_measurement_catches_every_defect(defect):
    board = emulated("serial", emulator=BOARD, faults=[defect] if defect else [])
    try:
        passed = 3.2 < board.number("A?") < 3.4
    except UnitError:
        passed = False
    assert passed == (defect is None)


@needs_pty
def test_on_a_pty():
    emulator = DEVICE.emulator(DEVICE.settings(), DEVICE.emulator_settings(**BOARD))
    with on_pty(emulator) as port, open_device("serial", port, identify="B?", quiet=0.2) as board:
        assert board.identify() == {"identity": "12.05"}
