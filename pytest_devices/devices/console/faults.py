"""Defects that any board with a console can have."""

from pytest_devices.devices.base import defect

FAULTS = (
    defect("silent", "it never says anything", silent=True),
    defect("garbled", "the top bit of every byte is set, as when its clock runs fast", garbles=True),
    defect(
        "tx_rx_bridged", "solder joins TX and RX, so all that is typed comes back unanswered", bridged=True
    ),
    defect("hangs_in_boot", "it prints its banner, and no prompt follows", hangs_in_boot=True),
    defect("panics", "its kernel panics at the first command", panics=True),
    defect("resets", "each command restarts it, as in a brown-out", resets=True),
    defect("commands_fail", "it knows none of its commands, as with the wrong firmware", commands_fail=True),
    defect("reads_zero", "every number that a command prints is 0", gain=0.0),
    defect("reads_high", "every number that a command prints is 20% high", gain=1.2),
)

#: Only for an emulator that has commands that store something.
STORAGE_FAULTS = (
    defect("not_stored", "it accepts a value, and the old one stays", stores=False),
    defect("forgets", "what it stored is lost with its power", remembers=False),
)
