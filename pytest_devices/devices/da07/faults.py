"""Defects of a DA-07."""

from collections.abc import Callable

from pytest_devices.devices.base import Fault, defect
from pytest_devices.devices.da07.emulator.station import Da07Emulator
from pytest_devices.devices.da07.protocol import encode

_IN_ORDER = range(1, 29)


def _instead(start: str, carried_out: Callable[[str], list[str] | None]) -> Callable[[str], list[str] | None]:
    return lambda text: carried_out(text) if text.startswith(start) else [text]


def _ignoring(start: str) -> Callable[[str], list[str] | None]:
    return _instead(start, lambda text: [])


def _holding(name: str, description: str, **settings: object) -> Fault:
    return Fault(name, description, lambda station: station.memory.settings.update(settings))


def _become_da33(station: Da07Emulator) -> None:
    station.model = station.memory.settings["model"] = 33


FAULTS = (
    _holding("zero_mac", "the Ethernet module gave no MAC address, so it reads all zeros", mac=bytes(6)),
    _holding("blank_mac", "the MAC address is erased memory, all ones", mac=b"\xff" * 6),
    _holding("illegal_subnet", "it holds 16 subnet bits, which make the mask 0.0.0.0", subnet_bits=16),
    defect("name_not_stored", "a new name is acknowledged, but the old one stays", mishear=_ignoring("B01")),
    defect(
        "interval_not_stored",
        "a new update interval is acknowledged, but the old one stays",
        mishear=_ignoring("B02"),
    ),
    defect(
        "ip_reversed",
        "the local IP address is stored back to front",
        mishear=_instead("B07", lambda text: ["B07" + ".".join(text[3:].split(".")[::-1])]),
    ),
    defect(
        "write_spills",
        "writing the local IP address also changes the port next to it",
        mishear=_instead("B07", lambda text: [text, "B0865535"]),
    ),
    defect("writes_refused", "every station setting gets a NAK", mishear=_instead("B", lambda text: None)),
    defect("clock_not_set", "a new time is acknowledged, but not taken", mishear=_ignoring("K")),
    defect("dead_clock", "the clock can be set, but stands still", clock_rate=0.0),
    defect("fast_clock", "the clock runs at twice its speed, as with a wrong divider", clock_rate=2.0),
    Fault("wrong_model", "the firmware is a DA-33's", _become_da33),
    defect(
        "setting_missing",
        "the firmware has 27 station settings, so the later ones shift",
        setting_order=[number for number in _IN_ORDER if number != 5],
    ),
    defect(
        "settings_swapped",
        "the firmware has the local and the gateway address in each other's place",
        setting_order=[{7: 10, 10: 7}.get(number, number) for number in _IN_ORDER],
    ),
    defect("dead_transmitter", "the service port sends nothing", framer=lambda text: b""),
    defect(
        "bad_checksums",
        "every channel record has a wrong checksum",
        framer=lambda text: encode(text).replace(b"~E0", b"~E8"),
    ),
)
