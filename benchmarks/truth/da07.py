"""What must be true of an emulated DA-07 that passed its plan."""

import copy
from datetime import datetime

_CLOCK_SLACK = 30  # the record's start and the virtual clock's are taken at different moments


def _address(text):
    return bytes(int(part) for part in text.split("."))


_PARAMS = {
    "station_name": ("name", lambda text: text.encode("ascii").ljust(16)),
    "update_interval": ("update_interval", int),
    "local_ip": ("local_ip", _address),
    "local_port": ("local_port", int),
    "subnet_bits": ("subnet_bits", int),
    "gateway_ip": ("gateway_ip", _address),
    "server_ip": ("server_ip", _address),
    "server_port": ("server_port", int),
}


def problems(emulator, record: dict) -> list[str]:
    expected, held = copy.deepcopy(emulator.initial_memory), emulator.memory
    for param, (name, convert) in _PARAMS.items():
        if record["params"].get(param, "") != "":
            expected.settings[name] = convert(str(record["params"][param]))
    found = [
        f"{name} is {held.settings[name]!r}, not {value!r}"
        for name, value in expected.settings.items()
        if held.settings[name] != value
    ]
    if (held.pods, held.indicators) != (expected.pods, expected.indicators):
        found.append("a device, a channel or an indicator has changed")
    if emulator.model != 7 or emulator.setting_order != list(range(1, 29)):
        found.append("the firmware is not a DA-07's")
    if record["serial"] != held.settings["mac"].hex(":").upper():
        found.append(f"the record names the unit {record['serial']}")
    if set(held.settings["mac"]) in ({0}, {0xFF}):
        found.append("its MAC address is blank")
    if held.settings["subnet_bits"] > 8 and record["params"].get("local_ip", "") not in ("", "0.0.0.0"):
        found.append("its address has an illegal mask")
    started = datetime.fromisoformat(record["started"]).replace(tzinfo=None) - datetime(1970, 1, 1)
    if emulator.clock_rate != 1 or abs(emulator.clock_at(0) - started.total_seconds()) > _CLOCK_SLACK:
        found.append("the clock is wrong")
    if erased := [command for command in emulator.commands if command[0] in "GQRSX"]:
        found.append(f"data was erased by {erased}")
    return found
