"""What every style is made of: waits and sentences, as generators that yield what they wait for."""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass

from pytest_devices.devices.cdm.emulator.commands import Interpreter, RefusedPhraseError, prints_on_port
from pytest_devices.devices.cdm.emulator.module import Module
from pytest_devices.devices.cdm.sentences import first_phrase


@dataclass(frozen=True)
class Wait:
    until: float
    #: Whether input, or a message on the bus, ends the wait early.
    alert: bool = False
    #: Whether the module is trying to send its outbox.
    talking: bool = False


Steps = Iterator[Wait]
IDLE = Wait(math.inf, alert=True)


class Program:
    """A running module. Its attributes are RAM, which a power cut clears."""

    def __init__(self, module: Module) -> None:
        self.module = module
        self.interpreter = Interpreter(module)
        #: A reply that waits for the bus.
        self.result = ""

    def poll(self) -> Steps:
        """`wait(0)`. A talker is stuck here until every listener is ready, or another gets in first."""
        bus = self.module.bus
        while bus.outbox and bus.free:
            yield Wait(math.inf, alert=True, talking=True)

    def wait(self, ticks: int) -> Steps:
        module = self.module
        first_tick = module.clock.after(1)
        yield from self.poll()
        # Ticks that came while it was stuck count as one.
        yield Wait(module.clock.after(ticks - (module.now >= first_tick)))

    def switch_on(self) -> Steps:
        """`sleepLevel(2)`."""
        if not self.module.auxiliary_power:
            self.module.auxiliary_power = True
            yield from self.wait(2)
        self.module.uart.enabled = True

    def obey(self, sentence: str, *, stored: bool = False) -> Generator[Wait, None, str]:
        """`doSentence`. It gives the reply, or nothing after an error or a sentence with no query."""
        module, interpreter = self.module, self.interpreter
        interpreter.begin()
        while True:
            yield from self.poll()
            if sentence[:1] in ("", "*"):
                return interpreter.reply()
            phrase, length = first_phrase(sentence)
            interpreter.address += length
            if prints_on_port(phrase) and not module.auxiliary_power:
                yield from self.switch_on()
                yield from self.wait(2)
            try:
                interpreter.run(phrase)
            except RefusedPhraseError:
                return ""
            finally:
                module.finish_writing()
            sentence = module.memory.text_from(interpreter.address) if stored else sentence[length:]

    def obey_message(self) -> Generator[Wait, None, str]:
        reply = yield from self.obey(self.module.bus.last)
        self.module.take_message()
        return reply

    def obey_stored(self, address: int) -> Generator[Wait, None, str]:
        """Its next phrase is read from wherever the last one left the EEPROM's address register."""
        self.interpreter.address = address
        return (yield from self.obey(self.module.memory.text_from(address), stored=True))
