"""One `[devices.NAME]` table, checked against its type."""

import dataclasses
import keyword
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from pytest_devices._common.settings import Settings, validate
from pytest_devices._common.spelling import nearest, suggest
from pytest_devices.devices.base import CanSettings, DeviceSettings, DeviceType
from pytest_devices.devices.registry import device_type
from pytest_devices.emulation.line_faults import LINE_FAULTS, LineFault, parse_line_fault
from pytest_devices.errors import ConfigError
from pytest_devices.ports.identity import port_name, port_now
from pytest_devices.station.schema import Wiring

EMULATED = "emulated"
_KEYS_OF_A_PORT = (
    *("baudrate", "bytesize", "parity", "stopbits", "echo", "dtr", "rts", "flow_control"),
    *("bitrate", "fd", "data_bitrate", "options", "assume_alive", "shared"),
)
TAKEN_NAMES = ("station", "params", "unit", "measure", "serials", "operator", "request", "pytestconfig")


@dataclass(frozen=True)
class DeviceConfig:
    name: str
    type: DeviceType
    port: str
    settings: DeviceSettings
    emulator_settings: Settings
    emulated: bool
    shared: bool
    faults: tuple[str, ...] = ()

    @property
    def bus(self) -> str:
        """Devices with the same value share one link. It is looked up anew each time."""
        return self.address if self.emulated else port_now(self.port) + self._adapter

    @property
    def address(self) -> str:
        """Runs with the same value share one lock. It outlasts an unplugging."""
        return f"{EMULATED} {self.name}" if self.port == EMULATED else port_name(self.port) + self._adapter

    @property
    def _adapter(self) -> str:
        """On most CAN interfaces the options say which adapter or server the channel belongs to."""
        named_in_full = self.port.startswith(("socketcan:", "slcan:", "virtual:", EMULATED))
        if named_in_full or not isinstance(self.settings, CanSettings):
            return ""
        return "".join(f" {key}={value}" for key, value in sorted(self.settings.options.items()))

    @property
    def takes_turns(self) -> bool:
        """Whether other runs use this port too, so that it is held for one step at a time."""
        return self.shared and not self.emulated

    @property
    def line_faults(self) -> list[LineFault]:
        return [fault for text in self.faults if (fault := parse_line_fault(text))]

    def with_faults(self, faults: Iterable[str]) -> "DeviceConfig":
        defects = {fault.name for fault in self.type.faults}
        spelt = [text if text in defects else _underscored(text) for text in faults]
        for text in spelt:
            if not self.emulated:
                raise ConfigError(
                    f"The fault '{text}' is refused: {self.name} is on the real port {self.port}. "
                    "Faults are for emulated devices; add --station-emulate or remove the fault."
                )
            if text not in defects and not parse_line_fault(text):
                raise ConfigError(
                    f"{self.name} has no fault '{text}'. {suggest(text, [*defects, *LINE_FAULTS])}"
                )
        return dataclasses.replace(self, faults=(*self.faults, *spelt))


def _underscored(fault: str) -> str:
    name, separator, rate = fault.partition("=")
    return name.replace("-", "_") + separator + rate


def configure_device(name: str, table: Mapping[str, Any], source: object, *, emulate: bool) -> DeviceConfig:
    key = f"devices.{name}"
    if not name.isidentifier() or keyword.iskeyword(name) or name in TAKEN_NAMES:
        raise ConfigError(
            f"{source}: '{key}' cannot be a fixture's name. Use letters, digits and underscores, "
            f"and none of: {', '.join(TAKEN_NAMES)}."
        )
    try:
        kind = device_type(str(table.get("type", name)))
    except ConfigError as error:
        if (misspelt := nearest("type", table)) not in (None, "type"):
            raise ConfigError(f"{source}: unknown key '{key}.{misspelt}'. Did you mean 'type'?") from None
        hint = "" if "type" in table else ' To keep this name, add type = "...".'
        raise type(error)(f"{source}: '{key}': {error}{hint}") from None
    valid = [*Wiring.model_fields, *kind.settings.model_fields]
    for unknown in (each for each in table if each not in valid):
        raise ConfigError(f"{source}: unknown key '{key}.{unknown}'. {suggest(unknown, valid)}")
    common = {each: value for each, value in table.items() if each in Wiring.model_fields}
    wiring = validate(Wiring, {"port": EMULATED, **common} if emulate else common, source, key)
    own = {each: value for each, value in table.items() if each not in common}
    port = re.sub(rf"(?i)^{EMULATED}\b", EMULATED, wiring.port.strip())
    try:
        port_name(port)
    except ConfigError as error:
        raise ConfigError(f"{source}: '{key}.port': {error}") from None
    settings = validate(kind.settings, own, source, key)
    if wiring.shared and (reason := settings._why_not_shared()):
        raise ConfigError(f"{source}: '{key}' cannot be shared: {reason}.")
    return DeviceConfig(
        name=name,
        type=kind,
        port=port,
        settings=settings,
        emulator_settings=validate(kind.emulator_settings, wiring.emulator, source, f"{key}.emulator"),
        emulated=emulate or port.partition(":")[0] == EMULATED,
        shared=wiring.shared,
    ).with_faults(wiring.faults)


def refuse_mismatched_buses(devices: Iterable[DeviceConfig], source: object) -> None:
    first_on: dict[str, DeviceConfig] = {}
    for device in devices:
        first = first_on.setdefault(device.bus, device)
        for key in _KEYS_OF_A_PORT:
            one, other = (getattr(each.settings, key, getattr(each, key, None)) for each in (first, device))
            if one != other:
                raise ConfigError(
                    f"{source}: {first.name} and {device.name} share the port {device.port}, but their "
                    f"'{key}' differs ({one} and {other}). Make them agree, or use two ports."
                )
