"""End-of-line test of the TxAM pump controller. It starts the pump, and leaves it off however it ends."""

import contextlib
from types import SimpleNamespace

import pytest

from pytest_devices import DevicesError
from pytest_devices.devices.txam import (
    BatchTimer,
    CyclesPerMinute,
    GallonsPerDay,
    OnOffTimer,
    QuartsPerDay,
    VariableSpeed,
)

# No two have the same parameters, so a write that is lost shows. The last turns the motor at once.
PROGRAMS = {
    "on_off_timer": OnOffTimer(on_seconds=10.5, off_seconds=85),
    "quarts_per_day": QuartsPerDay(7),
    "gallons_per_day": GallonsPerDay(17),
    "variable_speed": VariableSpeed(5),
    "batch_timer": BatchTimer(days=14, quarts=90),
    "cycles_per_minute": CyclesPerMinute(cycles=6, seconds=5),
}
# Just below each input's full scale. A reading there is clamped, and the true value may be anything above.
CEILINGS = {"battery_high_v": 15.24, "temperature_high_c": 76.75, "loop_high_ma": 24.93}


@pytest.fixture
def limits(params):
    """Every step's params. The defaults are the maker's limits, or None where it gives none."""

    def high(name, default=None):
        given = params.number(name, default)
        return CEILINGS[name] if given is None else min(given, CEILINGS[name])

    return SimpleNamespace(
        firmware=params.integer("firmware", None),
        battery_low=params.number("battery_low_v", 10.8),
        battery_high=high("battery_high_v"),
        temperature_low=params.number("temperature_low_c", -45),
        temperature_high=high("temperature_high_c", 75),
        loop_low=params.number("loop_low_ma", None),
        loop_high=high("loop_high_ma"),
        run_seconds=params.number("run_seconds", 1, low=0),
    )


@pytest.fixture(scope="module")
def arrival(txam):
    """The program to put back, even after a failure: a retest would take one of ours for the unit's own."""
    arrival = SimpleNamespace(program=txam.program())
    yield arrival
    if arrival.program:
        with contextlib.suppress(DevicesError):  # the run's own failure is the one to report
            txam.set_program(arrival.program)


def test_identity(limits, txam, measure, unit):
    """Reach the controller and stop the pump"""
    txam.wait_until_ready()
    txam.stop()  # it resumes at power-on
    readings = txam.readings()
    measure("firmware", readings.software_version, equals=limits.firmware)
    unit.info["pump"] = vars(readings.configuration)


def test_battery(limits, txam, measure):
    """Check the battery and the fuse"""
    status = txam.status()
    volts = txam.readings().battery_volts
    measure("battery", volts, low=limits.battery_low, high=limits.battery_high, unit="V")
    measure("battery_ok", status.battery_ok, equals=True)
    measure("fuse_blown", status.fuse_blown, equals=False)


def test_temperature(limits, txam, measure):
    """Check the temperature probe"""
    status = txam.status()
    celsius = txam.readings().temperature_c
    measure("temperature_sensor_fault", status.temperature_sensor_fault, equals=False)
    measure("temperature", celsius, low=limits.temperature_low, high=limits.temperature_high, unit="°C")
    measure("temperature_inhibit", status.temperature_inhibit, equals=False)


def test_loops(limits, txam, measure):
    """Check the 4-20 mA channels"""
    for channel, milliamps in enumerate(txam.readings().loops_ma, 1):
        measure(f"loop_{channel}", milliamps, low=limits.loop_low, high=limits.loop_high, unit="mA")


def test_modes(arrival, txam, measure):
    """Set each of the six modes"""
    for name, program in PROGRAMS.items():
        txam.set_program(program)  # writes and reads back
        measure(f"{name}_refused", txam.status().bad_mode, equals=False)


def test_start_and_stop(limits, arrival, txam, station, measure):
    """Start and stop the pump"""
    txam.start()
    station.sleep(limits.run_seconds)
    running = txam.status()
    measure("running_after_start", running.run_requested, equals=True)
    measure("fuse_blown_while_running", running.fuse_blown, equals=False)
    measure("running_after_stop", txam.stop().run_requested, equals=False)
    if arrival.program:
        txam.set_program(arrival.program)
        arrival.program = None
