"""The driver of a SCPI supply or meter."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Literal, TypeVar

from pydantic import Field

from pytest_devices.devices.base import Driver, SerialSettings
from pytest_devices.devices.scpi import protocol
from pytest_devices.devices.serial.protocol import Line, encode_line, find_line, parse_number, unfinished
from pytest_devices.errors import (
    ConfigError,
    InvalidValueError,
    ProtocolError,
    ReadBackError,
    RefusedError,
    ReplyError,
    StationError,
    UnitError,
)
from pytest_devices.ports.serial.link import SerialLink

ResultT = TypeVar("ResultT")
_QUEUE_LIMIT = 32
# A supply rounds a setting to its resolution, which is 10 mV or 10 mA at the coarsest that is accepted.
_ROUNDING = 0.0051


class OverloadError(UnitError):
    """The instrument gave 9.9E37 or 9.91E37: the input is out of range or open, so there is no reading."""


class ScpiSettings(SerialSettings):
    timeout: float = Field(default=3.0, gt=0)
    newline: Literal["\n", "\r\n", "\r"] = "\n"
    channel: int | None = Field(default=None, ge=1)
    voltage: float | None = None
    current_limit: float | None = Field(default=None, gt=0)
    error_queue: bool = True
    under_test: bool = False
    visa_library: str = ""


def _require_query(command: str) -> None:
    if not protocol.is_query(command):
        raise InvalidValueError(f"'{command}' has no question mark, so no reply would come. Use write().")


class Scpi(Driver[SerialLink]):
    def __init__(self, link: SerialLink, settings: ScpiSettings) -> None:
        super().__init__(link)
        self._settings = settings
        self._identity_line = self._no_error_line = ""
        self._in_step = False
        self._switched_on = False

    def identify(self) -> Mapping[str, str]:
        with self._blamed():
            self.link.retrying(self._ask_identity)
        return self.identity

    def write(self, command: str) -> None:
        """Send a command, once, and check the error queue."""
        if protocol.is_query(command):
            raise InvalidValueError(f"'{command}' is a query, whose reply would be left over. Use query().")
        self._run(lambda: self._command(command), attempts=1)

    def query(self, command: str, timeout: float | None = None) -> str:
        """Send a query, once, and check the error queue."""
        _require_query(command)
        return self._run(lambda: self._query(command, timeout), attempts=1)

    def number(self, command: str, timeout: float | None = None) -> float:
        """A query whose reply is one number."""
        _require_query(command)
        return self._run(lambda: self._number(command, timeout), attempts=1)

    def voltage(self) -> float:
        """Measure volts DC."""
        return self._run(lambda: self._number("MEAS:VOLT:DC?"))

    def current(self) -> float:
        """Measure amperes DC."""
        return self._run(lambda: self._number("MEAS:CURR:DC?"))

    def resistance(self) -> float:
        """Measure ohms."""
        return self._run(lambda: self._number("MEAS:RES?"))

    def set_voltage(self, volts: float) -> None:
        self._set("VOLT", volts)

    def set_current_limit(self, amperes: float) -> None:
        self._set("CURR", amperes)

    def switch_power(self, on: bool) -> None:
        """On comes only after the station's voltage and current limit have been set and read back."""
        if on:
            settings = self._settings
            if settings.voltage is None or settings.current_limit is None:
                raise ConfigError(
                    f"{self.link.name} would switch on at whatever it was last set to. "
                    "Give it the keys voltage and current_limit."
                )
            self.set_current_limit(settings.current_limit)
            self.set_voltage(settings.voltage)
            self._switched_on = True
        elif self._settings.channel is None:
            # Ahead of any check, so that a supply whose replies are lost is off all the same.
            self._send("OUTP OFF", wait=False)
        else:
            # In one message, which a supply abandons if it lacks the channel.
            self._send(f"INST:NSEL {self._settings.channel};:OUTP OFF", wait=False)
        self._run(lambda: self._switch(on))
        self._switched_on = on

    def make_safe(self) -> None:
        is_supply = self._settings.voltage is not None  # a meter has no output to switch off
        if self._switched_on or (self.state_unknown and is_supply):
            self.switch_power(False)

    def _set(self, header: str, value: float) -> None:
        if not math.isfinite(value):
            raise InvalidValueError(f"{header} cannot be set to {value}. Give a finite number.")

        def set_and_read_back() -> None:
            self._command(f"{header} {value:.9g}")
            if not math.isclose(held := self._number(f"{header}?"), value, rel_tol=0.002, abs_tol=_ROUNDING):
                raise ReadBackError(f"{self.link}: {header} was set to {value:g}, but reads {held:g}.")

        self._run(set_and_read_back)

    def _switch(self, on: bool) -> None:
        word = "ON" if on else "OFF"
        self._command(f"OUTP {word}")
        if (state := self._query("OUTP?")).upper().lstrip("+") not in (word, str(int(on))):
            raise ReadBackError(f"{self.link}: the output was switched {word}, but reads {state}.")

    def _run(self, action: Callable[[], ResultT], attempts: int = 3) -> ResultT:
        def attempt() -> ResultT:
            self._get_in_step()
            # Whatever cuts the exchange short, Ctrl-C included, may leave a reply on its way.
            self.link.unanswered += 1
            self._select_channel()
            result = action()
            self.link.unanswered -= 1
            return result

        with self._blamed():
            return self.link.retrying(attempt, attempts)

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        """An instrument is part of the station, so its failure must not count against the unit."""
        try:
            yield
        except UnitError as error:
            if self._settings.under_test or isinstance(error, OverloadError):
                raise
            raise StationError(f"{error} This instrument is part of the station.") from None

    def _get_in_step(self) -> None:
        """Replies come in order, so none that is late can follow the reply to a new *IDN?."""
        if self.link.unanswered or not self._in_step:
            self._ask_identity()
            self.link.unanswered = 0
            if self._settings.error_queue:
                self._send("*CLS")
            self._in_step = True

    def _ask_identity(self) -> None:
        self._send("*IDN?")
        self._identity_line = self._receive(lambda text: protocol.parse_identity(text) is not None)
        self.identity |= protocol.parse_identity(self._identity_line) or {}

    def _select_channel(self) -> None:
        """Every time: another device on this port, or the front panel, may have chosen another."""
        if channel := self._settings.channel:
            self._command(f"INST:NSEL {channel}")
            if (selected := self._number("INST:NSEL?")) != channel:
                raise ReadBackError(f"{self.link}: channel {channel} was selected, but {selected:g} is.")

    def _command(self, command: str) -> None:
        self._send(command)
        self._check_errors(command)

    def _number(self, command: str, timeout: float | None = None) -> float:
        if (number := parse_number(reply := self._query(command, timeout))) is None:
            raise ProtocolError(f"{self.link}: the reply to {command} is {reply!r}, which is not a number.")
        return number

    def _query(self, command: str, timeout: float | None = None) -> str:
        self._send(command)
        # Neither an echo nor a second copy of the reply to one of the driver's own queries is the answer.
        own = {"*IDN?": self._identity_line, "ERR": self._no_error_line}
        stale = [command.strip(), *(line for asked, line in own.items() if asked not in command.upper())]
        try:
            reply = self._receive(lambda text: text not in stale, timeout)
        except UnitError:
            # A query that the instrument does not know gets no reply, only an entry in the queue.
            self._explain_silence(command)
            raise
        self._check_errors(command)
        if protocol.holds_overload(reply):
            raise OverloadError(
                f"{self.link}: {command} gives {reply}: an overload or an open input, not a reading."
            )
        return reply

    def _explain_silence(self, command: str) -> None:
        try:
            # -410 says only that this check cut the slow query short.
            self._check_errors(command, harmless=-410)
        except RefusedError as refusal:
            raise refusal from None
        except UnitError:
            pass

    def _check_errors(self, command: str, harmless: int = 0) -> None:
        entries = []
        for _ in range(_QUEUE_LIMIT if self._settings.error_queue else 0):
            self._send("SYST:ERR?")
            entry = self._receive(lambda text: protocol.error_code(text) is not None)
            if not (code := protocol.error_code(entry)):
                self._no_error_line = entry
                break
            if code != harmless:
                entries.append(entry)
        if entries:
            raise RefusedError(f"{self.link}: after {command} the instrument reports {'; '.join(entries)}.")

    def _send(self, command: str, *, wait: bool = True) -> None:
        data = encode_line(command, self._settings.newline, "ascii")
        if wait and unfinished(self.link.drain()).strip():
            with suppress(ReplyError):  # or the rest of that line would pass for a reply
                self.link.receive(find_line, self._settings.timeout)
        self.link.send(data, command)

    def _receive(self, fits: Callable[[str], bool], timeout: float | None = None) -> str:
        def reject(line: Line) -> str | None:
            text = line.text.strip()
            return None if text and not line.damaged and fits(text) else f"{text!r} does not answer it"

        seconds = self._settings.timeout if timeout is None else timeout
        line = self.link.receive(find_line, seconds, reject=reject, explain=lambda _: "the line never ended")
        return line.text.strip()
