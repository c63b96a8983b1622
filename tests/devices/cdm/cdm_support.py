from pytest_devices.devices.cdm import Cdm, Style
from pytest_devices.devices.cdm.channel import CdmSettings
from pytest_devices.devices.cdm.emulator import CdmEmulator, Module
from pytest_devices.emulation.line_faults import parse_line_fault
from pytest_devices.emulation.machine import Output, SerialEmulator
from pytest_devices.emulation.virtual_serial import connect


def sealed(body):
    """The checksum, worked out apart from the code under test."""
    return body + b"*%02X" % (sum(byte for byte in body + b"*" if 0x20 < byte < 0x7F) % 256)


def answer(body):
    return b"Command: " + sealed(body) + b"\r\n"


FRESH = b"Command: S:_;S:_*3D\r\n"


def drive(device, *faults, seed=0, **keys):
    link = connect(device, faults=map(parse_line_fault, faults), seed=seed, echo=keys.get("echo", False))
    return Cdm(link, CdmSettings(**keys))


def bench(*faults, unit=None, neighbours=(), seed=0, **keys):
    """A driver and its emulator."""
    device = CdmEmulator(unit or Module(), neighbours, adapter=keys.get("adapter", False))
    return drive(device, *faults, seed=seed, **keys), device


def programmed(*faults, style=Style.LASER, **keys):
    """A unit that is ready for its number."""
    cdm, device = bench(*faults, **keys)
    cdm.write_product("LASER-2", style)
    return cdm, device


def spy(device, react):
    """Pass each request to `react`, which may return a function that changes the outputs."""
    receive = device.receive

    def watched(data, now):
        change = react(data, now)
        outputs = receive(data, now)
        return change(outputs) if callable(change) else outputs

    device.receive = watched


def at_sentence(device, words, act):
    """Call `act` as the first request that holds these bytes arrives. It may return what `react` may."""
    pending = [act]
    spy(device, lambda data, now: words in data and pending and pending.pop()())


class BareCdm(SerialEmulator):
    """A CDM that shares no code with ours. It has no tests and no dump, and is silent once numbered."""

    def __init__(self):
        self.stored = {"S": "_", "H": "N/A", "h": "00", "v": "010123", "a0": "12.04"}
        self._typed = b""

    def receive(self, data, now):
        if self.stored["S"] != "_":
            return []
        self._typed += data
        if self._typed.endswith(b"\r"):
            sentence, self._typed = self._typed[:-1], b""
            if sentence == sealed(sentence[:-3]):
                data += self._run(sentence[:-3].decode())
        return [Output(now, data)]

    def _run(self, body):
        fields = []
        for phrase in body.split(";"):
            name, assigns, value = phrase.partition("=")
            if assigns and name in "SHh" and self.stored["S"] == "_":
                self.stored[name] = value
            elif phrase.endswith("?") and phrase[:-1] in self.stored:
                fields.append(f"{phrase[:-1]}:{self.stored[phrase[:-1]]}")
            else:
                return b""
        return answer(";".join([f"S:{self.stored['S']}", *fields]).encode()) if fields else b""
