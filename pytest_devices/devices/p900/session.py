"""Logins and restarts: the requests that must not be repeated blindly."""

import itertools
import re
from collections.abc import Iterator

from pytest_devices._common.secrets import Secret
from pytest_devices.devices.p900 import protocol
from pytest_devices.devices.p900.channel import Channel
from pytest_devices.devices.p900.errors import LoginError
from pytest_devices.devices.p900.protocol import Command, Packet
from pytest_devices.devices.p900.structures import Status
from pytest_devices.errors import (
    InvalidValueError,
    NoReplyError,
    ProtocolError,
    RefusedError,
    ReplyError,
    UnitError,
)

_READ_STATUS = bytes([Command.READ, 7])
_SCHEDULED = Status.UPGRADE_SCHEDULED | Status.SAVE_SCHEDULED | Status.RESET_SCHEDULED
_POLL_SECONDS = 0.1
_PROBE_SECONDS = 0.25
# A lost reply or two is not a restart.
_SILENT_PROBES = 3


class Session:
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._password: Secret | None = None
        self._not_accepted: list[Secret] = []

    @property
    def has_logged_in(self) -> bool:
        return self._password is not None

    def login(self, password: Secret) -> None:
        if not re.fullmatch(r"[ -~]{1,32}", password.reveal()):
            raise InvalidValueError("A P900 password has 1 to 32 ASCII characters. Correct the password.")
        if any(password.reveal() == each.reveal() for each in self._not_accepted):
            raise LoginError(f"{self._channel}: this password was not accepted, and is not tried again.")
        self._wait_until_ready()
        self._send_password(password)

    def log_in_again(self) -> None:
        if self._password:
            self._send_password(self._password)

    def _send_password(self, password: Secret) -> None:
        channel = self._channel
        self._not_accepted.append(password)
        try:
            code = channel.code_of(channel.exchange(protocol.LOGIN + password.reveal().encode() + b"\0"))
        except ReplyError as error:
            channel.link.note_retry(f"{error} Reading the status to learn whether the login worked.")
            if channel.repeatable(_READ_STATUS).denied:
                raise LoginError(
                    f"{channel}: the login got no answer and the modem still denies access. It was not sent "
                    "again, as five wrong ones lock the modem. Check the password and the cable."
                ) from None
            code = 0
        if code:
            raise _login_failure(channel, code)
        self._not_accepted.pop()
        self._password = password

    def _wait_until_ready(self) -> None:
        """Outwait a start-up, or a restart that an interrupted run has left behind."""
        settings = self._channel.settings
        seconds = max(settings.startup_timeout, settings.timeout)
        failure: ReplyError = NoReplyError(
            f"{self._channel}: no reply within {seconds:g} s. Check the modem's power, and that the cable is "
            "on its diagnostics port."
        )
        for answer in self._probes(seconds):
            if isinstance(answer, Packet):
                if not answer.denied and status_in(self._channel, answer) & _SCHEDULED:
                    self._channel.link.note("a restart is already scheduled; waiting for it")
                    self.wait_for_restart(0.0, protocol.UPGRADE_DELAY)
                return
            if isinstance(answer, ProtocolError):
                failure = answer
        raise failure

    def schedule(self, payload: bytes, flag: Status) -> int:
        """Ask for a delayed restart, and give the result code. It is resent only if the modem missed it."""
        channel = self._channel
        for last_attempt in (False, False, True):
            try:
                return channel.code_of(channel.granted(channel.exchange(payload)))
            except ReplyError as error:
                channel.link.note_retry(f"{error} Reading the status to learn whether it took effect.")
                if self._may_be_scheduled(flag):
                    break
                if last_attempt:
                    raise
        return 0

    def _may_be_scheduled(self, flag: Status) -> bool:
        try:
            reply = self._channel.repeatable(_READ_STATUS)
        except ReplyError:
            return True
        return reply.denied or bool(status_in(self._channel, reply) & flag)

    def wait_for_restart(self, earliest: float, delay: float) -> None:
        """Return once the modem is proven to have restarted, which it should begin within `delay`.

        It has if it demands a login. One that demands none must have dropped its schedule or gone silent,
        and not before the time `earliest`.
        """
        channel = self._channel
        seconds = delay + channel.settings.restart_timeout
        silent = 0
        signs = False
        for answer in self._probes(seconds):
            silent = 0 if isinstance(answer, Packet) else silent + 1
            if not isinstance(answer, Packet):
                signs |= silent >= _SILENT_PROBES
            elif answer.denied:
                return
            elif status_in(channel, answer) & _SCHEDULED:
                signs = True
            elif signs and channel.link.clock.now() >= earliest:
                return
        problem = "went silent and did not come back" if silent >= _SILENT_PROBES else "did not restart"
        raise UnitError(f"{channel}: the modem {problem} within {seconds:g} s.")

    def _probes(self, seconds: float) -> Iterator[Packet | ReplyError]:
        """Ask for the status over and over. A slow reply still counts when a later probe has gone out."""
        channel, clock = self._channel, self._channel.link.clock
        deadline = clock.now() + seconds
        patience = min(_PROBE_SECONDS, channel.settings.timeout)
        for earlier in itertools.count():
            next_probe = clock.now() + _POLL_SECONDS
            try:
                yield channel.exchange(_READ_STATUS, timeout=patience, earlier=earlier)
            except ReplyError as error:
                yield error
            if clock.now() >= deadline:
                return
            clock.sleep(next_probe - clock.now())


def read_status(channel: Channel) -> Status:
    return status_in(channel, channel.ask(_READ_STATUS))


def status_in(channel: Channel, reply: Packet) -> Status:
    if len(reply.payload) != 3 or not reply.payload.startswith(_READ_STATUS):
        raise ProtocolError(f"{channel}: bad reply to read status: {reply}.")
    return Status(reply.payload[2])


def _login_failure(channel: Channel, code: int) -> LoginError | RefusedError:
    if code == protocol.WRONG_PASSWORD:
        return LoginError(
            f"{channel}: the password is wrong. Correct it (P900_PASSWORD) before the next run: "
            "five wrong ones lock the modem for ten minutes."
        )
    if code == protocol.LOCKED_OUT:
        return LoginError(
            f"{channel}: the modem is locked after five wrong passwords. Check the password, then leave the "
            "modem powered and its diagnostics port idle for ten minutes."
        )
    return RefusedError(f"{channel}: the modem refused the login with code {code}.")
