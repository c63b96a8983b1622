"""One emulated module: its hardware, which the commands and the styles act on."""

from collections import deque
from dataclasses import dataclass

from pytest_devices.devices.cdm import eeprom, sixbit
from pytest_devices.devices.cdm.bus import add_crc
from pytest_devices.devices.cdm.emulated_commands import RING, Interpreter
from pytest_devices.devices.cdm.emulated_memory import Memory, RealTimeClock
from pytest_devices.devices.cdm.emulated_radio import Radio
from pytest_devices.devices.cdm.flags import ErrorBits, ModeBits, SerialBits, decode_port_mode


@dataclass
class LaserHead:
    distance_m: float = 0.999
    temperature_c: float = 29.2
    supply_v: float = 3.0
    #: Such as "Er09", in place of a distance.
    error: str | None = None
    connected: bool = True


class Module:
    def __init__(self, serial: int | None = None, style: int = 0, model: str = "N/A") -> None:
        self.memory = Memory()
        self.memory.set_number("serial", sixbit.UNSET if serial is None else serial)
        self.memory.set_number("style", style)
        self.memory.set_text("model", model)
        self.volts = [12.0, 0.0, 0.0]
        self.laser = LaserHead()
        self.radio = Radio()
        self.dead = False
        self.checksum_error = 0
        #: The length of its clock's second, and how far that clock is ahead of the other modules'.
        self.second = 1.0
        self.phase = 0.0
        self.baudrate = 9600
        self.reset(0.0)

    def reset(self, now: float) -> None:
        self.memory.initialise()
        self.clock = RealTimeClock(self.memory, now - self.phase * self.second, self.second)
        self.clock.now = now
        self.interpreter = Interpreter(self)
        self.port_enabled = False
        self.typed = ""
        self.heard: deque[str] = deque(maxlen=64)
        self.printed: list[bytes] = []
        self.for_bus: list[bytes] = []
        self.received = self.sent = 0
        self.display = ""
        self.beam_on = False
        self.load_port_mode()

    @property
    def serial(self) -> int | None:
        return sixbit.decode_serial(self.serial_text)

    @property
    def style(self) -> int:
        return self.memory.number("style")

    @property
    def model(self) -> str:
        return self.memory.text("model")

    @property
    def serial_text(self) -> str:
        return sixbit.encode(self.memory.number("serial"))

    def load_port_mode(self) -> None:
        mode = decode_port_mode(self.memory.number("port_mode"))
        self.baudrate, self.port_bits = mode.baudrate or self.baudrate, mode.bits

    def receive(self, data: bytes) -> None:
        if not self.port_enabled:
            return
        kept = data[: RING - len(self.typed)]
        self.typed += kept.decode("latin-1")
        if kept != data:
            self.interpreter.errors |= ErrorBits.RX_RING_FULL
        if SerialBits.ECHO in self.port_bits:
            self.printed.append(kept.replace(b"\0", b""))

    def print(self, text: str) -> None:
        """`txPut` drops what does not fit its ring, and the port is far slower than the processor."""
        if len(text) > RING:
            self.interpreter.errors |= ErrorBits.TX_RING_FULL
        if self.port_enabled and SerialBits.INHIBIT_TX not in self.port_bits:
            self.printed.append(text[:RING].encode("latin-1"))

    def broadcast(self, text: str) -> None:
        if len(text) > RING:
            self.interpreter.errors |= ErrorBits.BUS_TX_RING_FULL
        if text:
            frame = add_crc(text[:RING].encode("latin-1"))
            self.for_bus.append(frame)
            self.sent += 1
            # `cdPoll` copies every byte that it sends to the serial port, the check byte too.
            self.print(frame[:RING].decode("latin-1"))

    def next_sequence(self) -> str:
        self.memory.set_number("sequence", self.memory.number("sequence") + 1)
        return f"{self.memory.number('sequence'):02X}"

    def analog_text(self, channel: int) -> str:
        """Ten bits of 20 mV."""
        if channel >= len(self.volts):
            return ""
        counts = min(max(round(self.volts[channel] / 0.02), 0), 1023)
        return f"{counts * 0.02:.2f}{'v' * self._has(ModeBits.UNITS)}"

    def clock_text(self, form: int) -> str:
        return self.clock.show(form, units=self._has(ModeBits.UNITS), punctuated=self._has(ModeBits.FORMAT))

    def version_text(self, form: int) -> str:
        """`showVersion` (10.3.4.8)."""
        version, dated = self.memory.number("version"), self.memory.number("version_date")
        first, second = f"{version:X}", f"{dated:X}"
        if form & 4:
            first, second = eeprom.format_version(version), eeprom.format_version_date(dated)
        return first * bool(form & 1) + " " * bool(form & 8) + second * bool(form & 2)

    def _has(self, bit: ModeBits) -> bool:
        return bool(self.memory.number("mode") & bit)
