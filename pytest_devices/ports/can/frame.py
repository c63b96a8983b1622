"""A CAN frame, free of python-can so that naming one imports nothing."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pytest_devices.errors import InvalidValueError

_FLAGS = ("remote", "extended", "error")


@dataclass(frozen=True, slots=True)
class Frame:
    id: int
    data: bytes = b""
    remote: bool = False
    extended: bool = False
    error: bool = False

    def __str__(self) -> str:
        if self.error:
            return "error frame"
        name = f"extended frame 0x{self.id:08X}" if self.extended else f"frame 0x{self.id:03X}"
        return f"remote {name}" if self.remote else f"{name} [{self.data.hex(' ').upper()}]"


def check_sendable(frame: Frame) -> None:
    bits = 29 if frame.extended else 11
    if not 0 <= frame.id < 1 << bits:
        raise InvalidValueError(f"The CAN identifier {frame.id:#x} does not fit in {bits} bits. Correct it.")
    if len(frame.data) > (0 if frame.remote else 8):
        raise InvalidValueError(
            f"Cannot send {len(frame.data)} bytes: a CAN frame holds 8, and a remote frame none."
        )
    if frame.error:
        raise InvalidValueError("Only a CAN controller can send an error frame. Send a data frame.")


def trace_fields(frame: Frame) -> dict[str, Any]:
    flags = {flag: True for flag in _FLAGS if getattr(frame, flag)}
    return {"id": frame.id, "hex": frame.data.hex(" "), **flags}


def frame_from_trace(entry: Mapping[str, Any]) -> Frame:
    """The frame of a `tx` or `rx` entry."""
    return Frame(entry["id"], bytes.fromhex(entry["hex"]), *(bool(entry.get(flag)) for flag in _FLAGS))
