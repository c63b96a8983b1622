import contextlib
import subprocess
import sys

import can
import pytest

from pytest_devices.emulation.can_wire import CanEmulator, CanWire
from pytest_devices.emulation.line_faults import parse_line_fault
from pytest_devices.emulation.machine import Output
from pytest_devices.emulation.serving import PtyEndpoint, TcpEndpoint, served
from pytest_devices.emulation.slcan import SlcanAdapter
from pytest_devices.emulation.virtual_can import connect
from pytest_devices.errors import InvalidValueError, NoReplyError, PortError, ProtocolError
from pytest_devices.ports.can import link as can_link
from pytest_devices.ports.can.frame import frame_from_trace
from pytest_devices.ports.can.link import CanLink, Frame, open_can_bus
from pytest_devices.ports.clock import RealClock, VirtualClock
from pytest_devices.ports.trace import Trace
from tests.support import needs_pty

ASK = Frame(0x1F, remote=True)
REPLY = Frame(0x20, b"\x04\x02")


class Answers(CanEmulator):
    def __init__(self, *frames):
        self.frames = frames

    def receive(self, data, now):
        return [Output(now, frame) for frame in self.frames]


def ours(frame):
    return frame if frame.id == 0x20 and not frame.extended else None


@contextlib.contextmanager
def opened(port):
    link = CanLink("bus", open_can_bus(port, 500_000), RealClock(), port=port, bitrate=500_000)
    with contextlib.closing(link):
        yield link


def test_other_traffic_is_ignored_counted_and_traced_for_replay():
    frames = [Frame(0x20, b"x", extended=True), Frame(0, error=True), Frame(0x123, b"y"), REPLY]
    entries, trace = [], Trace()
    trace.listeners.append(entries.append)
    link = connect(Answers(*frames), trace=trace)
    link.send(ASK, "scan")
    assert link.receive(ours, 1) == REPLY
    assert link.clock.now() < 0.001
    assert link.ignored == {"extended": 1, "error": 1, "foreign": 1}
    assert [frame_from_trace(entry) for entry in entries] == [ASK, *frames]
    assert (
        entries[0].items() >= {"kind": "tx", "id": 31, "hex": "", "remote": True, "meaning": "scan"}.items()
    )
    assert entries[-1].keys() == {"time", "step", "device", "kind", "id", "hex", "meaning"}


def test_a_timeout_names_the_request_and_any_error_frames():
    link = connect(Answers(Frame(0x20, b"a")), Answers(Frame(0x20, b"b")))
    link.send(ASK, "scan")
    with pytest.raises(NoReplyError, match=r"no reply to scan within 0.5 s. Error frames seen: 1"):
        link.receive(ours, 0.5)


def test_a_rejected_frame_is_named():
    link = connect(Answers(REPLY))
    link.send(ASK)
    with pytest.raises(ProtocolError, match=r"frame 0x020 \[04 02\] \(wrong count\)"):
        link.receive(ours, 1, reject=lambda _: "wrong count")


def test_queued_frames_are_drained():
    link = connect(Answers(REPLY, REPLY))
    link.send(ASK)
    link.clock.sleep(1)
    link.drain()
    with pytest.raises(NoReplyError):
        link.receive(ours, 1)


def test_endless_traffic_outlasts_no_deadline():
    clock = VirtualClock()

    class Flood:
        def recv(self, timeout):
            clock.sleep(0.01)
            return can.Message(arbitration_id=5)

    link = CanLink("bus", Flood(), clock, port="flood", bitrate=500_000)
    link.drain()
    with pytest.raises(NoReplyError):
        link.receive(ours, 1)
    assert clock.now() < 2.2


@pytest.mark.parametrize(
    "frame", [Frame(0x800), Frame(-1), Frame(1, bytes(9)), Frame(1, b"x", remote=True), Frame(1, error=True)]
)
def test_an_impossible_frame_is_refused(frame):
    with pytest.raises(InvalidValueError):
        connect(Answers()).send(frame)


def test_a_pulled_cable_is_a_port_error():
    link = connect(Answers(), faults=[parse_line_fault("unplug")])
    with pytest.raises(PortError, match=r"emulated cannot send.*pulled"):
        link.send(ASK)
    with pytest.raises(PortError, match="emulated was lost"):
        link.receive(ours, 1)


@pytest.mark.parametrize(
    ("port", "cure"),
    [("can0", "interface:channel"), ("slcan:", "interface:channel"), ("slkan:COM7", "Did you mean 'slcan'")],
)
def test_a_bad_port_name_gets_its_cure(port, cure):
    with pytest.raises(PortError, match=cure):
        open_can_bus(port, 500_000)


def test_any_interface_opens_whatever_the_ambient_configuration(monkeypatch):
    monkeypatch.setenv("CAN_CONFIG", '{"receive_own_messages": true}')
    with opened("virtual:ours") as link, can.Bus("ours", "virtual", ignore_config=True) as peer:
        link.send(REPLY)
        assert not peer.recv(1).is_extended_id
        with pytest.raises(NoReplyError):
            link.receive(ours, 0.01)


def test_slcan_over_tcp():
    with (
        served(SlcanAdapter(CanWire([Answers(REPLY)])), TcpEndpoint()) as url,
        opened(f"slcan:{url}") as link,
    ):
        link.send(ASK)
        assert link.receive(ours, 5) == REPLY


@needs_pty
def test_python_cans_own_slcan_reads_our_adapter():
    with (
        served(SlcanAdapter(CanWire([Answers(REPLY)])), PtyEndpoint()) as port,
        can.Bus(port, "slcan", ignore_config=True, bitrate=500_000, sleep_after_open=0) as bus,
    ):
        bus.send(can.Message(arbitration_id=0x1F, is_extended_id=False, is_remote_frame=True))
        message = bus.recv(5)
    assert (message.arbitration_id, message.data) == (0x20, b"\x04\x02")


@needs_pty
def test_slcan_survives_pieces_noise_and_malformed_lines():
    with contextlib.closing(PtyEndpoint()) as far, opened(f"slcan:{far.address}") as link:
        far.write(b"\r\az\rt02\rt020204\rt0202GGGG\r\xff\xfe\r\xfft0201AA\rt0201BB12EF\rt020")
        assert [link.receive(ours, 5).data for _ in range(2)] == [b"\xaa", b"\xbb"]
        with pytest.raises(NoReplyError):
            link.receive(ours, 0.016)
        far.write(b"20402\r")
        assert link.receive(ours, 5) == REPLY
        assert link.ignored == {"malformed": 5}


@needs_pty
def test_a_second_opener_is_refused_before_it_disturbs_the_adapter():
    with contextlib.closing(PtyEndpoint()) as far:
        port = f"slcan:{far.address}"
        with opened(port):
            while far.read(0.05):
                pass
            with pytest.raises(PortError, match="busy"):
                open_can_bus(port, 500_000)
            assert far.read(0.02) == b""
        with pytest.raises(PortError, match="Invalid bitrate"):
            open_can_bus(port, 123)
        open_can_bus(port, 500_000).shutdown()


@needs_pty
def test_a_missing_or_vanished_adapter_is_a_port_error(tmp_path):
    with pytest.raises(PortError, match="does not exist"):
        open_can_bus(f"slcan:{tmp_path / 'none'}", 500_000)
    far = PtyEndpoint()
    with opened(f"slcan:{far.address}") as link:
        far.close()
        with pytest.raises(PortError, match=f"{far.address} was lost"):
            link.receive(ours, 5)


@needs_pty
def test_an_adapter_that_stops_reading_gives_a_write_timeout(monkeypatch):
    monkeypatch.setattr(can_link, "_WRITE_TIMEOUT", 0.05)
    with (
        contextlib.closing(PtyEndpoint()) as far,
        opened(f"slcan:{far.address}") as link,
        pytest.raises(PortError, match="Write timeout"),
    ):
        for _ in range(100_000):
            link.send(Frame(1, bytes(8)))


def test_python_can_is_imported_only_when_a_bus_opens():
    code = "import sys, pytest_devices.devices.awp300, pytest_devices.emulation.slcan"
    code += "; print('can' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
