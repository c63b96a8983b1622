"""What shells and instruments really send, in literal bytes."""

import pytest

from pytest_devices import NoReplyError, ProtocolError, RefusedError, open_device
from pytest_devices.devices.scpi import OverloadError
from pytest_devices.devices.serial import DEVICE
from pytest_devices.emulation.virtual_serial import connect
from tests.devices.generic.generic_support import scripted, stop_the_next_wait
from tests.ports.port_support import Far
from tests.support import Scripted, needs_pty

IDENTITY, NO_ERROR = b"ACME,PS1,#312345,1.0\n", b'+0,"No error"\n'


def shell(*replies):
    return DEVICE.driver(connect(Scripted(*replies), echo=True), DEVICE.settings(newline="\n", prompt="$ "))


@pytest.mark.parametrize(
    "reply",
    [
        b"cat vref\r\n3.305\r\n$ ",
        b"cat vref\r\n\x1b[?2004l\r3.305\r\n\x1b[?2004h\x1b]0;root@board: ~\x07$ ",
        b"cat vref\r\r\n\x1b[1;32m3.305\x1b(B\x1b[m\r\n\x1b[1;32m$\x1b[0m \x1b[6n",
        b"cat v \rref\x1b[K\n3.305\n$ ",
        [(0, b"cat vref \r"), (0.016, b"\x1b[A$ cat vre\x1b[Kf\r\n\x1b[?2004l\r3.305\r\n$ ")],
        b"cat vr\rref\r\n3.305\r\n$ ",
        [(0, b"cat vref\r"), (0.016, b"\n\x1b[?20"), (0.032, b"04l\r3.305\r\n$ ")],
    ],
)
def test_a_shells_echo_and_escape_codes_are_not_the_reply(reply):
    board = shell(reply, reply)
    assert (board.query("cat vref"), board.number("cat vref")) == ("3.305", 3.305)


def test_a_shells_echo_alone_is_no_reply():
    board = shell(b"cat vref\r\n\x1b[?2004l\r")
    with pytest.raises((NoReplyError, ProtocolError)):
        board.query("cat vref")


def meter(*replies, **keys):
    return scripted("scpi", IDENTITY, None, *replies, under_test=True, **keys)[0]


@pytest.mark.parametrize(
    ("reply", "data"),
    [
        (b"#216ram ok\nadc FAIL\n\n", b"ram ok\nadc FAIL\n"),
        (b"#216ram ok\nadc FAIL\n", b"ram ok\nadc FAIL\n"),
        ([(0, b"#2"), (0.02, b"16ram ok\n"), (0.5, b"adc FAIL\n"), (0.53, b"\r\n")], b"ram ok\nadc FAIL\n"),
        (b":CURVE #3256" + bytes(range(256)) + b"\n", bytes(range(256))),
        (b"C1:WF DAT2,#9000000003\r\n\0\n\n", b"\r\n\0"),
        (b"#179.9E+37\n", b"9.9E+37"),
        (b"#10\n", b""),
    ],
)
def test_a_block_is_read_by_its_count(reply, data):
    instrument = meter(reply, NO_ERROR, reply, NO_ERROR, b"1\n", NO_ERROR)
    assert instrument.block("CURV?") == data
    assert instrument.query("CURV?").encode("latin-1").endswith(data)
    assert instrument.number("*OPC?") == 1


def test_a_query_gives_every_block_and_field_and_takes_no_text_for_one():
    replies = ['1;#13a\nb,#12\n\n;"x,#15"', "slot #15", "#H1F"]
    instrument = meter(*(each for reply in replies for each in (reply.encode() + b"\n", NO_ERROR)))
    assert [instrument.query("ALL?") for _ in replies] == replies


@pytest.mark.parametrize(
    "reply", [b"#216ram ok\n", b"#12ok FAIL\n", b"#0ram ok\nadc FAIL\n", b"ok\n", b"#12ok,#14FAIL\n"]
)
def test_what_is_not_one_whole_block_is_refused(reply):
    with pytest.raises(ProtocolError):
        meter(reply, NO_ERROR).block("TEST?")


@pytest.mark.parametrize(
    ("query", "reply", "value"),
    [
        ("MEAS:CURR?", "0.6A", 0.6),
        ("MEAS:CURR?", "600 mA", 0.6),
        ("MEAS:CURR?", "600MA", 0.6),
        ("MEAS:RES?", "1.5MOHM", 1.5e6),
        ("MEAS:RES?", "1.5mOhm", 0.0015),
        ("READ?", "+1.2E-03VDC", 0.0012),
        ("READ?", "-3.1 dBm", -3.1),
        ("VOLT?", ":SOURCE:VOLTAGE:LEVEL 12.0", 12),
        ("V1?", "V1 12.00", 12),
        ("C1:PAVA? FREQ", "C1:PAVA FREQ,1.00E+03Hz", 1000),
        *(
            ("VOLT?", each, None)
            for each in ("ERROR 5", "CURR 0.6", "3.3 FAIL", "1.2.3V", "1,2", "5K", "DC 5")
        ),
        ("V1?", "V2 12.00", None),
    ],
)
def test_a_reading_may_have_a_header_and_a_unit(query, reply, value):
    instrument = meter(reply.encode() + b"\n", NO_ERROR)
    if value is None:
        with pytest.raises(ProtocolError, match="not a number"):
            instrument.number(query)
    else:
        assert instrument.number(query) == value


def test_amperes_are_no_voltage_and_a_header_hides_no_overload():
    with pytest.raises(ProtocolError, match="not a number of V"):
        meter(*[b"0.6A\n", NO_ERROR, IDENTITY, None] * 3).voltage()
    with pytest.raises(OverloadError):
        meter(b"MEAS:VOLT 9.9E37\n", NO_ERROR).voltage()


@pytest.mark.parametrize("reply", [b"+1.0E+00, 2,3mV", b"FETC 1V;FETC 2V,0.003", b"#2101,2,0.003\n"])
def test_a_list_of_readings(reply):
    assert meter(reply + b"\n", NO_ERROR).numbers("FETC?") == [1, 2, 0.003]


@pytest.mark.parametrize(
    ("reply", "error"),
    [
        (b"1,,3", ProtocolError),
        (b"1,nan", ProtocolError),
        (b"#10", ProtocolError),
        (b"1,9.9E37", OverloadError),
    ],
)
def test_a_list_with_a_hole_is_refused(reply, error):
    with pytest.raises(error):
        meter(reply + b"\n", NO_ERROR).numbers("FETC?")


@pytest.mark.parametrize("no_error", [b"0\n", b"+0\r\n", b':SYST:ERR 0,"No error"\n'])
def test_a_terse_error_queue(no_error):
    instrument = meter(
        b"0\n", no_error, b"0\n", no_error, None, b"-113\n" if len(no_error) < 5 else b"-113,Bad\n", no_error
    )
    assert (instrument.current(), instrument.current()) == (0, 0)
    with pytest.raises(RefusedError, match="-113"):
        instrument.write("BOGUS")


@pytest.mark.parametrize("kind", ["socket", pytest.param("pty", marks=needs_pty)])
def test_a_long_block_through_pyvisa(kind):
    pytest.importorskip("pyvisa_py")
    data = bytes(range(256)) * (400 if kind == "socket" else 20)
    replies = {b"*IDN?": IDENTITY, b"CURV?": b"#6%06d%s\n" % (len(data), data)}
    with Far(kind, replies.get) as far:
        port = f"ASRL{far.port}::INSTR" if kind == "pty" else f"TCPIP::127.0.0.1::{far.port[19:]}::SOCKET"
        with open_device("scpi", port, visa_library="@py", error_queue=False, timeout=30) as scope:
            assert scope.block("CURV?") == data


def test_the_reply_to_a_query_that_was_stopped_does_not_answer_the_next():
    device, _ = scripted("serial", [(0.5, b"5.0\n")], [(0.6, b"0.1\n")])
    with stop_the_next_wait(device.link):
        device.query("volts")
    assert device.query("amps") == "0.1"
