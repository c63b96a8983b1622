"""Defects of a P900 that an end-of-line test should catch."""

from collections.abc import Callable
from operator import attrgetter

from pytest_devices.devices.base import Fault
from pytest_devices.devices.p900.emulator.network import P900Emulator
from pytest_devices.devices.p900.protocol import BROADCAST, LOCAL


def _setting(path: str, value: object) -> Callable[[P900Emulator], None]:
    owner, _, name = path.rpartition(".")
    return lambda emulator: setattr(attrgetter(owner)(emulator) if owner else emulator, name, value)


def _keep_version(emulator: P900Emulator) -> None:
    emulator.local.upgrades_to = emulator.local.version


_AN_HOUR = 3600.0

FAULTS = (
    Fault("dead_port", "the diagnostics port never answers", _setting("local.dead", True)),
    Fault("garbled_replies", "every reply has a bad CRC", _setting("garbles_replies", True)),
    Fault("blank_mac", "the MAC address was never programmed", _setting("local.mac", BROADCAST)),
    Fault("zero_mac", "the MAC address is all zeros", _setting("local.mac", LOCAL)),
    Fault(
        "flash_always_busy", "the flash chip never becomes ready", _setting("local.flash.always_busy", True)
    ),
    Fault("flash_too_small", "the flash chip keeps only eight blocks", _setting("local.flash.capacity", 8)),
    Fault(
        "restarts_in_upload", "the supply sags while flash is written", _setting("local.restarts_at_block", 3)
    ),
    Fault("bad_image_crc", "a flash cell does not hold its bit", _setting("local.flash.bad_block", 0)),
    Fault("crc_check_hangs", "the CRC check never ends", _setting("local.flash.check_seconds", _AN_HOUR)),
    Fault("arming_does_not_hold", "the arming expires at once", _setting("local.flash.armed_seconds", 0.0)),
    Fault(
        "upgrade_never_starts",
        "the start is accepted, and no more",
        _setting("local.upgrade_delay", _AN_HOUR),
    ),
    Fault("dead_after_upgrade", "the modem does not come back", _setting("local.dies_in_upgrade", True)),
    Fault("comes_back_on_old_version", "the boot loader falls back to the old firmware", _keep_version),
    Fault(
        "mac_lost_in_upgrade",
        "the upgrade erases the MAC address",
        _setting("local.loses_mac_in_upgrade", True),
    ),
    Fault("write_protected", "neither an upgrade nor a save sticks", _setting("local.write_protected", True)),
)
