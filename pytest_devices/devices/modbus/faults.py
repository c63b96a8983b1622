"""Defects that any Modbus instrument can have."""

from pytest_devices.devices.base import defect
from pytest_devices.modbus.pdu import DEVICE_FAILURE

FAULTS = (
    defect("silent", "it never answers", silent=True),
    defect("device_failure", "every read and write gets exception 4", exception=DEVICE_FAILURE),
    defect("write_not_stored", "a write is acknowledged, but the old value stays", stores_writes=False),
    defect("inputs_stuck_low", "every discrete input and input register reads 0", inputs_stuck_at=0),
    defect("inputs_stuck_high", "every input bit reads 1", inputs_stuck_at=0xFFFF),
    defect("high_byte_lost", "the high byte of every register reads 0", register_mask=0x00FF),
)
