"""Emulated modules on a PCD-Bus, one of which has the station's cable."""

import math
import re
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from pytest_devices.devices.cdm.bus import add_crc
from pytest_devices.devices.cdm.emulator.module import Module
from pytest_devices.devices.cdm.emulator.program import Program, Steps, Wait
from pytest_devices.devices.cdm.emulator.styles import main
from pytest_devices.devices.cdm.flags import Style
from pytest_devices.emulation.machine import Output, SerialEmulator

ADAPTER_SERIAL = 1
_BUS_BYTE_SECONDS = 0.0005
#: A module takes four ticks to start.
_WARM_SECONDS = 5.0


@dataclass(eq=False)
class _Running:
    module: Module
    steps: Steps
    wait: Wait
    #: When it began trying to send its message, while it is.
    talking_since: float = math.inf


@dataclass
class _Transmission:
    ends_at: float
    message: str
    senders: list[_Running]


class CdmEmulator(SerialEmulator):
    """Unless `cold_start` is set, it first appears as modules that have just started, banner and all."""

    def __init__(
        self,
        unit: Module,
        neighbours: Sequence[Module] = (),
        *,
        adapter: bool = False,
        cold_start: bool = False,
    ) -> None:
        self.unit = unit
        self.on_port = Module(ADAPTER_SERIAL, Style.SERIAL, "ADAPTER") if adapter else unit
        self.modules = [unit, *neighbours, *([self.on_port] if adapter else [])]
        for index, module in enumerate(self.modules):
            module.phase = index * 0.37 % 1
        self._head_start = 0.0 if cold_start else _WARM_SECONDS
        self._running: list[_Running] = []
        self._arriving: deque[tuple[float, bytes]] = deque()
        self._on_bus: _Transmission | None = None

    def power_on(self, now: float) -> Iterable[Output[bytes]]:
        started, self._head_start = now - self._head_start, 0.0
        self._running, self._arriving, self._on_bus = [], deque(), None
        for module in self.modules:
            module.reset(started)
            if not module.dead:
                self._running.append(_Running(module, main(Program(module)), Wait(started)))
        return self.wake(now)

    def receive(self, data: bytes, now: float) -> Iterable[Output[bytes]]:
        # The firmware sees each CR as it comes, so what follows one in the same write comes later.
        for index, piece in enumerate(re.findall(b"[^\r]*\r|[^\r]+", data)):
            follows = bool(index or self._arriving)
            at = self._arriving[-1][0] + len(piece) * self.byte_time if follows else now
            self._arriving.append((max(at, now), piece))
        return self.wake(now)

    def wake_at(self) -> float | None:
        soonest = min(
            self._on_bus.ends_at if self._on_bus else math.inf,
            self._arriving[0][0] if self._arriving else math.inf,
            *(each.wait.until for each in self._running),
        )
        return None if soonest == math.inf else soonest

    def wake(self, now: float) -> Iterable[Output[bytes]]:
        while (at := self.wake_at()) is not None and at <= now:
            if self._on_bus and self._on_bus.ends_at == at:
                self._deliver(self._on_bus)
            elif due := [each for each in self._running if each.wait.until == at]:
                for running in due:
                    self._resume(running, at)
            else:
                self.on_port.receive(self._arriving.popleft()[1], at)
                self._alert([each for each in self._running if each.module is self.on_port], at)
            self._start_talking()
        self.baudrate = self.on_port.uart.baudrate
        outputs = [module.uart.take_output(now) for module in self.modules]
        return outputs[self.modules.index(self.on_port)]

    def _resume(self, running: _Running, at: float) -> None:
        running.module.advance(at)
        running.wait = next(running.steps)
        running.talking_since = (
            min(running.talking_since, running.module.now) if running.wait.talking else math.inf
        )

    def _start_talking(self) -> None:
        talkers = [each for each in self._running if each.wait.talking]
        if self._on_bus or not talkers or not all(each.module.bus.free for each in self._running):
            return
        # Arbitration is bit by bit, so identical messages that start together go out as one.
        first = min((each.talking_since, each.module.bus.outbox) for each in talkers)
        senders = [each for each in talkers if (each.talking_since, each.module.bus.outbox) == first]
        start = max(first[0], *(each.module.bus.free_since for each in self._running))
        frame = add_crc(first[1].encode("latin-1"))
        self._on_bus = _Transmission(start + len(frame) * _BUS_BYTE_SECONDS, first[1], senders)
        for sender in senders:
            sender.module.advance(start)
            # `cdPoll` copies every byte that it sends to the serial port, the check byte too.
            sender.module.print(frame.decode("latin-1"))

    def _deliver(self, transmission: _Transmission) -> None:
        self._on_bus = None
        for running in self._running:
            bus = running.module.bus
            bus.last = transmission.message
            if running in transmission.senders:
                bus.outbox, bus.has_sent, bus.sent = "", True, bus.sent + 1
            else:
                bus.heard, bus.received = True, bus.received + 1
        self._alert(self._running, transmission.ends_at)

    def _alert(self, modules: Iterable[_Running], now: float) -> None:
        for running in modules:
            if running.wait.alert:
                running.wait = Wait(min(now, running.wait.until))
