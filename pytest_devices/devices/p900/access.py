"""Reads and writes of parameters, split to fit a packet, with an error for each parameter."""

from collections.abc import Iterable, Mapping
from typing import Any

from pytest_devices.devices.p900 import parameters
from pytest_devices.devices.p900.channel import Channel
from pytest_devices.devices.p900.errors import ParameterError
from pytest_devices.devices.p900.parameter_table import Parameter
from pytest_devices.devices.p900.parameters import BY_NAME, ByteOrder, Key
from pytest_devices.devices.p900.protocol import MAX_PAYLOAD, Command, Packet
from pytest_devices.errors import ProtocolError, ReadBackError

Values = Mapping[Parameter, int | str]
_ROOM = MAX_PAYLOAD - 1
_FACTORY_DEFAULTS = BY_NAME["factory_defaults"]
_OUT_OF_RANGE = 2
_WRITE_ERRORS = {1: "unknown to the modem", _OUT_OF_RANGE: "out of range or read-only", 3: "wrong size"}


def read(channel: Channel, keys: Iterable[Key]) -> dict[Key, Any]:
    wanted = {key: parameters.find_parameter(key) for key in keys}
    order = address_order(channel, wanted.values())
    found = read_bytes(channel, dict.fromkeys(wanted.values()))
    with channel.decoding("a read"):
        values = {
            key: parameters.decode_value(each, found[each], order)
            for key, each in wanted.items()
            if each in found
        }
    if missing := {each.name: _WRITE_ERRORS[1] for each in wanted.values() if each not in found}:
        raise ParameterError(f"{channel}: cannot read", missing, values)
    return values


def read_bytes(channel: Channel, wanted: Iterable[Parameter]) -> dict[Parameter, bytes]:
    """The bytes of each parameter that the modem knows."""
    found: dict[Parameter, bytes] = {}
    for group in parameters.into_packets(wanted, _ROOM):
        reply = channel.ask(bytes([Command.READ, *(each.id for each in group)]))
        with channel.decoding("a read"):
            found |= _values_in(reply, group)
    return found


def _values_in(reply: Packet, asked: list[Parameter]) -> dict[Parameter, bytes]:
    body = reply.payload[1:]
    if asked[0].size is None and body[:1] == bytes([asked[0].id]):
        return {asked[0]: body[1:]}
    pairs = list(parameters.split_values(body))
    found = dict(pairs)
    # Values carry no size, so one that differs from the table's shifts all that follow it.
    if len(found) < len(pairs) or not found.keys() <= set(asked):
        raise ProtocolError(f"it holds other parameters than were asked for: {reply}")
    if len(found) < len(asked) and not reply.error:
        raise ProtocolError(f"it leaves parameters out and reports no error: {reply}")
    return found


def write(channel: Channel, values: Values) -> None:
    """Write every value that the modem takes, and read them back."""
    errors: dict[str, str] = {}
    for payload in write_payloads(values, address_order(channel, values)):
        errors |= write_errors(channel, payload, channel.ask(payload))
    if errors:
        raise ParameterError(f"{channel}: cannot write", errors)
    verify(channel, values)


def write_payloads(values: Values, order: ByteOrder) -> list[bytes]:
    # Factory defaults replace every other setting, so they go first.
    groups = [[_FACTORY_DEFAULTS]] if _FACTORY_DEFAULTS in values else []
    groups += parameters.into_packets((each for each in values if each != _FACTORY_DEFAULTS), _ROOM)
    return [
        bytes([Command.WRITE])
        + b"".join(bytes([each.id]) + parameters.encode_value(each, values[each], order) for each in group)
        for group in groups
    ]


def write_errors(channel: Channel, request: bytes, reply: Packet) -> dict[str, str]:
    sent = [each for each, _ in parameters.split_values(request[1:])]
    codes = dict(zip(reply.payload[1::2], reply.payload[2::2], strict=False))
    if reply.error != bool(codes) or not codes.keys() <= {each.id for each in sent}:
        raise ProtocolError(f"{channel}: the reply to a write does not fit the request: {reply}.")
    errors = {}
    stopped_at = ""
    for each in sent:
        if (code := codes.get(each.id)) is not None:
            errors[each.name] = _WRITE_ERRORS.get(code, f"error code {code}")
            stopped_at = stopped_at if code == _OUT_OF_RANGE else each.name
        elif stopped_at:
            errors[each.name] = f"not written, as the modem stopped at {stopped_at}"
    return errors


def verify(channel: Channel, values: Values) -> None:
    wanted = {each.name: value for each, value in values.items() if each != _FACTORY_DEFAULTS}
    held = read(channel, wanted)
    wrong = [
        f"{name} is {held[name]!r}, not {value!r}" for name, value in wanted.items() if held[name] != value
    ]
    if wrong:
        raise ReadBackError(f"{channel}: the modem does not hold what was written: {'; '.join(wrong)}.")


def address_order(channel: Channel, wanted: Iterable[Parameter]) -> ByteOrder:
    """The byte order of an address in a payload. The document allows both; the modem's own shows which."""
    if all(each.kind != "address" for each in wanted):
        return "little"
    own = read_bytes(channel, [BY_NAME["mac_address"]]).get(BY_NAME["mac_address"], b"")
    return "big" if own != own[::-1] and own.hex(":").upper() == channel.answered_by else "little"
