"""Defects of a DTCP-24M."""

import math

from pytest_devices.devices.base import Fault
from pytest_devices.devices.dtcp24m.protocol import NO_TEMPERATURE, encode_temperature
from pytest_devices.modbus.pdu import DEVICE_FAILURE


def _fault(name: str, description: str, **state: object) -> Fault:
    return Fault(name, description, lambda sensor: vars(sensor).update(state))


FAULTS = (
    _fault("probe_absent", "the probe is not connected (error code 2)", error_code=2),
    _fault("probe_miswired", "the probe is wired wrongly (error code 3)", error_code=3),
    _fault("probe_shorted", "the probe's line is shorted (error code 4)", error_code=4),
    _fault("unstable_supply", "the probe keeps restarting (error code 5)", error_code=5),
    _fault("slow_conversion", "the probe converts too slowly (error code 6)", error_code=6),
    _fault("never_starts", "start-up never ends (error code 1)", startup_seconds=math.inf),
    _fault("invalid_without_code", "the temperature is 0x7FFF, with error code 0", stuck_at=NO_TEMPERATURE),
    _fault("stuck_at_85", "the temperature is always 85 °C", stuck_at=encode_temperature(85)),
    _fault("reads_high", "the temperature reads 18 °C too high", offset_c=18.0),
    _fault("wrong_type", "the firmware is another product's, of type 2", device_type=2),
    _fault(
        "address_not_stored", "a new address is acknowledged, but the old one stays", stores_address=False
    ),
    _fault(
        "address_write_fails", "a new address is refused with exception 4", write_exception=DEVICE_FAILURE
    ),
)
