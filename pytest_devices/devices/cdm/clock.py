"""Reading and setting a module's clock (10.15)."""

from datetime import datetime, timedelta

from pytest_devices.devices.cdm import eeprom, values
from pytest_devices.devices.cdm.channel import Channel
from pytest_devices.devices.cdm.operations import read_row
from pytest_devices.errors import InvalidValueError, ReadBackError

_DAY = 86400
_SECONDS_IN_ITS_HOUR = 1440  # as `t=` counts them


def read_clock(channel: Channel) -> datetime:
    day, moment = channel.ask("d2?", "t8?").values[:2]
    return datetime.combine(values.calendar_date(day), values.time_of_day(moment))


def set_clock(channel: Channel, when: datetime | None) -> None:
    """`t=` sets the running time, and from the next `d=` on the clock shows that plus the time zone."""
    link = channel.link
    if when is not None:
        _check_year(when)
    zone_seconds = _zone_minutes(channel) * 60
    when = _check_year(when or link.wall_time()).replace(tzinfo=None, microsecond=0)
    started = link.clock.now()
    running = when.hour * 3600 + when.minute * 60 + when.second - zone_seconds
    hours, rest = divmod(running if running >= 0 else running + _DAY, _SECONDS_IN_ITS_HOUR)
    channel.ask(f"t={hours}{rest // 60:02}{rest % 60:02}", f"d={when:%y%m%d}")
    held = read_clock(channel)
    if not when <= held <= when + timedelta(seconds=link.clock.now() - started + 2):
        raise ReadBackError(f"{link}: the clock reads {held}, not {when}.")


def _zone_minutes(channel: Channel) -> int:
    """No command sets the time zone, and its erased cells mean one minute behind (10.15.2.2)."""
    at, size = eeprom.MAP["zone_minutes"]
    row, start = divmod(at, eeprom.ROW)
    return int.from_bytes(read_row(channel, row)[start : start + size], signed=True)


def _check_year(when: datetime) -> datetime:
    if not 2014 <= when.year <= 2099:
        raise InvalidValueError(f"The CDM's calendar runs from 2014 to 2099, so it cannot hold {when}.")
    return when
