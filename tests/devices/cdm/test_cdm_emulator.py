"""The emulator alone, against literal bytes that the compiled firmware sent or that its listing gives."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pytest_devices.devices.cdm import Style
from pytest_devices.devices.cdm.emulator import CdmEmulator, Module
from pytest_devices.emulation.serial_wire import SerialWire
from tests.devices.cdm.cdm_support import answer, sealed


class Terminal:
    def __init__(self, *modules, **keys):
        self.device = CdmEmulator(modules[0] if modules else Module(), modules[1:], **keys)
        self.wire, self.now = SerialWire([self.device]), 0.0
        self.banner = self.wait(0.2)

    def wait(self, seconds):
        self.now += seconds
        return self.wire.read(self.now)

    def type(self, data, seconds=0.5):
        self.wire.write(data, self.now)
        return self.wait(seconds)

    def say(self, body, seconds=0.5):
        """What follows the echo."""
        return self.type(sealed(body) + b"\r", seconds).removeprefix(sealed(body) + b"\r")


def test_banner_echo_and_reply():
    terminal = Terminal()
    assert terminal.banner == b"\r\nControl/Data Virgin 0, 1.1.105 2014-10-19\r\n"
    assert terminal.type(b"S?*BC\r") == b"S?*BC\rCommand: S:_;S:_*3D\r\n"
    assert terminal.type(b"S?") + terminal.type(b"***\r") == b"S?***\rCommand: S:_;S:_*3D\r\n"


@pytest.mark.parametrize("data", [b"S?\r", b"S?*BD\r", b"S?**\r", b"xS?*BC\r"])
def test_unanswered(data):
    assert Terminal().type(data) == data


@pytest.mark.parametrize(
    ("request_", "reply"),
    [
        (b"S=123;S?", b"S:123;S:123"),
        (b"S=$;S?", b"S:3$;S:3$"),
        (b"S~_;v?;v2?;v7?", b"S:_;v:1010105;v:20141019;v:1.1.1052014-10-19"),
        (b"v1=010123;v~10123;v?", b"S:_;v:10123"),
        (b"H=Laser;h=3;I=Sensor1;H?;h?;I?", b"S:_;H:LLLLLLLLLLLLLLLL;h:03;I:SSSSSSSSSSSSSSSS"),
        (b"S:123;s?", b"S:_;r:123;s:00"),
        (b"m=01FAC;m?;m1?;m2?;m3?", b"S:_;m0:1FAC;m1:B;m2:FF;m3:0"),
        (b"a?;a3?", b"S:_;a0:12.00;a3:"),
        (b"t=100;d=140530;d2?;t8?;d?", b"S:_;d:140530;t:000000;d:"),
        (b"d2?;t8?;t4?;iA?;z1?", b"S:_;d:500206;t:062721;t:5;iA:295;z1:0"),
        (b"t=-5;d=130826;d1F?", b"S:_;d:4971050-08-2606:28:1106:27:11"),
        (b"t=595959;d=320214;d8?;tF?", b"S:_;d:003459;t:13202142159003459"),
        (b"t=12345;t4?", b"S:_;t:2865"),
        (b"R1=2145550100;R1?;R0?", b"S:_;R1:`2145550100`;R0:`23747`"),
        (b'r0="S?;a0?";r0?', b"S:_;r0:`S?;a0?" + b"\xff" * 26 + b"`"),
        (b"i0=300;i0?;i2?;i1=x10;i1?;i1=1234567;i1?", b"S:_;i0:300;i2:-1;i1:16;i1:234567"),
        (b"F3=Hi;F2?;F0?;z2?", b"S:_;F2:Hi;z2:0000,0000,00"),
        (b"M3?", b"S:_;M:30 - 4E 2F 41 00 FF FF FF FF  FF FF FF FF FF FF FF FF N/A..... ........"),
    ],
)
def test_commands(request_, reply):
    assert Terminal().say(request_) == answer(reply)


@pytest.mark.parametrize("style", [b"02", b"04"])
def test_output_that_has_not_left_is_lost_when_the_uart_goes_off(style):
    def numbered(tail):
        terminal = Terminal()
        terminal.say(b"h=" + style)
        return terminal.say(b"S=Fe;" + tail), terminal.device.unit.serial

    assert numbered(b"S?") == numbered(b"F1=OK") == numbered(b"S~Ff;F1=OK;s?;s?") == (b"", 1000)
    assert numbered(b"S~Fe;F1=OK;s?;s?") == (b"OK", 1000)
    assert b"0123456789".startswith(cut_short := numbered(b"F1=0123456789;s?;s?")[0]) and len(cut_short) < 6


def test_odd_hex_and_an_overrun_of_the_transmit_ring():
    terminal = Terminal()
    assert terminal.say(b"F2=41Zz4G") == b"A\xef?"
    assert terminal.say(b"z0?").endswith(b"00 FF 00 00 00 FF 00 0B ........ ........\r\n20 ")


def test_a_laser_with_echo_on_loses_its_temperature():
    terminal = Terminal(Module(5, Style.LASER), adapter=True)
    assert terminal.say(b"F0=o1=", 7) == b"o1=\xdds--S:5;D0:0.999;T:29.2;a9:3.0;a0:12.00\r\n"
    terminal.say(b"F0=m1=B")
    assert terminal.say(b"F0=o1=", 7) == b"o1=\xdds--S:5;D0:0.999;a0:12.00\r\n"
    assert terminal.say(b"F0=m3?") == b"m3?/s--S:5;m3:8*39\r\n"


def test_inhibited_output_waits_and_seven_bits_carry_parity():
    terminal = Terminal(Module(5, Style.SNAP))
    assert terminal.say(b"m1=10B") == terminal.say(b"h?") == b""
    assert terminal.say(b"m1=B") == b"Command: S:5;h:09*32\r\n"
    terminal.say(b"m1=5B")
    assert terminal.type(b"h?*D1\r").startswith(b"\xe8?\xaaD\xb1\x8d\xc3o\xed\xed\xe1\xee\xe4:\xa0S:5\xbb")


def test_a_query_in_mid_measurement_hangs_a_laser():
    terminal = Terminal(Module(5, Style.LASER), adapter=True)
    terminal.say(b"F0=o1=", 2)
    assert terminal.say(b"F0=h?", 10).count(b"s--") == 1
    assert terminal.say(b"F0=h?", 10) == b""


def test_a_module_that_never_lets_go_holds_the_bus_up():
    terminal = Terminal(Module(5, Style.LASER), Module(6, Style.MODBUS), adapter=True)
    assert terminal.say(b"F0=h?", 9).startswith(b"h?") and terminal.wait(9) == b""
    assert b"s--" not in terminal.say(b"F0=h?", 9)


def test_the_serial_number_locks_and_survives_a_power_cut():
    terminal = Terminal()
    assert terminal.say(b"H=A;h=9;S=123;H=B") == terminal.say(b"S=124;S?") == b""
    terminal.wire.cut_power(terminal.now)
    assert terminal.wait(6) == b"Control/Data Virgin 1, 1.1.105 2014-10-19\r\n"
    assert terminal.say(b"H?;h?") == answer(b"S:123;H:AAAAAAAAAAAAAAAA;h:09")
    assert terminal.device.unit.memory.data[8:12] == b"\x00\x00\x10\x83"


def test_a_starting_unit_runs_only_the_first_queued_sentence():
    terminal = Terminal(cold_start=True)
    assert b"Control/Data" in terminal.wait(2)
    assert terminal.say(b"h?") + terminal.say(b"H?") + terminal.wait(2) == answer(b"S:_;h:00")


@pytest.mark.parametrize("style", Style)
def test_who_answers_once_numbered(style):
    on_port = Terminal(Module(5, style)).say(b"S?")
    prefix = {Style.SERIAL: b"Result: ", **dict.fromkeys([0, 6, 7, 9], b"Command: ")}.get(style)
    assert on_port == prefix + sealed(b"S:5;S:5") + b"\r\n" if prefix else b"S:5;S:5" not in on_port
    on_bus = Terminal(Module(5, style), adapter=True).say(b'F0="S?"', 3)
    assert on_bus.endswith(b"s--" + sealed(b"S:5;S:5") + b"\r\n") == style.answers_on_bus


def test_the_adapter_copies_what_it_sends_with_its_crc():
    assert Terminal(adapter=True).say(b"F0=123456789") == b"123456789\xf4"


def test_rs485_forwards_its_port_and_obeys_only_a_checksum():
    other, display = Module(6, Style.RS485), Module(7, Style.USER)
    terminal = Terminal(Module(5, Style.RS485), other, display)
    terminal.type(b"I=No\r")
    assert (other.memory.text("name"), display.display) == ("Virgin", "I=No\r")
    terminal.say(b"S~6;I=Yes")
    assert other.memory.text("name") == "Yes"


def test_test_and_usb_styles():
    display = Module(7, Style.USER)
    Terminal(Module(5, Style.TEST), display).type(b"abc")
    assert display.display == "@@S:5;abc"
    assert Terminal(Module(5, Style.USB)).wait(32) == b"Testing5" * 2


def test_the_laser_shines_for_thirty_seconds():
    unit = Module(5, Style.LASER)
    terminal = Terminal(unit, adapter=True)
    terminal.say(b"F0=o9=", 10)
    assert unit.beam_on
    terminal.wait(30)
    assert not unit.beam_on


def test_gsm_reports_by_itself_and_obeys_the_latest_sms():
    gsm = Module(5, Style.GSM)
    gsm.radio.inbox = {1: ("23747", sealed(b"I=Old").decode()), 2: ("23747", sealed(b"i1=77").decode())}
    Terminal(gsm, Module(6, Style.LASER), adapter=True).wait(360)
    expected = sealed(b"S:5;s:00a0:12.00i0:300d9:0063229;S:6;D0:0.999;T:29.2;a9:3.0;a0:12.00")
    assert gsm.radio.sent == [("23747", expected.decode())]
    assert gsm.radio.commands[:5] == ["AT", "AT+CREG=2", "AT+CREG?", "AT+CSQ", "AT+CMGF=1"]
    assert (gsm.memory.text("name"), gsm.memory.number("interval1"), gsm.radio.inbox) == ("Virgin", 77, {})


PHRASES = st.tuples(
    st.sampled_from("SsvIHhamMdtzFrRio%"),
    st.sampled_from(["", "0", "1", "2", "3", "A", "z", "#"]),
    st.sampled_from("=?~:"),
    st.text("0129AFx-_'\xff", max_size=12),
)


@given(st.lists(PHRASES.map("".join), max_size=8), st.sampled_from([0, 2, 4, 10]))
def test_no_sentence_breaks_it(phrases, style):
    terminal = Terminal(Module(5 if style else None, style), adapter=True)
    for phrase in phrases:
        terminal.say(b'F0="' + phrase.encode("latin-1") + b'"', 2)
    assert len(terminal.device.unit.memory.data) == 256
