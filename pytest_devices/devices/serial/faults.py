"""Defects that any device that speaks in lines can have."""

from pytest_devices.devices.base import defect

FAULTS = (
    defect("silent", "it never says anything", silent=True),
    defect("reads_zero", "every number in its lines is 0", gain=0.0),
    defect("reads_high", "every number in its lines is 20% high", gain=1.2),
    defect("cut_short", "each reply stops before its last character", cuts_short=True),
    defect("answers_error", "it answers every line with ERROR", answers_error=True),
    defect("garbled", "the top bit of every byte is set, as when its clock runs fast", garbles=True),
    defect("resets", "each request restarts it, as in a brown-out, so only its banner comes", resets=True),
    defect("tx_rx_bridged", "solder joins TX and RX, so each request comes back unanswered", bridged=True),
    defect("slow", "each reply comes after twice the timeout", slow=True),
)
