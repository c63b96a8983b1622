"""An emulated serial device, whose answers come from the station file."""

import re
from collections.abc import Iterable

from pydantic import Field

from pytest_devices._common.settings import Settings
from pytest_devices.devices.base import SerialSettings
from pytest_devices.devices.serial.driver import LineSettings
from pytest_devices.emulation.machine import Cut, Output, SerialEmulator

_LONGEST_LINE = 4096
_NUMBER = re.compile(r"\d+(?:\.(\d+))?")


class EmulatorSettings(Settings):
    #: For each line that it knows, the line or lines that it answers.
    replies: dict[str, str | list[str]] = Field(default_factory=dict)
    otherwise: str | None = None
    banner: str | list[str] = Field(default_factory=list)
    delay: float = Field(default=0.002, ge=0)


class LineEmulator(SerialEmulator):
    def __init__(self, settings: SerialSettings) -> None:
        line = settings._line_format()
        self.baudrate, self.bits_per_byte = line.baudrate, line.bits_per_byte
        self.pending = b""

    def whole_lines(self, data: bytes) -> list[bytes]:
        *lines, partial = re.split(rb"[\r\n]", self.pending + data)
        self.pending = partial[-_LONGEST_LINE:]
        return [line for line in lines if line]


class ScriptedEmulator(LineEmulator):
    def __init__(self, settings: LineSettings, table: EmulatorSettings) -> None:
        super().__init__(settings)
        self._settings = settings
        self._table = table
        self.relay_closed = False
        self.silent = self.cuts_short = self.answers_error = self.garbles = False
        self.resets = self.bridged = self.slow = False
        self.gain = 1.0

    def power_on(self, now: float) -> Iterable[Output[bytes]]:
        self.pending, self.relay_closed = b"", False
        return [Cut(now), *self._say(self._table.banner, now)]

    def receive(self, data: bytes, now: float) -> Iterable[Output[bytes]]:
        if self.bridged:
            return [Output(now, data)]
        if self.resets:
            return self.power_on(now)
        settings = self._settings
        lines = [line.decode(settings.encoding, errors="replace") for line in self.whole_lines(data)]
        outputs = [output for line in lines for output in self._say(self._answer(line), now)]
        # Bytes, and lines with no end, are whole as soon as they are known.
        for closed, command in ((True, settings.power_on), (False, settings.power_off)):
            if isinstance(command, list) and (
                self.pending.endswith(raw := bytes(command)) or data.endswith(raw)
            ):
                self.pending, self.relay_closed = b"", closed
                return self._say(settings.power_reply or [], now)
        known = (*self._table.replies, settings.power_on, settings.power_off)
        if (
            not settings.newline
            and (text := self.pending.decode(settings.encoding, errors="replace")) in known
        ):
            self.pending = b""
            outputs += self._say(self._answer(text), now)
        return outputs

    def _answer(self, line: str) -> str | list[str]:
        settings = self._settings
        if line in (settings.power_on, settings.power_off):
            self.relay_closed = line == settings.power_on
            return self._table.replies.get(line, settings.power_reply or [])
        if self.answers_error:
            return "ERROR"
        return self._table.replies.get(
            line, "emulated" if line == settings.identify else self._table.otherwise or []
        )

    def _say(self, lines: str | list[str], now: float) -> list[Output[bytes]]:
        newline = self._settings.newline or "\r\n"
        text = "".join(line + newline for line in ([lines] if isinstance(lines, str) else lines))
        if self.gain != 1:
            text = _NUMBER.sub(lambda found: f"{float(found[0]) * self.gain:.{len(found[1] or '')}f}", text)
        text = text.rstrip("\r\n")[:-1] if self.cuts_short else text + self._settings.prompt
        data = text.encode(self._settings.encoding, errors="replace")
        if self.garbles:
            data = bytes(byte | 0x80 for byte in data)
        delay = self._table.delay + self.slow * 2 * self._settings.timeout
        return [Output(now + delay, data)] if data and not self.silent else []
