"""Limits from a quality engineer's file, laid over those in the plan."""

from pytest_devices.station.file import StationFile
from pytest_devices.station.limits.files import read_limits
from pytest_devices.station.limits.matching import Limits

__all__ = ["Limits", "load_limits"]


def load_limits(station: StationFile) -> Limits | None:
    if station.limits is None:
        return None
    return Limits(read_limits(station.limits, station.document.station.limits_sheet), station.variant)
