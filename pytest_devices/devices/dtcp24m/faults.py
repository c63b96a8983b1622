"""Defects of a DTCP-24M."""

import math

from pytest_devices.devices.base import defect
from pytest_devices.devices.dtcp24m.protocol import NO_TEMPERATURE, encode_temperature
from pytest_devices.modbus.pdu import DEVICE_FAILURE

FAULTS = (
    defect("probe_absent", "the probe is not connected (error code 2)", error_code=2),
    defect("probe_miswired", "the probe is wired wrongly (error code 3)", error_code=3),
    defect("probe_shorted", "the probe's line is shorted (error code 4)", error_code=4),
    defect("unstable_supply", "the probe keeps restarting (error code 5)", error_code=5),
    defect("slow_conversion", "the probe converts too slowly (error code 6)", error_code=6),
    defect("never_starts", "start-up never ends (error code 1)", startup_seconds=math.inf),
    defect("invalid_without_code", "the temperature is 0x7FFF, with error code 0", stuck_at=NO_TEMPERATURE),
    defect("stuck_at_85", "the temperature is always 85 °C", stuck_at=encode_temperature(85)),
    defect("reads_high", "the temperature reads 18 °C too high", offset_c=18.0),
    defect("wrong_type", "the firmware is another product's, of type 2", device_type=2),
    defect(
        "address_not_stored", "a new address is acknowledged, but the old one stays", stores_address=False
    ),
    defect(
        "address_write_fails", "a new address is refused with exception 4", write_exception=DEVICE_FAILURE
    ),
)
