"""Commissions a DA-07: its name, update interval, network settings and clock.

A setting whose param is not given stays as it is.
"""

import pytest

from pytest_devices.devices.da07 import check_settings

BLANK_MACS = ("00:00:00:00:00:00", "FF:FF:FF:FF:FF:FF")
DHCP = "0.0.0.0"
# The firmware makes an illegal mask of any more.
MOST_SUBNET_BITS = 8


@pytest.fixture(scope="module")
def wanted(params):
    return check_settings(
        name=params.text("station_name", None),
        update_interval=params.integer("update_interval", None, low=1),
        local_ip=params.text("local_ip", None),
        local_port=params.integer("local_port", None),
        subnet_bits=params.integer("subnet_bits", None),
        gateway_ip=params.text("gateway_ip", None),
        server_ip=params.text("server_ip", None),
        server_port=params.integer("server_port", None),
    )


@pytest.fixture(scope="module")
def clock_tolerance(params):
    return params.number("clock_tolerance", 3.0, low=2)


@pytest.fixture(scope="module")
def before(wanted, clock_tolerance, da07, station):
    """The station as it arrived. The params are checked first."""
    return da07.snapshot(station.progress("Reading the station"))


def test_identity(before, measure, params, unit):
    """Identify the station"""
    unit.attach("snapshot-before.json", before.to_json())
    measure("model", before.capacity.model, equals=7)
    measure("serial", before.settings.serial)
    measure("firmware", before.settings.firmware, equals=params.text("firmware", None))
    measure("mac", before.settings.mac)
    assert before.settings.mac not in BLANK_MACS, "The station has no MAC address. Check its Ethernet module."
    unit.serial = before.settings.mac


def test_subnet(wanted, before, measure, unit):
    """Check that the subnet mask will be legal"""
    bits = wanted.get("subnet_bits", before.settings.subnet_bits)
    problem = f"The station holds {bits} subnet bits, which make an illegal mask. Set the param subnet_bits."
    measure("subnet_bits_in_force", bits)
    if bits > MOST_SUBNET_BITS:
        assert wanted.get("local_ip", DHCP) == DHCP, problem
        unit.warn(problem)


@pytest.mark.irreversible
def test_set_clock(da07):
    """Set the clock and see it run"""
    da07.set_clock()


@pytest.mark.irreversible
def test_commission(da07, wanted, before, clock_tolerance, measure, unit):
    """Write the settings and verify them with a fresh snapshot"""
    after = da07.write_settings(**wanted)
    unit.attach("snapshot.json", after.to_json())
    for name, value in wanted.items():
        measure(name, getattr(after.settings, name), equals=value)
    measure("clock_error", after.clock_error, low=-clock_tolerance, high=clock_tolerance, unit="s")

    written = {f"settings.{name}" for name in wanted}
    others = [str(change) for change in before.compare(after) if change.where not in written]
    measure("other_changes", "; ".join(others) or "none", equals="none")
