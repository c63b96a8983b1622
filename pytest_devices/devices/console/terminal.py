"""Types on a console's link, and reads it into a screen until something shows there."""

import contextlib
from collections.abc import Callable

from pytest_devices._common.secrets import MASK, scrub
from pytest_devices.devices.console.screen import Screen, render
from pytest_devices.devices.console.settings import ConsoleSettings
from pytest_devices.devices.outputs import LONGEST_OUTPUT
from pytest_devices.errors import PortError, ReplyError, UnitError
from pytest_devices.ports.serial.link import Found, SerialLink

#: Seconds of silence after which what it sees counts, or None if it sees nothing.
Look = Callable[[], float | None]
_CATCH_UP_SECONDS = 1.0


class Terminal:
    def __init__(self, link: SerialLink, settings: ConsoleSettings) -> None:
        self.link = link
        self.screen = Screen(settings)
        self.heard_at = link.clock.now()
        self._newline = settings.newline
        self._inspections = 0

    def type(self, line: str, meaning: str | None = None, *, echo_ends: str | None = None) -> None:
        self.screen.expect_echo(line, echo_ends)
        self.press(line + self._newline, meaning or line.strip() or "Enter")

    def enter(self) -> None:
        self.press(self._newline, "Enter")

    def press(self, keys: str, meaning: str) -> None:
        hidden = scrub(keys) != keys or scrub(meaning) != meaning
        self.link.send(keys.encode(errors="replace"), meaning, secret_from=0 if hidden else None)

    def wait(self, look: Look, deadline: float) -> bool:
        """False at the deadline. A pattern that fails the unit ends any wait."""
        clock = self.link.clock
        while True:
            self.raise_alarm()
            quiet = look()
            if quiet == 0:
                return True
            until = deadline if quiet is None else min(deadline, self.heard_at + quiet)
            heard = self._read(max(until - clock.now(), 0.0), look, was_seen=quiet is not None)
            # One more read after the deadline, as a busy computer may have slept through the reply.
            if not heard or clock.now() > deadline + _CATCH_UP_SECONDS:
                self.screen.look_for_alarm()
                self.raise_alarm()
                return look() is not None

    def catch_up(self) -> None:
        """Read what has arrived, without waiting."""
        until = self.link.clock.now() + _CATCH_UP_SECONDS
        while self._read(0.0, lambda: 0.0) and self.link.clock.now() < until:
            pass

    def inspect(self) -> None:
        """A port that has failed is left for its next use to report."""
        with contextlib.suppress(PortError):
            self.catch_up()
        self.screen.look_for_alarm()
        # A replay runs ahead of its recording, so it would not yet have heard what had arrived by now.
        self._inspections += 1
        name, trace, screen = f"alarm at inspection {self._inspections}", self.link._trace, self.screen
        if screen.alarm or trace.recorded_inputs.get((self.link.name, name)):
            screen.alarm = trace.recall(
                self.link.clock.now(), self.link.name, name, lambda: screen.alarm or ""
            )

    def raise_alarm(self) -> None:
        if self.screen.alarm:
            raise UnitError(f"{self.link.name} printed: {self.screen.alarm}")

    def _read(self, seconds: float, look: Look, *, was_seen: bool = False) -> bool:
        """A line at a time, so that the trace reads as the screen did and finds a secret in one piece."""
        screen, fed = self.screen, 0
        heard = hidden = False

        def find(buffer: bytes) -> Found[str] | None:
            nonlocal fed, heard, hidden
            end = buffer.find(b"\n", fed) + 1 or len(buffer)
            could_hide = screen.hides
            screen.feed(buffer[fed:end])
            fed, heard, self.heard_at = end, True, self.link.clock.now()
            whole = buffer[end - 1 : end] == b"\n"
            hidden = could_hide and screen.was_echo(whole)
            if not (whole or was_seen or look() is not None):
                return None
            fed = 0
            return Found(0, end, MASK if hidden else _meaning(buffer[:end]))

        # The link leaves the bytes of a rejected frame out of the trace, when a secret was sent.
        with contextlib.suppress(ReplyError):
            self.link.receive(find, seconds, reject=lambda _: "an echo" if hidden else None, explain=_meaning)
        if screen.size > LONGEST_OUTPUT:
            screen.clear()
            raise PortError(
                f"{self.link}: more than {LONGEST_OUTPUT >> 20} MB were printed at once. Fetch it in parts."
            )
        return heard


def _meaning(data: bytes) -> str:
    return render(data).strip() or "an empty line"
