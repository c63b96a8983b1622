"""The report cycle of an emulated GSM module (10.5.2), which goes on whatever the radio answers."""

import re
from collections.abc import Generator

from pytest_devices.devices.cdm.eeprom import MAP
from pytest_devices.devices.cdm.emulator.numerals import has_valid_checksum, put_int, with_checksum
from pytest_devices.devices.cdm.emulator.program import Program, Steps, Wait
from pytest_devices.devices.cdm.flags import SerialBits

_RADIO_BAUDRATE = 115200
Answer = Generator[Wait, None, str]


def report(program: Program) -> Steps:
    module = program.module
    destination = module.memory.text_from(MAP[f"destination{program.interpreter.operation - 0xA}"][0])
    yield from program.switch_on()
    module.uart.baudrate = _RADIO_BAUDRATE
    module.uart.bits &= ~SerialBits.ECHO
    yield from _register(program)
    yield from _trace(program, 3, (yield from _at(program, "AT+CSQ\n")))
    yield from _at(program, "AT+CMGF=1\n")
    heard = yield from _call_the_laser(program)
    text = with_checksum(
        f"S:{module.serial_text};s:{module.next_sequence()}a0:{module.analog_text(0)}"
        f"i0:{put_int(module.memory.number('interval0'))}d9:{module.clock_text(9)};{heard}"
    )
    yield from _at(program, f'AT+CMGS="{destination}"\n', 2)
    yield from _trace(program, 4, (yield from _at(program, f"{text}\x1a", 5)))
    yield from program.wait(10)
    command = ""
    while found := re.search("L: ([0-9]+).*\n([^\r]*)", (yield from _at(program, 'AT+CMGL="ALL"\n', 2))):
        command = found[2]
        yield from _at(program, f"AT+CMGD={found[1]}\n", 2)
    yield from _trace(program, 8, command)
    yield from _at(program, "AT+CREG=0\n", 5)
    module.switch_off()
    if command:
        yield from program.wait(1)
    if has_valid_checksum(command):
        yield from program.obey(command)


def _register(program: Program) -> Steps:
    for _ in range(9):
        if "OK" in (yield from _at(program, "AT\n")):
            break
    for _ in range(19):
        yield from _at(program, "AT+CREG=2\n")
        answer = yield from _at(program, "AT+CREG?\n")
        yield from _trace(program, 2, answer)
        if re.search("G: [^\r]*,[15]", answer):
            return
        yield from program.wait(10)


def _call_the_laser(program: Program) -> Answer:
    """If no module answers, what it finds in the ring is its own call."""
    module = program.module
    module.release_bus()
    module.broadcast("o1=")
    for _ in range(10):
        yield from program.wait(1)
        if module.bus.heard:
            break
        module.release_bus()
    return module.take_message()


def _at(program: Program, command: str, ticks: int = 1) -> Answer:
    program.module.print(command)
    answer = program.module.radio.exchange(command)
    yield from program.wait(ticks)
    return answer


def _trace(program: Program, index: int, text: str) -> Steps:
    """`traceDump`, which discards what the module has heard meanwhile."""
    module = program.module
    shown = re.sub("[\0-\x1f]", lambda match: f"^{chr(ord(match[0]) + 0x40)}", text)
    module.broadcast(f"S:{module.serial_text};Z{index}:{shown}")
    while module.bus.outbox:
        module.release_bus()
        yield from program.poll()
