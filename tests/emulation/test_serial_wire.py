import contextlib

import pytest

from pytest_devices import ConfigError, PortError
from pytest_devices.emulation.line_faults import FaultSchedule, LineFault, parse_line_fault
from pytest_devices.emulation.machine import Cut, Output, SerialEmulator
from pytest_devices.emulation.serial_wire import SerialWire
from pytest_devices.emulation.serving import TcpEndpoint, served
from pytest_devices.emulation.virtual_serial import connect
from pytest_devices.ports.clock import RealClock
from pytest_devices.ports.serial.link import SerialLink
from pytest_devices.ports.serial.port import LineFormat, open_serial_port
from tests.lamp import Lamp, LampEmulator
from tests.support import Scripted


def replies(*faults, seed=0, count=3):
    """What comes back in the second after each of several requests."""
    device = Scripted(*(b"reply%d" % number for number in range(1, count + 1)))
    wire = SerialWire([device], FaultSchedule(map(parse_line_fault, faults), seed))
    heard = []
    for second in range(count):
        wire.write(b"?", second)
        heard.append(wire.read(second + 0.99))
    return heard


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ("drop@2", [b"reply1", b"", b"reply3"]),
        ("double@2", [b"reply1", b"reply2reply2", b"reply3"]),
        ("late@2", [b"reply1", b"", b"reply2reply3"]),
        ("echo", [b"?reply1", b"?reply2", b"?reply3"]),
        ("split", [b"reply1", b"reply2", b"reply3"]),
        ("power_cut@2", [b"reply1", b"", b"reply2"]),
    ],
)
def test_each_line_fault_does_what_its_name_says(fault, expected):
    assert replies(fault) == expected


def test_corruption_flips_one_bit_and_noise_keeps_the_reply():
    assert (int.from_bytes(replies("corrupt")[0]) ^ int.from_bytes(b"reply1")).bit_count() == 1
    assert replies("noise")[0].index(b"reply1") > 0


def test_a_seed_repeats_its_faults_and_another_does_not():
    first, again, other = (replies("drop=0.5", seed=seed, count=30) for seed in (1, 1, 2))
    assert first == again != other


def test_an_unplugged_cable_stays_unplugged():
    lamp = Lamp(connect(LampEmulator(), faults=[LineFault("unplug", exchange=2)]))
    assert lamp.volts() == 12
    for _ in range(2):
        with pytest.raises(PortError, match="was lost"):
            lamp.volts()


def test_two_devices_that_answer_at_once_garble_each_other():
    wire = SerialWire([Scripted(b"same"), Scripted(b"same")])
    wire.write(b"?", 0)
    assert b"same" not in wire.read(1)


def test_a_device_hears_nothing_at_the_wrong_baud_rate():
    emulator = LampEmulator()
    link = connect(emulator)
    link.set_baudrate(19200)
    link.send(b"volts\n", "volts")
    link.drain(quiet=0.1)
    assert emulator.heard == []


@pytest.mark.parametrize("text", ["drop=2", "drop=x", "drop@0", "drop=", "drop=nan"])
def test_a_malformed_fault_shows_the_right_forms(text):
    with pytest.raises(ConfigError, match=r"drop=0\.01"):
        parse_line_fault(text)


def test_a_wire_served_on_tcp_takes_one_client_after_another():
    with served(SerialWire([LampEmulator()]), TcpEndpoint()) as url:
        for _ in range(2):
            with contextlib.closing(
                SerialLink("lamp", open_serial_port(url, LineFormat()), RealClock())
            ) as link:
                assert Lamp(link).volts() == 12


def test_a_restart_cuts_the_devices_own_output_short():
    class Restarts(SerialEmulator):
        def receive(self, data, now):
            return [Output(now, b"0123456789"), Cut(now + 4.5 * self.byte_time), Output(now + 1, b"boot")]

    wire = SerialWire([Restarts()])
    wire.write(b"?", 0)
    assert wire.read(2) == b"0123boot"


def test_a_device_misses_the_bytes_that_came_before_its_power():
    wire = SerialWire([device := Scripted()])
    wire.cut_power(0, 3.5 * device.byte_time)
    wire.write(b"0123456789", 0)
    wire.read(1)
    assert device.requests == [b"3456789"]
