"""`main` (12.4.1) and the styles (10.5, 10.16), as generators that yield what they wait for."""

import math
import re
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass

from pytest_devices.devices.cdm.emulated_commands import has_valid_checksum
from pytest_devices.devices.cdm.emulated_module import Module
from pytest_devices.devices.cdm.flags import Style
from pytest_devices.devices.cdm.sentences import seal


@dataclass(frozen=True)
class Wait:
    until: float
    #: Whether input ends the wait early.
    alert: bool = False


Steps = Iterator[Wait]


def main(module: Module, *, instant: bool) -> Steps:
    """With `instant` it starts as a module that has been on for a while, its banner still queued."""
    memory = module.memory
    memory.set_number("resets", memory.number("resets") + 1)
    if not instant:
        yield _ticks(module, 2)
    module.port_enabled = True
    module.print(
        f"Control/Data {memory.text('name')} {memory.number('resets')}, {module.version_text(15)}\r\n"
    )
    if not instant:
        yield _ticks(module, 2)
    while True:
        module.clock.save_running_time()
        yield from _style_of(module)(module)


def _style_of(module: Module) -> Callable[[Module], Steps]:
    return _virgin if module.serial is None else _STYLES.get(module.style, _virgin)


def _ticks(module: Module, count: int) -> Wait:
    return Wait(module.clock.after(count))


def _idle() -> Wait:
    return Wait(math.inf, alert=True)


def _serve_port(module: Module, prefix: str) -> bool:
    """Only the last byte is looked at, and only the first sentence is run."""
    if not module.typed.endswith("\r"):
        return False
    sentence, module.typed = module.typed, ""
    if has_valid_checksum(sentence) and (reply := module.interpreter.run(sentence)):
        module.print(f"{prefix}{reply}\r\n")
    return True


def _virgin(module: Module) -> Steps:
    if _serve_port(module, "Command: "):
        return
    if not module.heard:
        yield _idle()
    elif reply := module.interpreter.run(module.heard.popleft()):
        yield _ticks(module, 1)
        module.broadcast(reply)
        yield _ticks(module, 1)


def _serial(module: Module) -> Steps:
    _serve_port(module, "Result: ")
    while module.heard:
        module.print(f"s--{module.heard.popleft()}\r\n")
    yield _idle()


def _rs485(module: Module) -> Steps:
    if module.typed.endswith("\r"):
        line, module.typed = module.typed, ""
        module.broadcast(line)
    while module.heard:
        if has_valid_checksum(message := module.heard.popleft()):
            module.broadcast(module.interpreter.run(message))
    yield _idle()


def _user(module: Module) -> Steps:
    while module.heard:
        module.display = module.heard.popleft()[:32]
    yield _idle()


def _usb(module: Module) -> Steps:
    if module.clock.timer(0) % 16 == 0:
        module.print(f"Testing{module.serial_text}")
    yield _ticks(module, 1)


def _empty(module: Module) -> Steps:
    yield Wait(math.inf)


def _serve_bus(module: Module, operations: dict[int, Callable[[Module], Steps]]) -> Steps:
    """The loop that the Laser, GSM and Test styles share."""
    interpreter, clock = module.interpreter, module.clock
    slot = min(range(3), key=clock.timer)
    if interpreter.operation:
        if operation := operations.get(interpreter.operation):
            yield from operation(module)
        interpreter.operation = 0
    elif module.heard:
        module.broadcast(interpreter.run(module.heard.popleft()))
    elif clock.timer(slot):
        yield Wait(clock.after(clock.timer(slot)), alert=True)
    else:
        module.broadcast(interpreter.run(module.memory.unbounded_text(f"command{slot}")))
        # With an interval of zero the firmware runs the command without pause; here, once a second.
        clock.set_timer(slot, max(module.memory.number(f"interval{slot}"), 1))


def _test(module: Module) -> Steps:
    if module.typed:
        typed, module.typed = module.typed, ""
        module.broadcast(f"@@{module.interpreter.header()};{typed}")
    yield from _serve_bus(module, {2: _greet})


def _greet(module: Module) -> Steps:
    module.broadcast("Hello")
    yield _ticks(module, 1)
    module.broadcast("There")


def _laser(module: Module) -> Steps:
    module.port_enabled = False
    yield from _serve_bus(module, {1: _measure, 9: _shine})


def _measure(module: Module) -> Steps:
    head = module.laser
    yield _ticks(module, 6 if head.connected and not head.error else 9)
    said = f";E0:{head.error}" if head.error else f";D0:{head.distance_m:.3f}"
    said += f";T:{head.temperature_c:.1f};a9:{head.supply_v:.1f}"
    module.broadcast(f"S:{module.serial_text}{said * head.connected};a0:{module.analog_text(0)}")


def _shine(module: Module) -> Steps:
    yield _ticks(module, 4)
    module.beam_on = module.laser.connected
    yield _ticks(module, 30)
    module.beam_on = False
    yield _ticks(module, 1)


def _gsm(module: Module) -> Steps:
    module.port_enabled = False
    yield from _serve_bus(module, dict.fromkeys((0xA, 0xB, 0xC), _report))


def _report(module: Module) -> Steps:
    """`performGSMcycle`, which goes on whatever the radio answers."""
    destination = module.memory.unbounded_text(f"destination{module.interpreter.operation - 0xA}")
    yield _ticks(module, 2)
    yield from _register(module)
    _trace(module, 3, (yield from _at(module, "AT+CSQ\n")))
    yield from _at(module, "AT+CMGF=1\n")
    module.heard.clear()
    module.broadcast("o1=")
    for _ in range(10):
        yield _ticks(module, 1)
        if module.heard:
            break
    report = seal(
        f"S:{module.serial_text};s:{module.next_sequence()}a0:{module.analog_text(0)}"
        f"i0:{module.memory.number('interval0')}d9:{module.clock_text(9)};"
        f"{module.heard.popleft() if module.heard else ''}"
    )
    yield from _at(module, f'AT+CMGS="{destination}"\n', 2)
    _trace(module, 4, (yield from _at(module, f"{report}\x1a", 5)))
    yield _ticks(module, 10)
    command = ""
    while found := re.search("L: ([0-9]+).*\n([^\r]*)", (yield from _at(module, 'AT+CMGL="ALL"\n', 2))):
        command = found[2]
        yield from _at(module, f"AT+CMGD={found[1]}\n", 2)
    _trace(module, 8, command)
    yield from _at(module, "AT+CREG=0\n", 5)
    if has_valid_checksum(command):
        module.interpreter.run(command)


def _register(module: Module) -> Steps:
    for _ in range(9):
        if "OK" in (yield from _at(module, "AT\n")):
            break
    for _ in range(19):
        yield from _at(module, "AT+CREG=2\n")
        answer = yield from _at(module, "AT+CREG?\n")
        _trace(module, 2, answer)
        if re.search("G: [^\r]*,[15]", answer):
            return
        yield _ticks(module, 10)


def _at(module: Module, command: str, seconds: int = 1) -> Generator[Wait, None, str]:
    answer = module.radio.exchange(command)
    yield _ticks(module, seconds)
    return answer


def _trace(module: Module, index: int, text: str) -> None:
    """`traceDump`, which discards what the module has heard meanwhile."""
    shown = re.sub("[\0-\x1f]", lambda match: f"^{chr(ord(match[0]) + 0x40)}", text)
    module.heard.clear()
    module.broadcast(f"S:{module.serial_text};Z{index}:{shown}")


_STYLES: dict[int, Callable[[Module], Steps]] = {
    Style.USER: _user,
    Style.LASER: _laser,
    Style.CDMA: _empty,
    Style.GSM: _gsm,
    Style.USB: _usb,
    Style.MODBUS: _empty,
    Style.TEST: _test,
    Style.SERIAL: _serial,
    Style.RS485: _rs485,
}
