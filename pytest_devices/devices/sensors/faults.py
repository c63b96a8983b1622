"""Defects of the stand-alone sensors."""

from pytest_devices.devices.base import defect

# A pressure is its counts plus eePresOffset, for which the guide gives 9550 tenths of a millibar.
_NO_COUNTS = 955.0

_SHARED = (
    defect("dead", "the processor does not run", dead=True),
    defect("bad_checksums", "every reply has a wrong checksum", checksum_error=0x10),
    defect("no_serial", "the serial number was never stored, so it reads 65535", serial=0xFFFF),
    defect("clock_stopped", "the clock's crystal does not run", clock_runs=False),
    defect("clock_not_settable", "a new time is ignored", clock_settable=False),
)
LASER_FAULTS = (
    *_SHARED,
    defect("no_return", "the beam is not seen, so the distance is 0", distance_mm=0.0),
    defect("distance_at_full_scale", "the distance is always 65.535 m", distance_mm=65535.0),
    defect("thermistor_open", "the temperature reads -55 °C", temperature_c=-55.0),
    defect("thermistor_shorted", "the temperature reads 150 °C", temperature_c=150.0),
)
ULLAGE_FAULTS = (
    *_SHARED,
    defect("ambient_transducer_dead", "pressure A reads 955 mbar, its offset alone", ambient_mbar=_NO_COUNTS),
    defect("ullage_transducer_dead", "pressure B reads 955 mbar, its offset alone", ullage_mbar=_NO_COUNTS),
    defect("difference_miscalibrated", "the difference is 12 mbar from A less B", difference_error_mbar=12.0),
    defect("pump_never_starts", "the pump's phase never leaves 0", pump_starts=False),
    defect("pump_stalls", "the pump cycle never ends", pump_seconds=1e9),
    defect("fault_flag", "the sensor reports a fault of its own", fault_code=1),
    defect("date_not_stored", "a new date is ignored", date_settable=False),
)
