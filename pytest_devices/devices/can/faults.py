"""Defects that any CAN device can have."""

from pytest_devices.devices.base import defect

FAULTS = (
    defect("silent", "it never sends a frame", silent=True),
    defect("reads_zero", "every data byte that it sends is 0", stuck_at=0),
    defect("reads_ones", "every data byte that it sends is FF, as from a missing sensor", stuck_at=0xFF),
    defect("cut_short", "each frame lacks its last byte", cuts_short=True),
    defect("wrong_id", "it sends under the next identifier, as with a bad address strap", wrong_id=True),
    defect("wrong_format", "it sends extended frames for standard ones, and the reverse", wrong_format=True),
    defect("wrong_bitrate", "its bit rate is off, as with the wrong crystal", bitrate=333_334),
    defect("slow", "replies come after twice the timeout, and periodic frames half as often", slow=True),
)
