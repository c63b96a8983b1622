"""Defects of a TxAM pump controller."""

import math

from pytest_devices.devices.base import Fault, defect
from pytest_devices.devices.txam.emulator import TxamEmulator


def _loop_stuck(name: str, description: str, channel: int, milliamps: float) -> Fault:
    def apply(pump: TxamEmulator) -> None:
        pump.loops_ma[channel - 1] = milliamps

    return Fault(name, description, apply)


FAULTS = (
    defect("blown_fuse", "the motor's fuse is blown", fuse_blown=True),
    defect("motor_shorted", "the fuse blows half a second after the pump starts", motor_shorted=True),
    defect("low_battery", "the controller sees only 10.2 V, below its cut-off", battery_volts=10.2),
    defect("battery_reads_high", "the battery input is stuck at full scale", battery_volts=15.3),
    defect("probe_absent", "the temperature probe is not connected", probe_connected=False),
    defect("temperature_reads_high", "the temperature reads 70 °C", temperature_c=70.0),
    defect("probe_shorted", "the temperature is at full scale, with no fault shown", temperature_c=76.875),
    defect("inhibit_stuck", "the temperature inhibit never lets the pump run", inhibit_stuck=True),
    _loop_stuck("loop_1_dead", "4-20 mA channel 1 reads 0 mA", 1, 0),
    _loop_stuck("loop_2_saturated", "4-20 mA channel 2 reads 25 mA", 2, 25),
    _loop_stuck("loop_3_dead", "4-20 mA channel 3 reads 0 mA", 3, 0),
    defect("no_controller", "the Modbus module never reaches the controller", startup_seconds=math.inf),
    defect("mode_not_stored", "a new mode is acknowledged, but the old one stays", stores_mode=False),
    defect("parameters_not_stored", "new parameters are acknowledged, but not kept", stores_parameters=False),
    defect("high_byte_lost", "only the low byte of the parameters is kept", parameter_mask=0x00FF),
    defect("ignores_start", "the run coil does not start the pump", obeys_start=False),
    defect("ignores_stop", "the run coil does not stop the pump", obeys_stop=False),
)
