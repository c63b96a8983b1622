"""The login never risks the lockout, and never shows the password."""

import json

import pytest

from pytest_devices import DevicesError, InvalidValueError, NoReplyError, Secret, StationError
from pytest_devices.devices.p900 import LoginError
from tests.devices.p900.p900_support import (
    PASSWORD,
    conversation,
    driver,
    emulator,
    frame,
    listening_trace,
    payloads,
    scripted,
)

DENIED = ("00", 0x10)
LOGIN = "0c 01 00 " + PASSWORD.encode().hex(" ") + " 00"


@pytest.mark.parametrize("reply", ["0c 01 00", "0c 01 00 00"])
def test_login_with_or_without_the_echoed_argument(reply):
    modem, script = conversation(DENIED, reply)
    modem.login(Secret(PASSWORD))
    assert payloads(script) == ["00 07", LOGIN]
    assert modem.identity == {"serial": "12:34:56:78:AB:CD"}


@pytest.mark.parametrize(
    ("reply", "message"),
    [(("0c 01 02", 8), "is wrong"), (("0c 01 00 02", 0), "is wrong"), (("0c 01 00 16", 0x18), "locked")],
)
def test_a_refused_password_is_the_stations_fault_and_is_sent_once(reply, message):
    modem, script = conversation(DENIED, reply)
    with pytest.raises(StationError, match=message):
        modem.login(PASSWORD)
    with pytest.raises(LoginError, match="not tried again"):
        modem.login(PASSWORD)
    assert payloads(script) == ["00 07", LOGIN]


def test_a_lost_reply_is_settled_by_a_read():
    modem, script = conversation(DENIED, None, "00 07 00")
    modem.login(PASSWORD)
    assert payloads(script) == ["00 07", LOGIN, "00 07"]

    modem, script = conversation(DENIED, None, DENIED)
    with pytest.raises(LoginError, match="not sent again"):
        modem.login(PASSWORD)
    assert payloads(script).count(LOGIN) == 1


def test_a_silent_port_never_gets_the_password():
    modem, script = scripted()
    with pytest.raises(NoReplyError, match="no reply within 15 s"):
        modem.login(PASSWORD)
    assert set(payloads(script)) == {"00 07"}


def test_a_modem_slower_than_the_probes_is_heard():
    modem, _ = scripted([(0.6, frame(*DENIED))], None, None, frame("0c 01 00", magic=0x126))
    modem.login(PASSWORD)
    assert modem.identity


@pytest.mark.parametrize("password", ["", "x" * 33, "pässword", "two\0parts", "pasted\n"])
def test_an_impossible_password_is_not_sent(password):
    modem, script = scripted()
    with pytest.raises(InvalidValueError, match="1 to 32 ASCII"):
        modem.login(password)
    assert script.requests == []


def test_no_part_of_the_password_shows_in_a_damaged_echo():
    request = frame(LOGIN, 2, 0x124, "00" * 6)
    for position in range(len(request)):
        damaged = bytearray(request)
        damaged[position] ^= 0x10
        trace = listening_trace()
        modem, _ = scripted(frame(*DENIED), bytes(damaged) + request, trace=trace)
        with pytest.raises(DevicesError) as failure:
            modem.login(PASSWORD)
        shown = (json.dumps(trace.entries) + str(failure.value)).lower()
        for part in (PASSWORD[:4], PASSWORD[-4:]):
            assert part not in shown
            assert part.encode().hex(" ") not in shown


def login_code(device, password, now):
    device.receive(frame("0c 01 00" + password.encode().hex() + "00", 2, address="00" * 6), now)
    (reply,) = device.wake(device.wake_at())
    return reply.data[-3]


def locked():
    device = emulator()
    assert [login_code(device, "wrong", now) for now in range(1, 6)] == [2, 2, 2, 2, 0x16]
    return device


def test_the_lockout_ends_after_ten_idle_minutes():
    device = locked()
    assert [login_code(device, PASSWORD, now) for now in (600, 1199, 1800)] == [0x16, 0x16, 0]


def test_a_power_cycle_renews_the_lockout_even_after_ten_minutes():
    device = locked()
    device.power_on(5000)
    assert [login_code(device, PASSWORD, now) for now in (5599, 6200)] == [0x16, 0]
    device.power_on(7000)
    assert login_code(device, PASSWORD, 7001) == 0


def test_the_emulator_takes_the_variable_unless_its_table_has_a_password(monkeypatch):
    monkeypatch.setenv("P900_PASSWORD", "from the environment")
    driver(emulator(password=None)).login("from the environment")
    with pytest.raises(LoginError):
        driver(emulator()).login("from the environment")
