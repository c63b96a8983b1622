"""The second stage: it uses the first one's calibration, and records what is built in."""

import pytest


def test_probe(operator, unit):
    """Record the probe that is fitted"""
    if not unit.is_golden:
        unit.add_part("probe", operator.scan("Scan the probe's label"))


def test_reference(board, unit, measure):
    """Read the reference, less the offset"""
    offset = 0.0 if unit.is_golden else unit.measured_at("ict", "offset")
    measure("reference", round(board.number("read") - offset, 3), low=2.45, high=2.55, unit="V")


@pytest.mark.irreversible
def test_serial(board, serials):
    """Write the serial number"""
    with serials.claim("serial") as claim:
        board.run(f"set serial {claim.number}")
        assert board.run("get serial").output == str(claim.number)
        claim.confirm()
