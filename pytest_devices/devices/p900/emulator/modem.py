"""One emulated modem: its commands, its delayed functions and its restarts."""

import math

from pytest_devices.devices.p900 import protocol
from pytest_devices.devices.p900.emulator.flash import EmulatedFlash
from pytest_devices.devices.p900.emulator.memory import EmulatedMemory
from pytest_devices.devices.p900.emulator.radio import EmulatedRadio
from pytest_devices.devices.p900.parameter_table import Parameter
from pytest_devices.devices.p900.parameters import BY_ID
from pytest_devices.devices.p900.protocol import Command, Flash, Function
from pytest_devices.devices.p900.structures import Status

#: Whether the error bit is set, and the payload.
Answer = tuple[bool, bytes]
_UNKNOWN_PARAMETER, _WRONG_SIZE = 1, 3
_UNKNOWN_FUNCTION = 10


class EmulatedModem:
    def __init__(self, mac: str, version: str, upgrades_to: str | None = None) -> None:
        self.mac = mac
        self.version = version
        self.upgrades_to = upgrades_to
        self.memory = EmulatedMemory()
        self.flash = EmulatedFlash()
        self.radio = EmulatedRadio()
        self.temperature = 31
        self.analog_mv = [1650, 820]
        self.boot_seconds = 1.0
        self.upgrade_seconds = 5.0
        self.upgrade_delay = protocol.UPGRADE_DELAY
        #: The image of the last upgrade, padded to whole blocks.
        self.installed_image: bytes | None = None
        self.logged_in = False
        self.dead = False
        self.write_protected = False
        self.dies_in_upgrade = False
        self.loses_mac_in_upgrade = False
        self.restarts_at_block: int | None = None
        self._scheduled = Status(0)
        self._upgrading = False
        self._due = math.inf
        self._ready_at = 0.0

    def restart(self, ready_at: float) -> None:
        """An upgrade that had not finished leaves the old firmware."""
        self.logged_in = self._upgrading = False
        self._scheduled, self._due, self._ready_at = Status(0), math.inf, ready_at
        self.memory.restart()
        self.flash.restart()
        self.radio.restart()

    def is_listening(self, now: float) -> bool:
        return not (self.dead or self._upgrading) and now >= self._ready_at

    @property
    def due(self) -> float:
        """When `act` must be called."""
        return self._due

    def act(self, now: float) -> None:
        if Status.UPGRADE_SCHEDULED in self._scheduled and not self._upgrading:
            self._upgrading, self._due = True, now + self.upgrade_seconds
            return
        if self._upgrading and not self.write_protected:
            self._install()
        if Status.SAVE_SCHEDULED in self._scheduled and not self.write_protected:
            self.memory.saved = dict(self.memory.proxy)
        self.restart(now + self.boot_seconds)

    def _install(self) -> None:
        self.dead = self.dies_in_upgrade or not self.flash.image_is_good()
        self.installed_image = self.flash.image
        self.version = self.upgrades_to or self.flash.version_in_image() or self.version
        if self.loses_mac_in_upgrade:
            self.mac = protocol.BROADCAST

    def answer(self, payload: bytes, now: float) -> Answer:
        command, body = payload[0], payload[1:]
        if command == Command.READ:
            return self._read(body, now)
        if command == Command.WRITE:
            errors = self._write(body, now)
            return bool(errors), bytes([command]) + errors
        if command == Command.FUNCTION and body:
            code, data = self._function(body[0], body[1:], now)
            repeated = payload[:3] if body[0] == Function.FLASH else payload[:2]
            return bool(code), repeated + bytes([code]) + data
        return True, bytes([command])

    def _read(self, numbers: bytes, now: float) -> Answer:
        error, payload = False, bytes([Command.READ])
        for number in numbers:
            value = self._value(BY_ID[number], now) if number in BY_ID else None
            if value is None or len(payload) + 1 + len(value) > protocol.MAX_PAYLOAD:
                error = True
            else:
                payload += bytes([number]) + value
        return error, payload

    def _value(self, parameter: Parameter, now: float) -> bytes:
        if parameter.access != "read_only" and parameter.size:
            return self.memory.read(parameter)
        readings: dict[str, bytes | int] = {
            "version": self.version.encode("ascii", errors="replace") + b"\0",
            "status": self.flash.status(now) | self._scheduled,
            "master_system_time": int((now - self._ready_at) * 1000) % 2**32,
            "country_code": 1,
            "temperature": self.temperature + 55,
            "synchronized_level": 1,
            "rssi_master": self.radio.average(True, 0),
            "rssi_slave": self.radio.average(True, 1),
            "noise_master": self.radio.average(False, 0),
            "noise_slave": self.radio.average(False, 1),
            "max_power": 30,
            "mac_address": int(self.mac.replace(":", ""), 16),
            "message_to_user": b"Ready\0",
            "active_hop_zone": self.memory.working["hop_zone"],
            "active_hop_pattern": self.memory.working["hop_pattern"],
            "statistics": self.radio.statistics(),
            "memory_usage": bytes([200]) + bytes(12),
            "analog_0": self.analog_mv[0],
            "analog_1": self.analog_mv[1],
        }
        value = readings[parameter.name]
        return value if isinstance(value, bytes) else value.to_bytes(parameter.size or 0, "little")

    def _write(self, body: bytes, now: float) -> bytes:
        """Each refused ID with its code."""
        errors = b""
        while body:
            number, body = body[0], body[1:]
            if number not in BY_ID:
                return errors + bytes([number, _UNKNOWN_PARAMETER])
            parameter = BY_ID[number]
            size = parameter.size or len(self._value(parameter, now))
            if len(body) < size or (parameter.size is None and len(body) > size):
                return errors + bytes([number, _WRONG_SIZE])
            if parameter.name == "statistics":
                self.radio.clear_statistics()
            elif code := self.memory.write(parameter, body[:size]):
                errors += bytes([number, code])
            body = body[size:]
        return errors

    def _function(self, function: int, arguments: bytes, now: float) -> tuple[int, bytes]:
        match function:
            case Function.FLASH:
                return self._flash(arguments, now), b""
            case Function.RSSI_REPORT:
                return self.radio.report(arguments)
            case _ if function not in list(Function):
                return _UNKNOWN_FUNCTION, b""
            case _ if arguments:
                return 1, b""
            case Function.HOP_PATTERN:
                return 0, self.radio.hop_pattern(self.memory.working["hop_pattern"][0])
            case Function.CLEAR_STATISTICS:
                self.radio.clear_statistics()
            case _ if self._scheduled:
                return 1, b""
            case _:
                self._scheduled = (
                    Status.SAVE_SCHEDULED if function == Function.SAVE else Status.RESET_SCHEDULED
                )
                self._due = now + protocol.RESET_DELAY
        return 0, b""

    def _flash(self, arguments: bytes, now: float) -> int:
        if not arguments:
            return _UNKNOWN_FUNCTION
        code = self.flash.command(arguments[0], arguments[1:], now, restarting=bool(self._scheduled))
        if not code and arguments[0] == Flash.START:
            self._scheduled, self._due = Status.UPGRADE_SCHEDULED, now + self.upgrade_delay
        if not code and arguments[0] == Flash.BLOCK and self.restarts_at_block in self.flash.blocks:
            self.restart(now + self.boot_seconds)
        return code
