"""FTDI adapters that come and go, and a CDC-ACM unit on libusb. The guest has no udevd."""

import contextlib
import functools
import json
import subprocess
import threading
import time

import pytest
import serial

from pytest_devices import PortError, open_device
from pytest_devices.ports.trace import Trace
from pytest_devices.ports.usb.address import list_serial_ports
from pytest_devices.station.bench import Bench
from pytest_devices.station.device_config import configure_device

FAR_ENDS = {"left": "/dev/ttyS2", "right": "/dev/ttyS3"}
SOCKETS = {"left": "1", "right": "2"}


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.2)
    return result


def listed(name):
    with contextlib.suppress(PortError):
        return next((each for each in list_serial_ports() if each.usb and each.usb.serial == name), None)


@functools.cache
def qemu():
    """Kept open, because a tty echoes what arrives before it is set up."""
    port = serial.Serial("/dev/ttyS1", 115200, timeout=60)
    port.write(b'\xff{"execute": "qmp_capabilities"}\n')  # the first byte resets QEMU's parser
    return port


def monitor(command, **arguments):
    qemu().write(json.dumps({"execute": command, "arguments": arguments, "id": "this"}).encode() + b"\n")
    answer = next(line for line in iter(qemu().readline, b"") if b'"this"' in line)
    assert "return" in json.loads(answer), answer


def plug(name):
    names = dict.fromkeys(("id", "chardev", "serial"), name)
    monitor("device_add", driver="usb-serial", bus="usb.0", port=SOCKETS[name], **names)
    return wait_for(lambda: listed(name))


def unplug(name):
    if listed(name):
        monitor("device_del", id=name)
        wait_for(lambda: not listed(name))


@contextlib.contextmanager
def answering(path, reply):
    def answer():
        with contextlib.suppress(OSError):
            while not stop.is_set():
                if b"\n" in far.read(64):
                    far.write(reply)

    stop = threading.Event()
    with serial.Serial(path, 115200, timeout=0.1) as far:
        (thread := threading.Thread(target=answer)).start()
        try:
            yield
        finally:
            stop.set()
            thread.join()


@pytest.fixture
def adapters():
    with answering(FAR_ENDS["left"], b"left\n"), answering(FAR_ENDS["right"], b"right\n"):
        yield
    for name in FAR_ENDS:
        unplug(name)


def board(port):
    table = {"type": "serial", "port": port, "timeout": 10, "dtr": False}
    return configure_device("board", table, "station.toml", emulate=False)


def test_ftdi_slots_whose_ttys_swap_between_units(adapters):
    before = {name: plug(name) for name in ("left", "right")}
    slots = {name: board(f"usb:{port.usb.position}") for name, port in before.items()}
    assert [each.bus for each in slots.values()] == ["/dev/ttyUSB0", "/dev/ttyUSB1"]
    unplug("left"), unplug("right")
    assert plug("right").device == "/dev/ttyUSB0"
    benches = {name: Bench({"board": device}, Trace()) for name, device in slots.items()}
    assert benches["right"].driver("board").query("who") == "right"
    plug("left")
    assert benches["left"].driver("board").query("who") == "left"
    assert [bench.close() for bench in benches.values()] == [[], []]


def test_an_ftdi_that_is_pulled_is_a_port_error(adapters):
    plug("left")
    with open_device("serial", "usb:0403:6001", timeout=10) as unit:
        assert (unit.query("who"), unit.link.is_gone()) == ("left", False)
        unplug("left")
        assert unit.link.is_gone()
        with pytest.raises(PortError, match="was lost"):
            unit.query("who")


def test_a_lent_ftdi_comes_back_under_another_name(adapters):
    plug("left")
    with open_device("serial", "usb:0403:6001:left", timeout=10) as unit:
        with unit.link.released(wait=60) as name:
            unplug("left")
            assert plug("right").device == name
            (replugging := threading.Timer(1, plug, ["left"])).start()
        replugging.join()
        assert unit.query("who") == "left"


@pytest.fixture
def gadget():
    """Connects or disconnects a CDC-ACM unit, whose own end is /dev/ttyGS0."""
    script = """
        mount -t configfs none /sys/kernel/config
        mkdir /sys/kernel/config/usb_gadget/unit; cd /sys/kernel/config/usb_gadget/unit
        echo 0x1209 > idVendor; echo 0x0001 > idProduct; echo 2 > bDeviceClass
        mkdir strings/0x409 configs/c.1 functions/acm.0
        echo SN42 > strings/0x409/serialnumber
        ln -s functions/acm.0 configs/c.1
    """
    subprocess.run(["sh", "-ec", script], check=True)

    def connect(on):
        controller = "dummy_udc.0" if on else ""
        subprocess.run(f"echo {controller} > /sys/kernel/config/usb_gadget/unit/UDC", shell=True, check=True)

    return connect


def test_libusb_sees_a_unit_that_enumerates_late_and_again(gadget):
    for _ in range(2):
        with open_device("usb", "usb:1209:0001", enumeration_timeout=60, timeout=10) as unit:
            threading.Timer(1, gadget, [True]).start()
            assert unit.identify()["serial"] == "SN42"
            unit.check_cdc_acm()
            with answering("/dev/ttyGS0", b"x" * 1023 + b"\n"):
                unit.write(b"?\n")
                assert unit.read(1024) == b"x" * 1023 + b"\n"
            gadget(False)
            wait_for(unit.link.is_gone)
