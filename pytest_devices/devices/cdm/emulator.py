"""Emulated modules on a PCD-Bus, one of which has the station's cable."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from pydantic import Field, field_validator

from pytest_devices._common.settings import Settings
from pytest_devices.devices.cdm.bus import strip_crc
from pytest_devices.devices.cdm.channel import CdmSettings
from pytest_devices.devices.cdm.emulated_module import Module
from pytest_devices.devices.cdm.emulated_styles import Steps, Wait, main
from pytest_devices.devices.cdm.flags import BAUDRATES, PortMode, SerialBits, Style, encode_port_mode
from pytest_devices.devices.cdm.protocol import check_model
from pytest_devices.emulation.machine import Output, SerialEmulator

ADAPTER_SERIAL = 1
_BUS_BYTE_SECONDS = 0.001
_TURNAROUND = 0.002


class ModuleSettings(Settings):
    serial: int | None = Field(default=None, ge=0, lt=0xFFFFFFFF)
    style: str = "virgin"
    model: str = "N/A"
    supply_v: float = 12.0
    distance_m: float = Field(default=0.999, ge=0)
    laser_error: str | None = Field(default=None, pattern="^Er[0-9]{2}$")
    registered: bool = True

    @field_validator("style")
    @classmethod
    def _known_style(cls, style: str) -> str:
        return Style.parse(style).name

    @field_validator("model")
    @classmethod
    def _storable_model(cls, model: str) -> str:
        return check_model(model)


class EmulatorSettings(ModuleSettings):
    neighbours: tuple[ModuleSettings, ...] = ()
    cold_start: bool = False


@dataclass
class _Running:
    module: Module
    steps: Steps
    wait: Wait


@dataclass
class _Transmission:
    offered_at: float
    ends_at: float
    frame: bytes
    senders: list[Module]


class CdmEmulator(SerialEmulator):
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
        self._instant = not cold_start
        self._running: list[_Running] = []
        self._bus: deque[_Transmission] = deque()

    def power_on(self, now: float) -> Iterable[Output[bytes]]:
        self._bus.clear()
        self._running = []
        for module in self.modules:
            module.reset(now)
            if not module.dead:
                self._running.append(_Running(module, main(module, instant=self._instant), Wait(now)))
        self._instant = False
        return self.wake(now)

    def receive(self, data: bytes, now: float) -> Iterable[Output[bytes]]:
        self.on_port.receive(data)
        self._alert(self.on_port, now)
        return self.wake(now)

    def wake_at(self) -> float | None:
        times = [*(each.wait.until for each in self._running), *(each.ends_at for each in self._bus)]
        soonest = min(times, default=math.inf)
        return None if soonest == math.inf else soonest

    def wake(self, now: float) -> Iterable[Output[bytes]]:
        while (at := self.wake_at()) is not None and at <= now:
            if self._bus and self._bus[0].ends_at == at:
                self._deliver(self._bus.popleft())
            else:
                self._resume(next(each for each in self._running if each.wait.until == at))
        outputs = [Output(now + _TURNAROUND, data) for data in self.on_port.printed]
        for module in self.modules:
            module.printed.clear()
        self.baudrate = self.on_port.baudrate
        return outputs

    def _resume(self, running: _Running) -> None:
        module = running.module
        now = module.clock.now = running.wait.until
        running.wait = next(running.steps)
        for frame in module.for_bus:
            self._transmit(module, frame, now)
        module.for_bus.clear()

    def _transmit(self, sender: Module, frame: bytes, now: float) -> None:
        last = self._bus[-1] if self._bus else None
        # Arbitration is bit by bit, so identical messages that start together go out as one.
        if last and (last.offered_at, last.frame) == (now, frame) and sender not in last.senders:
            last.senders.append(sender)
        else:
            ends_at = (last.ends_at if last else now) + len(frame) * _BUS_BYTE_SECONDS
            self._bus.append(_Transmission(now, ends_at, frame, [sender]))

    def _deliver(self, transmission: _Transmission) -> None:
        for module in self.modules:
            if module not in transmission.senders:
                module.heard.append(strip_crc(transmission.frame).decode("latin-1"))
                module.received += 1
                self._alert(module, transmission.ends_at)

    def _alert(self, module: Module, now: float) -> None:
        for running in self._running:
            if running.module is module and running.wait.alert:
                running.wait = Wait(min(now, running.wait.until))


def build_emulator(settings: CdmSettings, table: EmulatorSettings) -> CdmEmulator:
    neighbours = [_module(each) for each in table.neighbours]
    emulator = CdmEmulator(_module(table), neighbours, adapter=settings.adapter, cold_start=table.cold_start)
    if settings.baudrate in BAUDRATES:
        word = encode_port_mode(PortMode(settings.baudrate, SerialBits.ECHO))
        emulator.on_port.memory.set_number("port_mode", word)
        emulator.baudrate = settings.baudrate
    return emulator


def _module(table: ModuleSettings) -> Module:
    module = Module(table.serial, Style.parse(table.style), table.model)
    module.volts[0] = table.supply_v
    module.laser.distance_m = table.distance_m
    module.laser.error = table.laser_error
    module.radio.registered = table.registered
    return module
