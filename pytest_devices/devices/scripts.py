"""Emulator tables whose replies, and whose further defects, are written in the station file."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from pytest_devices._common.settings import Settings
from pytest_devices.devices.base import Fault
from pytest_devices.devices.outputs import Lines


class Reply(Settings):
    output: Lines = Field(default_factory=list)
    code: int = 0
    seconds: float = Field(default=0.01, ge=0)


def _as_table(given: object) -> object:
    return {"output": given or []} if isinstance(given, str | list) else given


#: For each command a line, a list of lines, or a table of the keys of `Reply`.
Replies = dict[str, Annotated[Reply, BeforeValidator(_as_table)]]


class OwnFault(Settings):
    """`[devices.NAME.emulator.faults.FAULT]`: replies that stand before those of a good unit."""

    description: str
    replies: Replies = Field(min_length=1)


def with_own(faults: Sequence[Fault], own: Mapping[str, Any]) -> tuple[Fault, ...]:
    """A type's faults and a station's. The emulator has a dict `replies`, in which the first match wins."""

    def fault(name: str, table: Any) -> Fault:
        def apply(emulator: Any) -> None:
            emulator.replies = {**table.replies, **emulator.replies} | table.replies

        return Fault(name, table.description, apply)

    kept = (each for each in faults if each.name not in own)
    return (*kept, *(fault(name, table) for name, table in own.items()))
