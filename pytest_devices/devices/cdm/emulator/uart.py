"""An emulated module's serial port (10.17): output takes time, and what has not left can be lost."""

import math
from dataclasses import dataclass

from pytest_devices.devices.cdm.flags import SerialBits, decode_port_mode
from pytest_devices.emulation.machine import Output

#: The size of each of the firmware's rings.
RING = 150
# The shift register and the buffer behind it go on sending while the processor is busy.
_IN_HARDWARE = 2
_ROUNDING = 1e-6


@dataclass
class _Run:
    start: float
    data: bytes


class Uart:
    def __init__(self) -> None:
        self.baudrate = 9600
        self.bits = SerialBits(0)
        self.enabled = False
        #: The receive ring.
        self.typed = ""
        self._emptied_at = -math.inf
        self._free_at = -math.inf
        self._echo = b""
        self._inhibited = b""
        self._runs: list[_Run] = []

    @property
    def byte_time(self) -> float:
        return 10 / self.baudrate

    def configure(self, word: int, now: float) -> None:
        mode = decode_port_mode(word)
        self.baudrate, self.bits = mode.baudrate or self.baudrate, mode.bits
        waiting, self._inhibited = self._inhibited, b""
        self.print(waiting, now)

    def switch_off(self, now: float) -> None:
        self._take_back(now)
        self.enabled, self._inhibited = False, b""

    def receive(self, data: bytes, now: float) -> bool:
        """Take bytes of which the last arrives `now`. False if the ring overflows."""
        if not self.enabled:
            return True
        if SerialBits.SEVEN_BIT in self.bits:
            data = bytes(each & 0x7F for each in data)
        in_time = math.ceil(min((now - self._emptied_at) / self.byte_time, len(data)))
        discarded, rest = data[: len(data) - max(in_time, 0)], data[len(data) - max(in_time, 0) :]
        kept = rest[: RING - len(self.typed)]
        self.typed += kept.decode("latin-1")
        if SerialBits.ECHO in self.bits and SerialBits.FLOW_CONTROL not in self.bits and discarded + kept:
            # The echo keeps pace with the input, so only its last byte is still to go.
            self._echo += self._framed((discarded + kept).replace(b"\0", b""))
            self._free_at = max(self._free_at, now + self.byte_time)
        return kept == rest

    def discard_input(self, now: float) -> None:
        """Empty the receive ring, and with it the start of a sentence that is arriving."""
        self.typed, self._emptied_at = "", now

    def print(self, data: bytes, now: float) -> bool:
        """Queue bytes. False if some do not fit: the port is far slower than the processor."""
        # Nothing drives the CTS pin, so flow control holds the output back for ever.
        if self.bits & (SerialBits.INHIBIT_TX | SerialBits.FLOW_CONTROL):
            room = RING - len(self._inhibited)
            self._inhibited += data[:room]
        else:
            queued = math.ceil(max(self._free_at - now, 0) / self.byte_time - _ROUNDING)
            room = max(RING + _IN_HARDWARE - queued, 0)
            self._schedule(self._framed(data[:room]) if self.enabled else b"", now)
        return len(data) <= room

    def stall(self, now: float, seconds: float) -> None:
        """The processor is too busy to feed the UART."""
        waiting = self._take_back(now + _IN_HARDWARE * self.byte_time)
        self._schedule(waiting, now + seconds)

    def take_output(self, now: float) -> list[Output[bytes]]:
        outputs = [Output(now, self._echo)] if self._echo else []
        if self._runs:
            # One output, so that a fault of the line strikes a message once. It ends when the last run does.
            data, last = b"".join(run.data for run in self._runs), self._runs[-1]
            outputs.append(Output(last.start - (len(data) - len(last.data)) * self.byte_time, data))
        self._echo, self._runs = b"", []
        return outputs

    def _schedule(self, data: bytes, now: float) -> None:
        if data:
            self._runs.append(_Run(max(self._free_at, now), data))
            self._free_at = self._runs[-1].start + len(data) * self.byte_time

    def _take_back(self, after: float) -> bytes:
        """The bytes that will not have left by then."""
        late = b""
        while self._runs:
            run = self._runs.pop()
            sent = max(math.floor((after - run.start) / self.byte_time + _ROUNDING), 0)
            late = run.data[sent:] + late
            self._free_at = run.start
            if sent:
                self._schedule(run.data[:sent], run.start)
                break
        return late

    def _framed(self, data: bytes) -> bytes:
        if SerialBits.SEVEN_BIT not in self.bits:
            return data
        parity = SerialBits.PARITY in self.bits
        return bytes(each & 0x7F | (parity and (each & 0x7F).bit_count() % 2) << 7 for each in data)
