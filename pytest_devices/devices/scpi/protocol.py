"""The forms of SCPI replies. No I/O."""

import re

from pytest_devices.devices.serial.protocol import NUMBER, parse_number

_ERROR = re.compile(r'\s*([-+]?\d{1,9})\s*(,\s*"?\s*[A-Za-z].*|,\s*""\s*|\s+[A-Za-z].*)', re.ASCII)
# SCPI writes infinity as 9.9E37, with either sign, and "not a number" as 9.91E37.
_OVERLOAD = 9.89e37


def holds_overload(reply: str) -> bool:
    """A unit may follow the number, as in +9.9E37VDC."""
    numbers = (NUMBER.match(field.strip()) for field in re.split("[,;]", reply))
    return any(number and 9.92e37 >= abs(float(number[0])) >= _OVERLOAD for number in numbers)


def error_code(reply: str) -> int | None:
    """The code of an entry of the error queue, such as -113,"Undefined header"; None for any other reply."""
    found = _ERROR.fullmatch(reply)
    return int(found[1]) if found else None


def parse_identity(reply: str) -> dict[str, str] | None:
    """The four fields that IEEE 488.2 gives the reply to *IDN?; None for any other reply."""
    fields = [field.strip() for field in reply.split(",", 3)]
    if len(fields) < 3 or parse_number(fields[0]) is not None or not re.match(r"\W*[A-Za-z]", fields[0]):
        return None
    return dict(zip(("manufacturer", "model", "serial", "firmware"), fields, strict=False))


def is_query(command: str) -> bool:
    return "?" in re.sub(r"\"[^\"]*\"|'[^']*'", "", command)
