"""Keeps a unit's text from becoming a ZPL command."""

import re

from pytest_devices.errors import ConfigError

# A value waits between these two until its field is known.
_OPEN, _CLOSE = "\ue000", "\ue001"
_VALUE = re.compile(f"{_OPEN}([0-9a-f]*){_CLOSE}")
_FIELD = re.compile(r"(?is)(\^F[DV])(.*?)(?=\^FS|\^XZ|$)")
_FIELD_END = re.compile(r"(?i)\^FS|\^XA")
_HEX = re.compile(r"(?i)\^FH[\r\n]*([^^~\s])?")
_PLAIN = re.compile(r"[A-Za-z0-9 .:/+-]*")
# In a Code 128 field, ">" starts a code of its own.
_CODE_128 = str.maketrans({">": ">0", "^": "><", "~": ">="})
_STAMP = "^FO0,0^GB200,40,40^FS^FO10,6^A0N,34,34^FR^FDEMULATED^FS"


def hold(value: object) -> str:
    return f"{_OPEN}{str(value).encode().hex()}{_CLOSE}"


def release(text: str) -> str:
    """Put each held value in, hex-escaped where it must be."""
    return _VALUE.sub(_outside_a_field, _FIELD.sub(_field, text))


def stamped(text: str) -> str:
    return re.sub(r"(?i)\^XZ", lambda end: _STAMP + end[0], text)


def _field(field: re.Match[str]) -> str:
    commands = _FIELD_END.split(field.string[: field.start()])[-1]
    # The template's own ^FH may stand anywhere among the field's commands, and may name another indicator.
    own = _HEX.findall(commands)
    parts = _VALUE.split(field[2])
    values = [bytes.fromhex(each).decode() for each in parts[1::2]]
    if "^BC" in commands.upper():
        values = [each.translate(_CODE_128) for each in values]
    prefix = "" if own or all(map(_PLAIN.fullmatch, values)) else "^FH"
    if prefix:
        parts = [each.replace("_", "_5F") for each in parts]
    parts[1::2] = [_escaped(each, (own[-1] if own else "") or "_") for each in values]
    return prefix + field[1] + "".join(parts)


def _escaped(value: str, indicator: str) -> str:
    return "".join(
        each
        if _PLAIN.fullmatch(each) and each != indicator
        else "".join(f"{indicator}{byte:02X}" for byte in each.encode())
        for each in value
    )


def _outside_a_field(held: re.Match[str]) -> str:
    if not _PLAIN.fullmatch(value := bytes.fromhex(held[1]).decode()):
        raise ConfigError(f"The text '{value}' stands outside a field. Put it between ^FD and ^FS.")
    return value
