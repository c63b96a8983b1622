import pytest

from pytest_devices.emulation.can_wire import CanEmulator, CanWire
from pytest_devices.emulation.line_faults import FaultSchedule, parse_line_fault
from pytest_devices.emulation.machine import Output
from pytest_devices.emulation.slcan import SlcanAdapter
from pytest_devices.emulation.virtual_can import connect
from pytest_devices.ports.can.link import Frame

ASK = Frame(0x1F, remote=True)
REPLY = Frame(0x20, bytes(8))
ERROR = Frame(0, error=True)


class Node(CanEmulator):
    def __init__(self, *frames, delay=0.0):
        self.frames, self.delay, self.heard, self.starts = frames, delay, [], 0

    def receive(self, data, now):
        self.heard.append(data)
        return [Output(now + self.delay, frame) for frame in self.frames]

    def power_on(self, now):
        self.starts += 1
        return ()


def asked(*nodes, fault=None):
    wire = CanWire(nodes, FaultSchedule([parse_line_fault(fault)] if fault else []), 500_000)
    wire.write(ASK, 0)
    return wire


def test_every_bit_is_charged():
    wire = asked(Node(REPLY))
    whole = (44 + 3 + 108 + 3) / 500_000
    assert wire.read(whole - 1e-6) == []
    assert wire.next_at() == pytest.approx(whole)
    assert wire.read(whole) == [REPLY]


def test_the_lowest_identifier_wins_arbitration():
    frames = [Frame(0x21), Frame(0x20 << 18, extended=True), Frame(0x20, remote=True), Frame(0x20)]
    assert asked(*map(Node, frames)).read(1) == frames[::-1]


def test_a_frame_under_way_is_not_interrupted():
    assert asked(Node(Frame(0x700)), Node(Frame(1), delay=1e-5)).read(1) == [Frame(0x700), Frame(1)]


def test_one_identifier_with_different_data_collides():
    other = Frame(0x40, b"c")
    assert asked(Node(Frame(0x20, b"a")), Node(Frame(0x20, b"b")), Node(other)).read(1) == [ERROR, other]


def test_equal_frames_merge():
    assert asked(Node(REPLY), Node(REPLY)).read(1) == [REPLY]


def test_one_node_keeps_its_order_and_never_collides_with_itself():
    frames = [Frame(9, b"a"), Frame(9, b"b"), Frame(1)]
    assert asked(Node(*frames)).read(1) == frames


def test_a_node_at_another_bit_rate_hears_nothing():
    node = Node(REPLY)
    node.bitrate = 250_000
    assert (asked(node).read(1), node.heard) == ([], [])


def test_a_node_can_speak_unasked():
    class Beacon(CanEmulator):
        due = 0.1

        def wake_at(self):
            return self.due

        def wake(self, now):
            self.due += 0.1
            return [Output(now, REPLY)]

    assert CanWire([Beacon()]).read(0.35) == [REPLY] * 3


@pytest.mark.parametrize(
    ("fault", "seen"),
    [("drop", []), ("corrupt", [ERROR, REPLY]), ("double", [REPLY, REPLY]), ("echo", [ASK, REPLY])],
)
def test_line_faults(fault, seen):
    assert asked(Node(REPLY), fault=fault).read(1) == seen


@pytest.mark.parametrize(("fault", "delay"), [("split", 0.016), ("late", 3)])
def test_delaying_faults(fault, delay):
    wire = asked(Node(REPLY), fault=fault)
    assert (wire.read(delay), wire.read(delay + 0.001)) == ([], [REPLY])


def test_the_next_request_releases_a_late_reply():
    wire = asked(Node(REPLY), fault="late@1")
    wire.write(ASK, 1)
    assert wire.read(1.001) == [REPLY, REPLY]


def test_noise_adds_a_stray_frame():
    stray, reply = asked(Node(REPLY), fault="noise").read(1)
    assert stray != reply == REPLY


def test_a_power_cut_loses_the_request_and_restarts_the_node():
    node = Node(REPLY)
    wire = asked(node, fault="power_cut")
    assert wire.read(1.5) == []
    wire.write(ASK, 1.5)
    assert (wire.read(2), node.starts) == ([REPLY], 2)


def test_a_sender_waits_once_the_queue_is_full():
    link = connect(Node())
    for _ in range(32):
        link.send(REPLY)
    assert link.clock.now() == pytest.approx(21 * 111 / 500_000, rel=0.06)


def talk(adapter, text, now=0):
    for byte in text:
        adapter.write(bytes([byte]), now)
    return adapter.read(now + 1)


def test_the_adapter_speaks_slcan():
    node = Node(Frame(0x20, b"\x04\xab"), Frame(0x1ABCDEF0, remote=True, extended=True))
    adapter = SlcanAdapter(CanWire([node]))
    assert talk(adapter, b"C\rS6\r\rO\rt01F20440\r") == b"\r\r\r\rz\rt020204AB\rR1ABCDEF00\r"
    assert talk(adapter, b"r01F0\rT000000011ff\r", 1).startswith(b"z\rZ\r")
    assert node.heard == [Frame(0x1F, b"\x04\x40"), ASK, Frame(1, b"\xff", extended=True)]


@pytest.mark.parametrize(
    "text", [b"r01F0\r", b"L\rr01F0\r", b"O\rt01F204\r", b"O\rt8000\r", b"O\r\xff\r", b"O\rS4\r"]
)
def test_the_adapter_refuses(text):
    node = Node(REPLY)
    assert talk(SlcanAdapter(CanWire([node])), text).endswith(b"\a")
    assert node.heard == []


def test_the_adapter_hides_collisions_and_obeys_the_bit_rate():
    colliding = CanWire([Node(Frame(0x20, b"a")), Node(Frame(0x20, b"b"))])
    assert talk(SlcanAdapter(colliding), b"O\rr01F0\r") == b"\rz\r"
    assert talk(SlcanAdapter(CanWire([Node(REPLY)])), b"S5\rO\rr01F0\r") == b"\r\rz\r"
