"""An emulated modem's settings: the saved ones, their proxy, and those it is running on."""

from pytest_devices.devices.p900.parameter_table import PARAMETERS, Parameter
from pytest_devices.devices.p900.parameters import BY_NAME

_DEFAULTS = {
    "serial_baud_rate": 7,
    "output_power": 30,
    "hop_time": 9,
    "packet_size_min": 1,
    "packet_size_max": 256,
    "packet_retransmissions": 5,
    "operating_mode": 2,
    "escape_character": ord("+"),
    "destination_address": 2**48 - 1,
    "diagnostics_crc": 1,
    "power_up_mode": 1,
    "serial_data_format": 1,
    "network_id": 1234567890,
    "unit_address": 2,
    "fast_sync_packets": 500,
    "sleep_time": 60,
    "wake_time": 10,
}
# Network type, operating mode and unit address, by factory profile.
_FACTORY = {
    1: (2, 4, 1),
    2: (2, 2, 2),
    3: (2, 5, 2),
    7: (0, 0, 1),
    8: (0, 2, 2),
    9: (0, 1, 3),
    10: (1, 0, 1),
    11: (1, 2, 2),
    12: (1, 1, 3),
    13: (0, 0, 1),
    14: (0, 2, 2),
}
_SLOW_PROFILES = (13, 14)
_OUT_OF_RANGE = 2


class EmulatedMemory:
    """Each of the three maps a parameter's name to its bytes."""

    def __init__(self) -> None:
        self.saved = _settings(_DEFAULTS)
        self.proxy: dict[str, bytes] = {}
        self.working: dict[str, bytes] = {}
        self.ignores_writes = False
        self.restart()

    def restart(self) -> None:
        self.proxy = dict(self.saved)
        self.working = dict(self.saved)
        for each in PARAMETERS:
            if each.access == "immediate" and each.size:
                self.working[each.name] = self.saved.get(each.name.removesuffix("_now"), b"\0")

    def read(self, parameter: Parameter) -> bytes:
        return (self.proxy if parameter.access == "proxy" else self.working)[parameter.name]

    def write(self, parameter: Parameter, data: bytes) -> int:
        """Store a value, and give the error code. Like the real modem, it checks very little."""
        checked = parameter.register in ("S108", "AT&F")
        if parameter.access == "read_only" or (checked and data[0] not in (parameter.allowed or ())):
            return _OUT_OF_RANGE
        if self.ignores_writes:
            return 0
        if parameter.name == "factory_defaults":
            names = ("network_type", "operating_mode", "unit_address")
            role = dict(zip(names, _FACTORY[data[0]], strict=True))
            self.proxy = _settings(_DEFAULTS | role | {"wireless_link_rate": 3 * (data[0] in _SLOW_PROFILES)})
        (self.proxy if parameter.access == "proxy" else self.working)[parameter.name] = data
        return 0


def _settings(values: dict[str, int]) -> dict[str, bytes]:
    return {
        name: values.get(name, 0).to_bytes(each.size or 0, "little")
        for name, each in BY_NAME.items()
        if each.access == "proxy"
    }
