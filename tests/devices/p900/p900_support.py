"""Modems for the P900's tests: emulated ones, and scripted ones that share no code with the product."""

from pytest_devices.devices.p900 import P900, FirmwareImage
from pytest_devices.devices.p900.channel import P900Settings
from pytest_devices.devices.p900.emulator.flash import demo_image
from pytest_devices.devices.p900.emulator.network import P900Emulator, P900EmulatorSettings
from pytest_devices.emulation.line_faults import parse_line_fault
from pytest_devices.emulation.virtual_serial import connect
from pytest_devices.ports.trace import Trace
from tests.support import Scripted

PASSWORD = "tr0ub4dor&3"
MAC = "12 34 56 78 AB CD"
IMAGE = FirmwareImage(demo_image("v1.34 build 1.0001 demo", 1200))


def with_crc(text):
    body = bytes.fromhex(text)
    crc = 0xFFFF
    for byte in body:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ (0xA001 * (crc & 1))
    return body + crc.to_bytes(2, "big")


def frame(payload, control=0, magic=0x0123, address=MAC):
    size = 9 + len(bytes.fromhex(payload))
    return with_crc(f"{size:02x} {address} {magic:04x} {control:02x} {payload}")


def listening_trace():
    trace = Trace()
    trace.entries = []
    trace.listeners.append(trace.entries.append)
    return trace


def scripted(*replies, magic=0x0123, trace=None, **settings):
    """A driver whose first request has the given magic number, and the script that answers it."""
    script = Scripted(*replies, baudrate=115_200)
    link = connect(script, trace=trace)
    link.nonce = lambda below: magic
    return P900(link, P900Settings(**settings)), script


def conversation(*answers, **settings):
    """Like `scripted`, from payloads: each is hex, (hex, control), or None for no reply."""
    pairs = [(each, 0) if isinstance(each, str) else each for each in answers]
    return scripted(
        *(each and frame(*each, magic=0x0123 + index) for index, each in enumerate(pairs)), **settings
    )


def payloads(script):
    return [request[10:-2].hex(" ") for request in script.requests]


def emulator(**table):
    return P900Emulator(P900EmulatorSettings(**{"password": PASSWORD, **table}))


def driver(device, *faults, seed=0, trace=None, echo=False, **settings):
    link = connect(
        device, faults=[parse_line_fault(each) for each in faults], seed=seed, trace=trace, echo=echo
    )
    return P900(link, P900Settings(**settings))


def logged_in(*faults, **table):
    device = emulator(**table)
    modem = driver(device, *faults)
    modem.login(PASSWORD)
    return modem, device


def flash(modem, image=IMAGE):
    modem.upload(image)
    assert modem.check_image()
    modem.arm()
    modem.start_upgrade()
    return modem.read("version")
