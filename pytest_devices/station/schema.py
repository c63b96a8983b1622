"""The tables and keys of a station file."""

import re
from typing import Any

from pydantic import Field, field_validator

from pytest_devices._common.patterns import PATTERN_ERRORS
from pytest_devices._common.settings import Settings


class StationTable(Settings):
    name: str | None = Field(default=None, min_length=1)
    plan: str | None = None
    database: str = Field(default="line.db", min_length=1)
    reports: str | None = None
    product: str | None = None
    variant: str | None = None
    lot: str | None = None
    limits: str | None = None
    limits_sheet: str | None = None
    label_pattern: str | None = None
    stop_after_failures: int | None = Field(default=None, ge=1, strict=True)
    step_time_limit: float | None = Field(default=None, gt=0)
    seed: int = 0

    @field_validator("label_pattern")
    @classmethod
    def _compiles(cls, pattern: str) -> str:
        try:
            re.compile(pattern)
        except PATTERN_ERRORS as error:
            raise ValueError(f"it is not a regular expression ({error})") from None
        return pattern


class Wiring(Settings):
    """The keys that every `[devices.NAME]` table has, whatever its type."""

    type: str | None = None
    port: str = Field(min_length=1)
    shared: bool = False
    faults: list[str] = Field(default_factory=list)
    emulator: dict[str, Any] = Field(default_factory=dict)


class PowerTable(Settings):
    device: str
    settle: float = Field(default=0.0, ge=0)


class LabelTable(Settings):
    template: str = Field(min_length=1)
    folder: str | None = None
    printer: str | None = None
    baudrate: int = Field(default=9600, gt=0)


class Document(Settings):
    station: StationTable = Field(default_factory=StationTable)
    devices: dict[str, dict[str, Any]] = Field(default_factory=dict)
    serials: dict[str, dict[str, Any]] = Field(default_factory=dict)
    params: dict[str, Any] = Field(default_factory=dict)
    slots: dict[str, dict[str, Any]] = Field(default_factory=dict)
    power: PowerTable | None = None
    label: LabelTable | None = None
