"""Tells when two names mean one port."""

import contextlib
import os
import re

from pytest_devices.ports.usb.address import one_spelling, system_name_if_any, with_system_name

_COM = re.compile(r"(?:[\\/]{2}[.?][\\/])?COM0*(\d+):?|ASRL(?:COM)?(\d+)(?:::INSTR)?", re.IGNORECASE)
_VISA_SERIAL = re.compile(r"ASRL(/.+?)(?:::INSTR)?", re.IGNORECASE)
_VISA_SOCKET = re.compile(r"TCPIP\d*::(.+)::(\d+)::SOCKET", re.IGNORECASE)
_VISA_INSTRUMENT = re.compile(r"(GPIB|TCPIP|USB)(\d*)::(.+?)(?:::INSTR)?", re.IGNORECASE)
_NETWORK = re.compile(r"(socket|rfc2217)://([^/?]+):(\d+)(?:[/?].*)?", re.IGNORECASE)


def port_name(port: str) -> str:
    """One spelling of what the station file says. It outlasts an unplugging."""
    port = with_system_name(port, one_spelling)
    if port.startswith("slcan:"):
        return f"slcan:{port_name(port.removeprefix('slcan:').partition('@')[0])}"
    if found := _COM.fullmatch(port):
        return f"COM{int(found[1] or found[2])}"
    if found := _VISA_SERIAL.fullmatch(port):
        return found[1]
    if found := _VISA_SOCKET.fullmatch(port):
        port = f"socket://{found[1]}:{found[2]}"
    if found := _NETWORK.fullmatch(port):
        host = found[2].lower()
        return f"{found[1].lower()}://{'127.0.0.1' if host == 'localhost' else host}:{int(found[3])}"
    if found := _VISA_INSTRUMENT.fullmatch(port):
        return _instrument_name(found[1].upper(), found[2] or "0", found[3].split("::"))
    return os.path.normpath(port) if port.startswith("/") else port


def _instrument_name(bus: str, board: str, parts: list[str]) -> str:
    """VISA lets a name leave out what is the default, and takes USB's IDs in hex or in decimal."""
    if bus == "TCPIP":
        parts = [each.lower() for each in parts if each.lower() != "inst0"]
    elif bus == "USB":
        with contextlib.suppress(ValueError):  # opening it says what is wrong
            parts[:2] = [f"0x{int(each, 0):04X}" for each in parts[:2]]
        parts = parts[:3] if parts[3:] == ["0"] else parts
    return "::".join([f"{bus}{board}", *parts, "INSTR"])


def port_now(port: str) -> str:
    """The system's name for it at this moment. A replugged adapter may get another, so never keep it."""
    name = port_name(with_system_name(port, system_name_if_any))
    kind = "slcan:" if name.startswith("slcan:") else ""
    path = name.removeprefix(kind)
    return kind + os.path.realpath(path) if path.startswith("/") else name
