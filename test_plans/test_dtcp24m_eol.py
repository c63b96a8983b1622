"""End-of-line test of the DTCP-24M thermometer. The sensor must be alone on its bus."""

from types import SimpleNamespace

import pytest


@pytest.fixture
def wanted(params):
    """Every step's params, so that a wrong one stops the run at its first step."""
    return SimpleNamespace(
        address=params.integer("address", low=1, high=247),
        reference=params.number("reference_c", low=-128, high=128),
        tolerance=params.number("tolerance_c", low=0),
        check_display=params.flag("check_display", False),
    )


def test_identity(wanted, dtcp24m, measure, unit):
    """Find the sensor and check its type"""
    unit.info["address_on_arrival"] = dtcp24m.find()
    measure("device_type", dtcp24m.device_type(), equals=3)


def test_temperature(wanted, dtcp24m, measure):
    """Compare the temperature with the reference"""
    low, high = wanted.reference - wanted.tolerance, wanted.reference + wanted.tolerance
    measure("temperature", dtcp24m.temperature(), low=low, high=high, unit="°C")


@pytest.mark.optional
def test_display(wanted, dtcp24m, operator):
    """Check the display"""
    if not wanted.check_display:
        pytest.skip("check_display is off")
    operator.pass_fail(f"Does the display show about {dtcp24m.temperature():.1f} °C, with no part missing?")


@pytest.mark.irreversible
def test_assign_address(wanted, dtcp24m, measure):
    """Assign the address and confirm it there"""
    dtcp24m.set_address(wanted.address)
    measure("address", int(dtcp24m.identify()["address"]), equals=wanted.address)
