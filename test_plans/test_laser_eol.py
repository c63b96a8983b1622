"""Stand-alone laser sensor: check its readings against the fixture, and set its clock."""

from types import SimpleNamespace

import pytest

BLANK_SERIALS = (0, 0xFFFF, 0xFFFFFFFF)


@pytest.fixture(scope="module", autouse=True)
def limits(params):
    """Read before anything is sent. Without its limits, a value is recorded and not judged."""

    def span(name):
        return params.number(f"{name}_low", default=None), params.number(f"{name}_high", default=None)

    return SimpleNamespace(distance=span("distance"), temperature=span("temperature"))


def test_identify(laser, unit):
    """Identify the sensor"""
    laser.make_readable()
    serial = int(laser.identify()["serial"])
    assert serial not in BLANK_SERIALS, "The sensor has no serial number."
    unit.serial = serial


def test_distance(laser, limits, measure):
    """Measure the distance to the target"""
    distance = laser.distance().to("mm")
    measure("distance", distance, *limits.distance, unit="mm")
    assert distance > 0, "The sensor sees no target. Check that nothing blocks the beam."


def test_temperature(laser, limits, measure):
    """Check the temperature"""
    measure("temperature", round(laser.temperature().to("C"), 1), *limits.temperature, unit="°C")


def test_clock(laser, measure):
    """Set the clock and see it run"""
    laser.set_time()
    measure("clock_runs", laser.clock_runs(), equals=True)
    measure("clock_error", laser.clock_error(), low=-5, high=5, unit="s")
