"""The campaign's plan for a unit that is reached through a vendor's SDK."""

import pytest


def test_supply(heater, measure):
    measure("supply", heater.supply, low=11.5, high=12.5, unit="V")


def test_element(heater, measure):
    heater.switch(True)
    measure("current", heater.current(), low=0.45, high=0.55, unit="A")
    heater.switch(False)


@pytest.mark.irreversible
def test_number(heater, serials):
    with serials.claim("main") as claim:
        heater.burn_serial(claim.number)
        assert heater.read_serial() == claim.number
        claim.confirm()
