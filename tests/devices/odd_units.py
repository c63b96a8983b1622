"""A pytest plugin for a run under test: the unit arrives in an odd state, and what it keeps is noted."""

import os
from pathlib import Path

from pytest_devices.devices.registry import device_type
from pytest_devices.devices.sensors import Flags, TimeFormat


def _da07(station):
    station.memory.settings.update(
        name="Kühlraum 2".encode("latin-1").ljust(16),
        subnet_bits=16,
        modbus_timeout=0,
        beeper_mode=255,
        activation_energy=float("nan"),
    )
    station.memory.pods[0].channels[0].numbers[0] = -3e38
    station.memory.pods[0].channels[0].flags |= 0x40
    station.memory.indicators[15][:] = b"\xff" * 9


def _awp300(bus):
    for gauge in bus.gauges:
        gauge.immersion_depth = 0


def _awp300_numbered(bus):
    _awp300(bus)
    for gauge, device_id in zip(bus.gauges, (9, 2, 30, 4), strict=True):
        gauge.device_id = device_id


def _p900(network):
    network.local.memory.saved.update(packet_size_max=b"\x00\x04", output_power=b"\x0a")


def _sensor(flags):
    return lambda sensor: vars(sensor).update(flags=flags, time_format=TimeFormat(0x52))


def _named(*names):
    return lambda each: [getattr(each, name) for name in names]


_GAUGE = _named("device_id", "immersion_depth", "cable_length", "configured_for", "adjusted")
_SENSOR = _named("flags", "time_format", "sequence", "clock_was_set")
#: By device type: what it keeps.
_KEPT = {
    "awp300": lambda bus: list(map(_GAUGE, bus.gauges)),
    "da07": lambda station: (station.memory, station.buffered_records, station.clock_at(0) > 1e6),
    "dtcp24m": _named("address"),
    "laser": _SENSOR,
    "p900": lambda network: (network.local.memory.saved, network.local.memory.proxy, network.local.version),
    "txam": _named("timer_type", "parameters", "bad_mode"),
    "ullage": _SENSOR,
}
#: By the name of a case, which starts with its device type.
ARRIVALS = {
    "awp300-fresh": _awp300,
    "awp300-numbered": _awp300_numbered,
    "da07": _da07,
    "dtcp24m": lambda sensor: setattr(sensor, "address", 255),
    "laser": _sensor(Flags.ECHO | Flags.METRIC | Flags.COUNTS),
    "p900": _p900,
    "txam": lambda pump: vars(pump).update(timer_type=2, parameters=0),
    "ullage": _sensor(Flags.UNITS | Flags.ALTERNATE_UNIT),
}


def pytest_configure(config):
    case = os.environ["ODD_UNIT"]
    kind = device_type(case.partition("-")[0])
    build, kept = kind.emulator, _KEPT[kind.name]

    def arrive(settings, table):
        unit = build(settings, table)
        ARRIVALS[case](unit)
        unit.power_on(0.0)
        Path("before.txt").write_text(ascii(kept(unit)))
        config.add_cleanup(lambda: Path("after.txt").write_text(ascii(kept(unit))))
        return unit

    object.__setattr__(kind, "emulator", arrive)
