"""The emulated console on a bench."""

import contextlib

import pytest

from pytest_devices import ConfigError, PortError, UnitError, open_device
from pytest_devices.devices.console.faults import FAULTS, STORAGE_FAULTS

REPLIES = {
    "adc": "3.305",
    "set serial {serial}": "",
    "get serial": "{serial}",
    "selftest": {"output": ["ram ok", "flash ok"], "seconds": 2},
}
BOARD = {"prompt": "# ", "banner": "Board 1"}


def emulated(shell="posix", emulator=None, **keys):
    table = {"shell": shell, "replies": REPLIES, **(emulator or {})}
    return open_device("console", "emulated", **{**BOARD, **keys}, emulator=table)


def is_good(board):
    board.wait_for_boot()
    board.run("set serial 1042")
    seen = [board.run(command).output for command in ("selftest", "adc")]
    board.send("reboot")
    board.wait_for_boot()
    return [*seen, board.run("get serial").output] == ["ram ok\nflash ok", "3.305", "1042"]


@pytest.mark.parametrize("shell", ["posix", "u-boot", "plain"])
@pytest.mark.parametrize("faults", [[], ["split"]])
def test_a_good_unit(shell, faults):
    with emulated(shell, faults=faults) as board:
        assert is_good(board)
        assert board.identify() == {"shell": shell}
        assert board.run("nonesuch", check=False).code == {"posix": 127, "u-boot": 1, "plain": None}[shell]


@pytest.mark.parametrize("shell", ["posix", "u-boot", "plain"])
@pytest.mark.parametrize("fault", [each.name for each in FAULTS + STORAGE_FAULTS])
def test_no_defect_passes_or_is_blamed_on_the_station(shell, fault):
    passed = False
    with contextlib.suppress(UnitError), emulated(shell, faults=[fault]) as board:
        passed = is_good(board)
    assert not passed


@pytest.mark.parametrize("fault", ["corrupt", "drop", "noise", "double", "late", "power_cut"])
def test_a_bad_line_never_hides_an_exit_code(fault):
    for exchange in range(1, 5):
        replies = {"replies": {"test": {"code": 1}}}
        with (
            contextlib.suppress(UnitError),
            emulated(emulator=replies, faults=[f"{fault}@{exchange}"]) as board,
        ):
            board.wait_for_boot()
            board.run("test")
            pytest.fail(f"passed with {fault}@{exchange}")


def test_a_pulled_cable_is_the_stations():
    with emulated(faults=["unplug@2"]) as board, pytest.raises(PortError):
        is_good(board)


def test_u_boot_then_a_login(monkeypatch):
    monkeypatch.setenv("BOARD_PASSWORD", "open-sesame")
    keys = {"prompt": ["=> ", r"root@\w+:~# "], "username": "root", "password_variable": "BOARD_PASSWORD"}
    with emulated(emulator={"autoboot": 2, "prompt": "root@b:~# "}, **keys) as board:
        board.stop_autoboot()
        assert board.run("nonesuch", check=False).code == 1
        board.send("boot")
        board.wait_for_boot()
        assert board.run("nonesuch", check=False).code == 127
        assert board.run("echo " + "it\\'s " * 100).output == " ".join(["it's"] * 100)


def test_making_safe_stops_a_command_and_runs_the_stations_own(tmp_path):
    def interrupt(seconds):
        vars(board.link.clock).pop("sleep")
        raise KeyboardInterrupt

    trace = tmp_path / "trace.jsonl"
    with pytest.raises(KeyboardInterrupt), emulated(make_safe="heater off", trace=trace) as board:
        board.wait_for_boot()
        board.link.clock.sleep(1)
        board.link.clock.sleep = interrupt
        board.run("selftest")
    text = trace.read_text()
    assert text.index('"selftest"') < text.index('"Ctrl-C"') < text.index('"heater off"')


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"prompt": " "}, "prompt"),
        ({"prompt": []}, "prompt"),
        ({"fail_on": "("}, "not a regular expression"),
        ({"fail_on": ["a|"]}, "matches an empty line"),
        ({"password_variable": "X"}, "Add username"),
        ({"password": "x"}, "password_"),
    ],
)
def test_a_bad_key(keys, words):
    with pytest.raises(ConfigError, match=words), emulated(**keys):
        pass
