"""Puts a snapshot together from one refresh or, where frames were lost, from several. No I/O.

Every frame is filed by what it says it is, never by when it came, so a lost or repeated one shifts nothing.
"""

from dataclasses import replace
from datetime import datetime
from typing import Any

from pytest_devices.devices.da07 import messages
from pytest_devices.devices.da07.settings_table import ROWS, StationSettings
from pytest_devices.devices.da07.snapshot import Snapshot
from pytest_devices.errors import ProtocolError

_Place = tuple[int, int]


class Collector:
    capacity: messages.Capacity

    def __init__(self, source: object) -> None:
        self._source = source
        self._types: dict[int, messages.Descriptor] = {}
        self._settings: dict[str, Any] = {}
        self._devices: dict[int, messages.Device] = {}
        self._channels: dict[_Place, messages.Channel | messages.UnusedChannel] = {}
        self._modbus: dict[_Place, messages.ModbusChannel] = {}
        self._indicators: dict[int, messages.Indicator] = {}
        self._averages: dict[int, messages.Averages] = {}
        self._inputs: dict[int, messages.Inputs] = {}
        self._unreadable = ""
        self._last_setting = 0

    def add(self, message: messages.Message) -> None:
        match message:
            case messages.Capacity():
                self.capacity, self._last_setting = message, 0
            case messages.Descriptor():
                self._types[message.index] = message
            case messages.Setting():
                self._add_setting(message)
            case messages.Device():
                self._devices[message.index] = message
            case messages.Channel() | messages.UnusedChannel():
                self._channels[message.device, message.index] = message
            case messages.ModbusChannel():
                self._modbus[message.device, message.index] = message
            case messages.Indicator():
                self._indicators[message.index] = message
            case messages.Averages():
                self._averages[message.device] = message
            case messages.Inputs():
                self._inputs[message.device] = message
            case messages.Unreadable():
                self._add_unreadable(message)

    def progress(self) -> tuple[int, int]:
        capacity = self.capacity
        total = capacity.device_types + len(ROWS) + capacity.devices + capacity.indicators
        devices = capacity.devices if self._indicators else len(self._devices)
        return min(total, len(self._types) + len(self._settings) + devices + len(self._indicators)), total

    def missing(self) -> str:
        """What must have come and has not; empty if nothing."""
        absent = [row.name for row in ROWS if row.name not in self._settings]
        if absent:
            return (
                f"{len(self._settings)} of the {len(ROWS)} station settings came, without {', '.join(absent)}"
            )
        if len(self._types) < self.capacity.device_types:
            return f"{len(self._types)} of {self.capacity.device_types} device types came"
        if len(self._indicators) < self.capacity.indicators:
            return f"{len(self._indicators)} of {self.capacity.indicators} alarm indicators came"
        if orphans := {device for device, _ in self._channels} - set(self._devices):
            return f"channels came without their device {min(orphans)}"
        if orphans := {device for device, _ in set(self._modbus) - set(self._channels)}:
            return f"a channel of device {min(orphans)} did not come"
        return ""

    def explain_missing(self) -> str:
        return f"{self.missing()}; {self._unreadable}" if self._unreadable else self.missing()

    def device_frames(self) -> int:
        return len(self._devices) + len(self._channels) + len(self._modbus)

    def devices_look_whole(self, disturbed: bool) -> bool:
        """The document does not say which slots and channels are reported, so a gap is only a suspicion."""
        reports_every_slot = not all(device.in_use for device in self._devices.values())
        if len(self._devices) < self.capacity.devices and (reports_every_slot or disturbed):
            return False
        if self._modbus and set(self._modbus) != set(self._channels):
            return False
        if disturbed and len(self._channels) == 1 and not self._modbus:
            return False  # its ~W may have been the only one
        return all(
            (device.index, channel) in self._channels
            for device in self._devices.values()
            if device.in_use and device.type in self._types
            for channel in range(min(self._types[device.type].channels, self.capacity.channels))
        )

    def snapshot(self, statistics: messages.Statistics, taken: datetime) -> Snapshot:
        return Snapshot(
            taken=taken,
            capacity=self.capacity,
            settings=StationSettings(**self._settings),
            devices={
                index: replace(device, channels=self._channels_of(index))
                for index, device in sorted(self._devices.items())
                if device.in_use
            },
            indicators=dict(sorted(self._indicators.items())),
            averages=self._averages,
            inputs=self._inputs,
            statistics=statistics,
            device_types=dict(sorted(self._types.items())),
        )

    def _channels_of(self, device: int) -> dict[int, messages.Channel]:
        return {
            channel.index: replace(channel, modbus=self._modbus.get(place))
            for place, channel in sorted(self._channels.items())
            if isinstance(channel, messages.Channel) and channel.device == device
        }

    def _add_setting(self, setting: messages.Setting) -> None:
        # A write names its setting by position, so in another table it would change the wrong one.
        if setting.number is None or setting.number < self._last_setting:
            problem = "is not a DA-07's" if setting.number is None else "comes out of order"
            raise ProtocolError(
                f"{self._source}: the station setting {setting.label!r} {problem}, so no setting's position "
                "can be trusted. Check the model and its firmware."
            )
        self._last_setting = setting.number
        self._settings[ROWS[setting.number - 1].name] = setting.value

    def _add_unreadable(self, message: messages.Unreadable) -> None:
        self._unreadable = f"the frame {message.text[:80]!r} is unreadable ({message.reason})"
        if message.text[0] in "DEW":  # nothing else would show that it is missing
            raise ProtocolError(f"{self._source}: {self._unreadable}. Check the model and its firmware.")
