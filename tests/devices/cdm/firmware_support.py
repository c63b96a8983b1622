"""The maker's firmware, compiled and served on a pty, and sentences to compare the emulator with it.

It is the maker's code, so it is not in this project. `CDM_FIRMWARE` names a folder whose `firmware.py` has a
`Firmware(adapter=, late_increment=, eeprom=, **switches)` to enter, with `port`, `eeprom`, `serial`, `style`
and `model`.
"""

import contextlib
import functools
import os
import random
import runpy
import select
import time
from dataclasses import dataclass, field
from pathlib import Path

import pytest

from pytest_devices.devices.cdm import Style
from pytest_devices.devices.cdm.emulator import CdmEmulator, Module
from pytest_devices.emulation.serial_wire import SerialWire
from tests.devices.cdm.cdm_support import sealed

needs_firmware = pytest.mark.skipif(not os.environ.get("CDM_FIRMWARE"), reason="CDM_FIRMWARE is not set")
SERIAL = 5


@functools.cache
def _tool():
    return runpy.run_path(str(Path(os.environ["CDM_FIRMWARE"], "firmware.py")))


def firmware(**options):
    return _tool()["Firmware"](**options)


@dataclass
class Case:
    """A unit that is fresh if `style` is None, and the sentences that its port or its adapter gets."""

    style: Style | None
    adapter: bool
    late_increment: bool = False
    echo: bool = True
    sentences: list[bytes] = field(default_factory=list)

    @property
    def head(self):
        return self.adapter and self.style is Style.LASER

    def module(self):
        unit = Module() if self.style is None else Module(SERIAL, self.style)
        unit.volts, unit.late_increment, unit.laser.connected = (
            [12.2, 4.98, 0.02],
            self.late_increment,
            self.head,
        )
        if self.style is not None:
            unit.memory.set_number("port_mode", 0x0B if self.echo else 0x03)
        return unit


def on_emulator(case):
    """What follows power-on and each sentence, and the EEPROM at the end."""
    unit = case.module()
    if not case.adapter:
        unit.broadcast = lambda text: None  # as the compiled firmware's stand-in for a missing bus does
    device = CdmEmulator(unit, adapter=case.adapter)
    device.on_port.never_started |= case.adapter
    wire, now = SerialWire([device]), 0.5
    heard = [wire.read(now)]
    for sentence in case.sentences:
        wire.write(sealed(sentence) + b"\r", now)
        slow = any(each in sentence for each in (b"o1=", b"F1=", b"F2="))
        now += (12 if slow else 3) if case.adapter else 0.5
        heard.append(wire.read(now))
    return heard, bytes(unit.memory.data)


def on_firmware(case, expected):
    """The same. It runs in real time, so it waits for as many bytes as are expected, and a little more."""
    options = {"adapter": case.adapter, "late_increment": case.late_increment}
    if case.style is not None:
        options["eeprom"] = bytes(case.module().memory.data)
    if not case.head:
        options["NO_HEAD"] = "1"
    with firmware(**options) as unit, contextlib.ExitStack() as stack:
        port = os.open(unit.port, os.O_RDWR | os.O_NOCTTY)
        stack.callback(os.close, port)
        heard = [_read(port, len(expected[0]))]
        for sentence, reply in zip(case.sentences, expected[1:], strict=True):
            os.write(port, sealed(sentence) + b"\r")
            heard.append(_read(port, len(reply)))
        time.sleep(1.5 * case.adapter)
        return heard, unit.eeprom


def _read(port, length):
    data, deadline = b"", time.monotonic() + 15
    while (
        select.select([port], [], [], 0.3 if len(data) >= length else 15)[0] and time.monotonic() < deadline
    ):
        data += os.read(port, 4096)
    return data


def differences(case):
    (ours, our_cells), sentences = on_emulator(case), [b"", *case.sentences]
    theirs, their_cells = on_firmware(case, ours)
    found = [
        f"{sentence!r}: emulator {one!r}, firmware {other!r}"
        for sentence, one, other in zip(sentences, ours, theirs, strict=True)
        if one != other
    ]
    cells = enumerate(zip(our_cells, their_cells, strict=True))
    return found + [f"cell {at:02X}: emulator {a:02X}, firmware {b:02X}" for at, (a, b) in cells if a != b]


def generate(style, adapter, seed, length):
    dice = random.Random(f"{style} {adapter} {seed}")
    case = Case(style, adapter, late_increment=dice.random() < 0.5, echo=dice.random() < 0.5)
    for step in range(length):
        if style is None and step == length * 3 // 4:
            chosen = dice.choice([each for each in Style if each is not Style.USER])
            phrases = [f"h={chosen:X}", f"S={dice.choice(['Fe', '123', '$', 'z_9'])}", "S?"]
        else:
            phrases = _sentence(dice, case)
        text = ";".join(phrases)
        case.sentences.append(('F0="' + text.replace('"', '""') + '"' if adapter else text).encode("latin-1"))
    if adapter and style is Style.USER:
        del case.sentences[1:]  # its stand-in never lets go of the bus, though the listing's User() does
    return case


def _sentence(dice, case):
    """Nothing in it depends on when it is sent, nor has a reply so long that the processor's speed counts."""
    roll = dice.random()
    if roll < 0.1:
        moment = dice.choice([dice.randrange(240000), dice.randrange(100), 595959, -5])
        day = f"{dice.randint(1, 101):02}{dice.randint(1, 13):02}{dice.randint(1, 32):02}"
        forms = [f"{dice.choice('dt')}{dice.choice(['', '1', '2', '4', '8', 'F', 'b', '1F'])}?" for _ in "ab"]
        return ["t=100", "d=140101", f"t={moment}", f"d={day}", *forms, "t=1"]
    if roll < 0.2:
        return [
            _phrase(dice, case),
            dice.choice([f"M{dice.choice('0123457ADFG')}?", f"r{dice.randrange(4)}?"]),
        ]
    if roll < 0.27:
        stored = ";".join(
            dice.choices(["S?", "a0?", "h?", "v?", "%=", "I?", "s?", "m0?", "s=7", "F3=x"], k=3)
        )
        return [f"r0='{stored}'", "iA=0"]
    if roll < 0.32 and case.adapter:
        return [dice.choice(["o1=", "o2=", "o5=", "o1=x"])]
    return [_phrase(dice, case) for _ in range(dice.randint(1, 4))]


def _phrase(dice, case):
    text = "".join(dice.choices("abcxyz019-+.:=?~`\xe9 ", k=dice.choice([0, 1, 3, 6, 16, 17]))).replace(
        "`", "'`'"
    )
    number = dice.choice(["", "0", "7", "1f", "FF", "FFFF", "1FFFF", "123456789", "x", "-1"])
    mode = f"{dice.randrange(2**13):X}"
    seconds = dice.choice(["5000", "+99999", "1234567", "-1", "x7FFF0", "-x10", "9000z"])
    index, slot = dice.choice(["", "1", "2", "3", "5", "7", "F", "$", "40"]), dice.choice(["", "1", "2", "3"])
    queries = ["S", "s", "I", "H", "h", "%", "z1", f"v{index}", f"a{slot}", "a40", f"m{slot}", f"F{slot}"]
    queries += [f"R{slot}", f"i{slot}", *["z2"] * case.adapter]
    writes = [f"I={text}", f"H={text}", f"R{slot}={text}", f"F3={text}", f"r{dice.choice('123')}={text}"]
    writes += [f"h={number}", f"s={number}", f"v{slot}={number}", f"m2={number}", f"m0={mode}", "m3=", "%="]
    writes += [f"m1={dice.choice('B3')}", f"i{slot}={seconds}", f"F1={text[:6]}", f"F2={number}"]
    tests = ["S~_", f"S~{SERIAL}", "h~00", "h~0", "H~", "H~N/A", "I~Virgin", f"I~{'V' * 16}", "v~1010105"]
    tests += ["a0~12.20", "m1~B", "m3~0", "i1~3600", "%~", f"s:{number}", f"S:{index}", "%:", "s~"]
    odd = ["", "X?", "S", "h?x", "'h'?", '"S?', " S ?", "F4=", "z3?", "m4?", "i3?", "o?", "S~", "I='a;''b'"]
    kind = dice.choices([[f"{each}?" for each in queries], writes, tests, odd], [9, 7, 3, 1])[0]
    return dice.choice(kind)
