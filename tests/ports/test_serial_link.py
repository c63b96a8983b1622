import contextlib
import os

import pytest

from pytest_devices import NoReplyError, PortError, ProtocolError, Secret
from pytest_devices.emulation.line_faults import LineFault
from pytest_devices.emulation.serving import PtyEndpoint
from pytest_devices.emulation.virtual_serial import connect
from pytest_devices.ports.clock import RealClock
from pytest_devices.ports.serial.link import SerialLink
from pytest_devices.ports.serial.port import LineFormat, open_serial_port
from pytest_devices.ports.trace import Trace
from tests.lamp import find_line
from tests.support import Scripted, needs_pty


def traced(*replies, **options):
    trace, entries = Trace(), []
    trace.listeners.append(entries.append)
    return connect(Scripted(*replies), trace=trace, **options), entries


def ask(link, request=b"?\n", **options):
    link.send(request, "the question")
    return link.receive(find_line, 1.0, **options)


def test_the_wait_ends_with_the_last_byte_and_every_bit_is_charged():
    link, _ = traced(b"3.305\n")
    assert ask(link) == "3.305"
    assert link.clock.now() == pytest.approx(8 * 10 / 9600 + 0.001)


def test_a_reply_in_pieces_is_read_whole_and_traced_once():
    link, entries = traced([(0.016, b"3."), (0.032, b"30"), (0.048, b"5\n")])
    assert ask(link) == "3.305"
    assert [(each["kind"], each["hex"]) for each in entries] == [("tx", "3f 0a"), ("rx", "33 2e 33 30 35 0a")]


def test_dripping_bytes_do_not_restart_the_deadline():
    link, _ = traced([(0.3 * count, b"3") for count in range(1, 30)])
    with pytest.raises(ProtocolError, match="33 33 33"):
        ask(link)
    assert link.clock.now() == pytest.approx(1.0, abs=0.01)


def test_a_stalled_reply_is_never_taken_in_part_nor_by_the_next_request():
    link, _ = traced([(0.1, b"3.3"), (1.5, b"05\n")], b"4.0\n")
    with pytest.raises(ProtocolError):
        ask(link)
    link.clock.sleep(1)
    link.drain()
    assert ask(link) == "4.0"


def test_a_rejected_frame_is_named_and_the_wait_goes_on():
    link, _ = traced(b"old\nnew\n", b"old\n")
    reject = lambda line: "from an earlier request" if line == "old" else None  # noqa: E731
    assert ask(link, reject=reject) == "new"
    with pytest.raises(ProtocolError, match="from an earlier request"):
        ask(link, reject=reject)


def test_an_adapters_echo_is_dropped_and_alone_is_a_timeout():
    link, _ = traced(b"?\n", None, echo=True, faults=[LineFault("echo")])
    assert ask(link) == "?"
    with pytest.raises(NoReplyError):
        ask(link)


def test_draining_a_line_that_never_falls_silent_has_a_bound():
    link, _ = traced(b"x" * 9600)
    link.send(b"?", "start")
    with pytest.raises(ProtocolError, match="never falls silent"):
        link.drain(quiet=0.02)
    assert link.clock.now() < 1.2


def test_only_lost_and_damaged_replies_are_retried_and_each_retry_is_traced():
    link, entries = traced(None, b"ok\n")
    assert link.retrying(lambda: ask(link)) == "ok"
    assert [each["kind"] for each in entries] == ["tx", "retry", "tx", "rx"]


@pytest.mark.parametrize("echoed", [b"login hunter2", b"login hunter3", b"login hunter2\n"])
def test_a_secret_stays_out_of_the_trace_and_the_error_even_when_its_echo_is_damaged(echoed):
    link, entries = traced(echoed)
    link.send(b"login " + Secret("hunter2").reveal().encode(), "log in", secret_from=6)
    with pytest.raises(ProtocolError) as error:
        link.receive(find_line, 1.0, reject=lambda line: "an echo")
    shown = f"{entries} {error.value}".lower()
    assert "hunter" not in shown
    assert b"hunter".hex(" ") not in shown


@needs_pty
class TestRealPort:
    @pytest.fixture
    def pty(self):
        endpoint = PtyEndpoint()
        yield endpoint
        with contextlib.suppress(OSError):
            endpoint.close()

    def open(self, pty, line=LineFormat()):  # noqa: B008
        return contextlib.closing(SerialLink("lamp", open_serial_port(pty.address, line), RealClock()))

    def test_a_second_opener_is_told_the_port_is_busy(self, pty):
        with self.open(pty, LineFormat(parity="E")), pytest.raises(PortError, match="is busy"):
            self.open(pty)

    def test_a_pulled_cable_names_the_port(self, pty):
        with self.open(pty) as link:
            os.close(pty._near)
            pty._near = os.open(os.devnull, os.O_RDONLY)
            with pytest.raises(PortError, match=pty.address):
                ask(link)

    def test_a_peer_that_stops_reading_is_a_write_timeout(self, pty, monkeypatch):
        monkeypatch.setattr("pytest_devices.ports.serial.port._WRITE_TIMEOUT", 0.1)
        with self.open(pty) as link, pytest.raises(PortError, match="write timeout"):
            link.send(b"x" * 500_000, "too much")


def test_a_missing_port_says_how_to_find_the_right_one():
    with pytest.raises(PortError, match=r"does not exist.*doctor"):
        open_serial_port("/dev/no-such-port" if os.name == "posix" else "COM250", LineFormat())


def test_a_pyserial_url_is_a_port():
    with contextlib.closing(
        SerialLink("lamp", open_serial_port("loop://", LineFormat()), RealClock())
    ) as link:
        assert ask(link, b"round\n") == "round"
