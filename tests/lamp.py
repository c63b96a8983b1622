"""A tiny device type for testing the plugin itself, written as a user would write one."""

from pytest_devices import (
    DeviceType,
    Driver,
    Fault,
    Found,
    NotWrittenError,
    Output,
    SerialEmulator,
    Settings,
    register_device,
)


def find_line(buffer):
    end = buffer.find(b"\n") + 1
    return Found(0, end, buffer[:end].decode("latin-1").strip()) if end else None


class Lamp(Driver):
    def ask(self, text, **options):
        self.link.drain()
        self.link.send(text.encode() + b"\n", f"ask {text.split()[0]}", **options)
        return self.link.receive(find_line, 0.5)

    def identify(self):
        self.identity["firmware"] = self.ask("version")
        return self.identity

    def volts(self):
        return float(self.link.retrying(lambda: self.ask("volts")))

    def login(self, password):
        return self.ask(f"login {password.reveal()}", secret_from=6)

    def write_serial(self, number):
        if self.ask(f"serial {number}") != str(number):
            raise NotWrittenError("the lamp is still blank")

    def make_safe(self):
        self.ask("off")

    def switch_power(self, on):
        self.ask(f"power {on}")


class LampEmulator(SerialEmulator):
    def __init__(self, volts=12.0):
        self.volts = volts
        self.stores_serial = True
        self.heard = []
        self._pending = b""

    def receive(self, data, now):
        *lines, self._pending = (self._pending + data).split(b"\n")
        self.heard += [line.decode() for line in lines]
        return [Output(now + 0.01, self._answer(line.decode()).encode() + b"\n") for line in lines]

    def _answer(self, line):
        word, _, argument = line.partition(" ")
        serial = argument if self.stores_serial else "blank"
        return {"volts": str(self.volts), "version": "1.0", "serial": serial}.get(word, "ok")


class LampKeys(Settings):
    volts: float = 12.0


LAMP = DeviceType(
    name="lamp",
    description="A lamp",
    driver=lambda link, settings: Lamp(link),
    emulator=lambda settings, keys: LampEmulator(keys.volts),
    emulator_settings=LampKeys,
    faults=[
        Fault("low_supply", "The supply sags", lambda lamp: setattr(lamp, "volts", 9.0)),
        Fault("serial_lost", "The number does not stick", lambda lamp: setattr(lamp, "stores_serial", False)),
    ],
    accepts_serial=lambda number: number != 13,
    serial_is_write_once=True,
    secrets={"LAMP_PASSWORD": "emulated-lamp"},
)
register_device(LAMP)

STATION = """
[devices.lamp]
port = "emulated"

[serials.lamp]
first = 12
last = 5000
"""
PLAN = """
import pytest

def test_supply(lamp, measure):
    lamp.identify()
    measure("supply", lamp.volts(), low=11, high=14, unit="V")

@pytest.mark.irreversible
def test_serial(lamp, serials):
    with serials.claim("lamp") as claim:
        lamp.write_serial(claim.number)
        claim.confirm()
"""
