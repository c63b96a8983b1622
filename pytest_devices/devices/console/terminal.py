"""Types on a console's link, and reads it into a screen until something shows there."""

import contextlib
from collections.abc import Callable

from pytest_devices._common.secrets import MASK, scrub
from pytest_devices.devices.console.screen import Screen, render
from pytest_devices.devices.console.settings import ConsoleSettings
from pytest_devices.devices.outputs import LONGEST_OUTPUT
from pytest_devices.errors import PortError, ReplyError, UnitError
from pytest_devices.ports.serial.link import Found, SerialLink
from pytest_devices.ports.serial.port import OverrunError

#: Seconds of silence after which what it sees counts, or None if it sees nothing.
Look = Callable[[], float | None]
_CATCH_UP_SECONDS = 1.0
_ROUNDING = 1e-5


class Terminal:
    def __init__(self, link: SerialLink, settings: ConsoleSettings) -> None:
        self.link = link
        self.screen = Screen(settings)
        self.heard_at = link.clock.now()
        #: Output was lost while nobody was reading.
        self.loss: PortError | None = None
        self._newline = settings.newline
        self._catch_ups = 0
        self._pressed_at = 0.0

    def type(self, line: str, meaning: str | None = None, *, echo_ends: str | None = None) -> None:
        self.screen.expect_echo(line, echo_ends)
        self.press(line + self._newline, meaning or line.strip() or "Enter")

    def enter(self) -> None:
        self.press(self._newline, "Enter")

    def press(self, keys: str, meaning: str) -> None:
        hidden = scrub(keys) != keys or scrub(meaning) != meaning
        self.write(keys.encode(errors="replace"), meaning, hidden=hidden)

    def write(self, data: bytes, meaning: str, *, hidden: bool = False) -> None:
        self._pressed_at = self.link.clock.now()
        self.link.send(data, meaning, secret_from=0 if hidden else None)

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

    def catch_up(self, *, before_a_wait: bool = False) -> None:
        """Read what has arrived. A port that has failed is left for its next use to report.

        A replay skips the time that an operator or the plan took. So where that time matters, the trace
        notes how long after the last key this was, and a replay waits as long.
        """
        link, trace = self.link, self.link._trace
        self._catch_ups += 1
        name = f"seconds to look {self._catch_ups}"
        if recorded := trace.recorded_inputs.get((link.name, name)):
            link.clock.sleep(self._pressed_at + float(recorded[0]) + _ROUNDING - link.clock.now())
        is_there = not link.is_gone()  # asked once, as through libusb it lists every device
        began, heard = link.clock.now(), False
        try:
            while is_there and self._read(0.0, lambda: 0.0):
                heard = True
                if link.clock.now() > began + _CATCH_UP_SECONDS:
                    break
        except PortError as error:
            if OverrunError.WORDS in str(error):  # which the port says only once
                self.loss = self.loss or error
        self.screen.look_for_alarm()
        if heard or before_a_wait:
            trace.recall(
                link.clock.now(), link.name, name, lambda: round(link.clock.now() - self._pressed_at, 6)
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
