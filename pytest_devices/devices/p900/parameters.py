"""Finds parameters, checks their values, and turns values into bytes and back."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, Literal

from pytest_devices._common.spelling import suggest
from pytest_devices.devices.p900 import structures
from pytest_devices.devices.p900.parameter_table import FACTORY_PROFILES, PARAMETERS, Parameter
from pytest_devices.errors import InvalidValueError, ProtocolError

#: A name, an S-register or an ID.
Key = str | int
ByteOrder = Literal["little", "big"]

BY_ID = {each.id: each for each in PARAMETERS}
BY_NAME = {each.name: each for each in PARAMETERS}
# Where rows share a register, it means the saved setting, which comes first.
_BY_REGISTER = {each.register.lower(): each for each in reversed(PARAMETERS) if each.register}
PACKET_SIZES = (BY_NAME["packet_size_min"], BY_NAME["packet_size_max"])
_TEMPERATURE_OFFSET = 55


def find_parameter(key: Key) -> Parameter:
    """The parameter with this name, S-register (`S108`, `&K`) or ID."""
    if isinstance(key, int):
        if key not in BY_ID:
            raise InvalidValueError(f"The P900 has no parameter {key}. Its IDs run from 1 to {max(BY_ID)}.")
        return BY_ID[key]
    word = _normal(key)
    if word == "s214":
        raise InvalidValueError(
            "The P900's document gives S214 to two settings. "
            "Name the one you mean: diagnostics_retransmissions or aloha_slots."
        )
    found = BY_NAME.get(word) or _BY_REGISTER.get(word) or _BY_REGISTER.get(word.removeprefix("at"))
    if not found:
        known = [*BY_NAME, *map(str.upper, _BY_REGISTER)]
        raise InvalidValueError(f"The P900 has no parameter {key!r}. {suggest(word, known)}")
    return found


def check_values(values: Iterable[tuple[Key, object]]) -> dict[Parameter, int | str]:
    """Values fit to write, in the form in which they read back. The modem checks next to nothing."""
    checked: dict[Parameter, int | str] = {}
    for key, value in values:
        parameter = find_parameter(key)
        if parameter in checked:
            raise InvalidValueError(f"{_title(parameter)} is given twice. Keep one.")
        checked[parameter] = _check_value(parameter, value)
    if all(each in checked for each in PACKET_SIZES):
        check_packet_sizes(*(int(checked[each]) for each in PACKET_SIZES))
    return checked


def check_packet_sizes(smallest: int, largest: int) -> None:
    if smallest > largest:
        raise InvalidValueError(
            f"packet_size_min (S111) would be {smallest}, above packet_size_max (S112) at {largest}. "
            "Give both, the minimum no larger than the maximum."
        )


def _check_value(parameter: Parameter, value: object) -> int | str:
    if parameter.access == "read_only":
        raise InvalidValueError(f"{_title(parameter)} is read-only.")
    if parameter.kind == "statistics":
        raise InvalidValueError("The statistics can only be cleared. Call clear_statistics().")
    if parameter.kind == "address":
        return parse_address(value)
    if parameter.kind == "text":
        if not isinstance(value, str) or not re.fullmatch(f"[ -~]{{0,{parameter.size}}}", value):
            raise InvalidValueError(
                f"{_title(parameter)} takes text of up to {parameter.size} ASCII characters, not {value!r}."
            )
        return value
    return _check_integer(parameter, value)


def _check_integer(parameter: Parameter, value: object) -> int:
    allowed = parameter.allowed or range(256 ** (parameter.size or 0))
    choices = f"a whole number from {allowed[0]} to {allowed[-1]}"
    if not isinstance(allowed, range):
        choices = "one of " + ", ".join(map(str, allowed))
    number = value
    if parameter.name == "factory_defaults":
        choices = "one of " + ", ".join(f"{name} ({each})" for name, each in FACTORY_PROFILES.items())
        number = FACTORY_PROFILES.get(_normal(str(value)), value)
    if isinstance(number, str) and re.fullmatch(r"[0-9]{1,20}", number.strip()):
        number = int(number)
    flag_for_a_number = isinstance(number, bool) and allowed != range(2)
    if not isinstance(number, int) or flag_for_a_number or int(number) not in allowed:
        raise InvalidValueError(f"{_title(parameter)} must be {choices}, not {value!r}.")
    return int(number)


def parse_address(text: object) -> str:
    """A MAC address in its one spelling, `12:34:56:78:9A:BC`."""
    digits = re.sub(r"[-:\s]", "", text) if isinstance(text, str) else ""
    if not re.fullmatch(r"[0-9A-Fa-f]{12}", digits):
        raise InvalidValueError(f'{text!r} is not a MAC address. Write six bytes, as in "12:34:56:78:9A:BC".')
    return bytes.fromhex(digits).hex(":").upper()


def encode_value(parameter: Parameter, value: int | str, address_order: ByteOrder = "little") -> bytes:
    size = parameter.size or 0
    if isinstance(value, int):
        return value.to_bytes(size, "little")
    if parameter.kind == "address":
        return int(value.replace(":", ""), 16).to_bytes(size, address_order)
    return value.encode("ascii").ljust(size, b"\0")


def decode_value(parameter: Parameter, data: bytes, address_order: ByteOrder = "little") -> Any:
    match parameter.kind:
        case "text":
            return data.partition(b"\0")[0].decode("ascii", errors="backslashreplace")
        case "address":
            return (data[::-1] if address_order == "little" else data).hex(":").upper()
        case "celsius":
            return data[0] - _TEMPERATURE_OFFSET
        case "dbm":
            return structures.decode_dbm(data[0])
        case "status":
            return structures.Status(data[0])
        case "statistics":
            return structures.decode_statistics(data)
        case "memory":
            return structures.decode_memory_usage(data)
    if parameter.name in ("output_0", "output_1"):
        return data[0] & 1
    return int.from_bytes(data, "little")


def split_values(body: bytes) -> Iterator[tuple[Parameter, bytes]]:
    """The parameters of a read's reply or a write's request, each with its bytes."""
    while body:
        if body[0] not in BY_ID:
            raise ProtocolError(f"unknown parameter {body[0]}")
        parameter, body = BY_ID[body[0]], body[1:]
        size = parameter.size or (body.find(0) + 1 if parameter.kind == "text" else len(body))
        if not 0 < size <= len(body):
            raise ProtocolError(f"{parameter.name} is cut short")
        yield parameter, body[:size]
        body = body[size:]


def into_packets(parameters: Iterable[Parameter], room: int) -> list[list[Parameter]]:
    """Groups whose IDs and values fit in `room` bytes. A parameter of variable size travels alone."""
    groups: list[list[Parameter]] = []
    left = 0
    for parameter in parameters:
        needed = 1 + parameter.size if parameter.size else room
        if needed > left:
            groups.append([])
            left = room
        groups[-1].append(parameter)
        left -= needed
    return groups


def describe_values(body: bytes) -> str:
    parts = []
    try:
        for parameter, data in split_values(body):
            # An address is shown as it travels, since its byte order is only known to the driver.
            value = data.hex(" ") if parameter.kind == "address" else decode_value(parameter, data)
            parts.append(f"{parameter.name} = {_show(value)}")
    except ProtocolError as error:
        parts.append(str(error))
    return ", ".join(parts)


def name_of(number: int) -> str:
    return BY_ID[number].name if number in BY_ID else f"parameter {number}"


def _show(value: object) -> str:
    return (value.name or "idle") if isinstance(value, structures.Status) else repr(value)


def _normal(word: str) -> str:
    return re.sub(r"[-\s]+", "_", word.strip().lower())


def _title(parameter: Parameter) -> str:
    return f"{parameter.name} ({parameter.register})" if parameter.register else parameter.name
