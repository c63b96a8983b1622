"""The ping-pong of the service port (interface document, section 4).

Frames carry no sequence number, and the station talks unasked. So nothing here takes a frame for an answer
because of when it came: a refresh counts from its first frame, and an ACK alone never proves a setting.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from pytest_devices.devices.da07 import messages
from pytest_devices.devices.da07.messages import Handshake, Message
from pytest_devices.devices.da07.protocol import Command, Frame, encode, find_frame
from pytest_devices.errors import ConfigError, NoReplyError, ProtocolError, RefusedError, ReplyError
from pytest_devices.ports.serial.link import SerialLink

NAK = Command("Z0", "NAK")
ACK = Command("Z1", "ACK")
IDLE = Command("Z2", "IDLE")
REFRESH = Command("A", "refresh")
DIAGNOSTICS = Command("J", "read diagnostics")
STOP_CAPTURE = Command("Y0", "stop I/O capture")

# In units of the device's `timeout`, which is about the time between idle frames.
_QUICK = 0.5  # a NAK must come before the next idle frame, which becomes the frame that is resent
_SLOW = 1.5
_UNTIL_IDLE = 2.5
_PATIENCE = 6
_SENDS = 6
_TROUBLES_IN_A_ROW = 12


@dataclass
class _Refresh:
    progress_at: float
    nudge_at: float = 0.0
    last: Frame | None = None
    troubles: int = 0
    refusals: int = 0

    @property
    def may_pause(self) -> bool:
        """After the last indicator, the station may wait for its next poll."""
        message = self.last and self.last.message
        if isinstance(message, messages.Indicator):
            return message.index == 15
        return isinstance(message, messages.Averages | messages.Inputs | messages.ChannelSerial)


class Session:
    def __init__(self, link: SerialLink, timeout: float) -> None:
        self.link = link
        #: How many frames have been lost or damaged in refreshes.
        self.disturbances = 0
        self._timeout = timeout
        self._now = link.clock.now
        self._sent = ACK
        self._last_command = b""
        self._idles = 0
        self._problem = ""

    def send(self, command: Command) -> None:
        frame = encode(command.text)
        self._sent = command
        if not command.text.startswith("Z"):
            self._last_command = frame
        self.link.send(frame, command.meaning)

    def refresh(self, deadline: float) -> Iterator[Message]:
        """The messages of a new refresh, without repeats. A frame may be missing; the caller checks."""
        self._forget_the_past()
        state = _Refresh(self._now())
        self._prompt(state, REFRESH, _QUICK)
        while True:
            self._check_progress(state, deadline)
            frame = self._receive(state.nudge_at - self._now())
            if frame is None or not frame.intact or frame.message is Handshake.NAK:
                self._recover(state, frame)
            elif isinstance(frame.message, Handshake):
                if frame.message is Handshake.IDLE:
                    self._answer_idle()
                    if state.last:
                        state.nudge_at = max(state.nudge_at, self._now() + _QUICK * self._timeout)
            elif frame.message and self._is_news(state, frame):
                self._prompt(state, ACK, _QUICK)
                state.last, state.progress_at, state.troubles, state.refusals = frame, self._now(), 0, 0
                yield frame.message

    def listen(self, seconds: float, *, may_be_silent: bool = False) -> Iterator[Message]:
        """Acknowledge and give all that the station says for `seconds`."""
        heard_at = self._now()
        deadline = heard_at + seconds
        patience = math.inf if may_be_silent else _PATIENCE * self._timeout
        while (remaining := deadline - self._now()) > 0:
            if self._now() - heard_at > patience:
                raise self._failure("the station has stopped talking")
            frame = self._receive(min(remaining, _SLOW * self._timeout))
            message = frame.message if frame else None
            heard_at = self._now() if message else heard_at
            if frame and not message:
                self._retry(NAK)
            elif message is Handshake.IDLE:
                self._answer_idle()
            elif message is not Handshake.ACK:
                self.send(ACK)
                if isinstance(message, Message):
                    yield message

    def command(self, command: Command | Callable[[], Command], *, repeatable: bool = True) -> None:
        """Send a command until an ACK comes. That may be an old one: read back, or `sync` first."""
        self._exchange(command, lambda message: message is Handshake.ACK, repeatable)

    def sync(self) -> messages.Diagnostics:
        """Get past every frame that was on its way. They keep their order, and only `~J` brings a `~K`."""
        found = self._exchange(DIAGNOSTICS, lambda message: isinstance(message, messages.Diagnostics), True)
        assert isinstance(found, messages.Diagnostics)
        return found

    def _exchange(
        self, command: Command | Callable[[], Command], wanted: Callable[[object], bool], repeatable: bool
    ) -> object:
        self._forget_the_past()
        deadline = self._now() + _PATIENCE * self._timeout
        for attempt in range(1, _SENDS + 1):
            current = command() if callable(command) else command
            self.send(current)
            answer = self._await(wanted, min(deadline, self._now() + _UNTIL_IDLE * self._timeout), repeatable)
            if wanted(answer):
                return answer
            if attempt == _SENDS or self._now() >= deadline or not repeatable:
                break
            self.link.note_retry(f"{self.link}: {'NAK' if answer else 'no answer'} to {current}")
        if answer is Handshake.NAK:
            raise RefusedError(f"{self.link}: the station answers NAK to {current}. Check its firmware.")
        raise self._failure(f"no reply to {current}")

    def _await(self, wanted: Callable[[object], bool], deadline: float, until_idle: bool) -> object:
        """The wanted message or a NAK; None at the deadline, or when the station idles instead."""
        asked_again = False
        while (remaining := deadline - self._now()) > 0 and (frame := self._receive(remaining)):
            if wanted(frame.message) or frame.message is Handshake.NAK:
                return frame.message
            if frame.message is Handshake.IDLE and until_idle:
                break
            if not frame.intact and not asked_again:
                asked_again = True
                self._retry(NAK)
        return None

    def _is_news(self, state: _Refresh, frame: Frame) -> bool:
        """An ACK for an old or a repeated frame would make the station run a frame ahead."""
        if state.last is None:
            if isinstance(frame.message, messages.BusFrame):
                self.send(STOP_CAPTURE)  # left on by another program, it holds every refresh back
            return isinstance(frame.message, messages.Capacity)
        if frame == state.last and self._sent is NAK:
            self._prompt(state, ACK, _SLOW)  # the station never got the first one
        return frame != state.last

    def _recover(self, state: _Refresh, frame: Frame | None) -> None:
        refused = frame is not None and frame.message is Handshake.NAK
        if refused:
            self._problem = "the station answers NAK"
        if frame is None and state.may_pause:
            self.link.note("the station pauses; asking for its last frame in case it was lost")
        else:
            self.disturbances += 1
            self.link.note_retry(f"{self.link}: {self._problem or 'a frame of the refresh did not come'}")
        state.troubles += 1
        again = NAK
        if refused:  # it missed an ACK or an IDLE, and a paused station takes only the latter
            state.refusals += 1
            again = ACK if state.refusals % 2 else IDLE
        self._prompt(state, again if state.last else REFRESH, _QUICK if frame else _SLOW)

    def _prompt(self, state: _Refresh, command: Command, wait: float) -> None:
        self.send(command)
        state.nudge_at = self._now() + wait * self._timeout

    def _check_progress(self, state: _Refresh, deadline: float) -> None:
        stalled = self._now() - state.progress_at > _PATIENCE * self._timeout
        if stalled or state.troubles > _TROUBLES_IN_A_ROW:
            raise self._failure(
                f"the refresh stopped after {state.last}" if state.last else "no refresh came"
            )
        if self._now() > deadline:
            raise ProtocolError(
                f"{self.link}: the refresh does not end. Check the cable, or raise the key 'refresh_timeout'."
            )

    def _answer_idle(self) -> None:
        # A real station goes on only after an IDLE in return; by the document it needs an ACK.
        self._idles += 1
        self.send(IDLE if self._idles % 3 else ACK)

    def _retry(self, command: Command) -> None:
        self.link.note_retry(f"{self.link}: {self._problem}")
        self.send(command)

    def _forget_the_past(self) -> None:
        self.link.drain()
        self._problem = ""

    def _receive(self, timeout: float) -> Frame | None:
        try:
            frame = self.link.receive(find_frame, max(timeout, 0.0))
        except ReplyError as error:
            if isinstance(error, ProtocolError):
                self._problem = str(error).removeprefix(f"{self.link}: ").rstrip(".")
            return None
        if frame.raw == self._last_command:
            raise ConfigError(f"{self.link}: the adapter echoes what is sent. Set echo = true on the device.")
        if not frame.intact:
            self._problem = str(frame)
        elif isinstance(frame.message, Message):
            self._idles, self._problem = 0, ""
        return frame

    def _failure(self, what: str) -> ReplyError:
        if self._problem:
            return ProtocolError(f"{self.link}: {what}: {self._problem}. Check the cable and the baud rate.")
        return NoReplyError(f"{self.link}: {what}. Check the station's power and the service cable.")
