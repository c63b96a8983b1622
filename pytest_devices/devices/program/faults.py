"""Defects of a unit, as any program that works on it would show them."""

from pytest_devices.devices.base import defect

FAULTS = (
    defect("fails", "the program cannot reach the unit, and ends with code 1", fails_at=0.0),
    defect(
        "fails_halfway", "the unit stops answering halfway, and the program ends with code 1", fails_at=0.5
    ),
    defect("hangs", "the unit stops answering halfway, and the program waits for ever", hangs_at=0.5),
)
