"""Defects that any object can show, whatever its stand-in."""

from pytest_devices.devices.base import defect

FAULTS = (
    defect("silent", "every use of it ends in NoReplyError", silent=True),
    defect("reads_zero", "every number that it returns is 0", gain=0.0),
    defect("reads_high", "every number that it returns is 20% high", gain=1.2),
)
