"""Defects of a SCPI instrument, or of what it measures."""

from pytest_devices.devices.base import defect

FAULTS = (
    defect("silent", "it never answers", silent=True),
    defect("overload", "every reading is 9.9E37, as with an open or overdriven input", overloaded=True),
    defect("reads_high", "every reading is 20% high", gain=1.2),
    defect("reads_zero", "every reading is 0, as with a broken lead or a blown fuse", gain=0.0),
    defect("leads_reversed", "every reading has the wrong sign", gain=-1.0),
    defect("hardware_error", "each measurement leaves error -240 in the queue", hardware_error=True),
    defect(
        "setting_not_stored",
        "a voltage or a current limit is accepted, but the old one stays",
        stores_settings=False,
    ),
    defect("output_stuck_off", "the output stays off, as after a protection trip", output_stuck_off=True),
    defect("output_stuck_on", "the output stays on once it has been switched", output_stuck_on=True),
)
