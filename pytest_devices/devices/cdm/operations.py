"""What takes several requests: dumps, changes of speed, unrepeatable commands and the styles' cycles."""

import contextlib
import dataclasses
import statistics
from collections.abc import Sequence

from pytest_devices.devices.cdm import eeprom, reports
from pytest_devices.devices.cdm.channel import Channel
from pytest_devices.devices.cdm.flags import PortMode, decode_port_mode, encode_port_mode
from pytest_devices.devices.cdm.protocol import Line, Reply
from pytest_devices.devices.cdm.values import hexadecimal
from pytest_devices.errors import NoReplyError, ProtocolError, ReadBackError, ReplyError

# The longest that the listing's waits add up to, with a margin.
_LASER_SECONDS = 12.0
_GSM_SECONDS = 300.0
_LASER_CYCLES = 5
#: How far two honest readings, a cycle apart, may differ.
_LASER_JITTER = {"distance_m": 0.003, "temperature_c": 0.5, "head_supply_v": 0.2, "supply_v": 0.2}
_SETTLING_SECONDS = 0.1


def read_row(channel: Channel, row: int) -> bytes:
    """A `*` in the text column leaves a row with no checksum. Such a row is read until it repeats."""
    if not channel.met:
        channel.ask("S?")
    seen = []
    for _ in range(4):
        line, data = channel.link.retrying(lambda: _read_row_once(channel, row))
        if line.intact or data in seen:
            return data
        seen.append(data)
    raise ProtocolError(f"{channel.link}: row {row:X} of the EEPROM reads differently every time.")


def _read_row_once(channel: Channel, row: int) -> tuple[Line, bytes]:
    request = channel.prepare([f"M{row:X}?"])

    def data_in(line: Line) -> bytes:
        reply = line.reply
        parsed = eeprom.parse_row(reply.values[0]) if reply and reply.names == request.shape else None
        return parsed[1] if parsed and parsed[0] == row * eeprom.ROW else b""

    def judge(line: Line) -> str | None:
        unsealable = line.source == request.source and b"*" in data_in(line) and line.text.count("*") > 1
        objection = None if unsealable else request.mismatch(line)
        return objection or channel.stranger(line) or (None if data_in(line) else "it is not that row")

    line = channel.exchange(request, judge)
    channel.shapes.answered()
    return line, data_in(line)


def change_port_mode(channel: Channel, mode: PortMode) -> None:
    """The module changes speed in mid-sentence, so the read-back is a request of its own."""
    link, word = channel.link, encode_port_mode(mode)
    old_baudrate = link.baudrate
    channel.ask("S?")
    for _ in range(3):
        channel.tell(f"m1={word:X}")
        if not channel.on_bus and mode.baudrate:
            link.set_baudrate(mode.baudrate)
            link.drain(quiet=_SETTLING_SECONDS)
        try:
            held = hexadecimal(channel.ask("m1?").values[0])
        except ReplyError:
            link.set_baudrate(old_baudrate)
            held = hexadecimal(channel.ask("m1?").values[0])
        if held == word:
            return
        link.set_baudrate(old_baudrate)
        link.note_retry("the port's mode did not change")
    raise ReadBackError(f"{link}: the port's mode stays {decode_port_mode(held)}, not {mode}.")


def next_sequence(channel: Channel) -> str:
    """A phrase that lets its sentence run once only. A first number is used up, so that the next is new."""
    number = channel.link.nonce(256)

    def use_one() -> None:
        nonlocal number
        number += 1
        channel.ask(f"s:{number % 256:02X}", attempts=1)

    channel.link.retrying(use_one, attempts=4)
    return f"s:{(number + 1) % 256:02X}"


def run_once(channel: Channel, phrases: Sequence[str]) -> Reply | None:
    """None if no reply came: the module answers neither a repeat nor a phrase that it refuses."""
    sequence = next_sequence(channel)
    with contextlib.suppress(ReplyError):
        return channel.ask(sequence, *phrases)
    channel.ask("S?")
    return None


def start_operation(channel: Channel, phase: int) -> None:
    # `o` never gets a reply. The query shows that the module is listening, and flushes older messages.
    channel.ask("S?")
    channel.tell(f"o{phase:X}=")


def measure_laser(channel: Channel, confirm: bool) -> reports.LaserReading:
    """The message has no checksum, so to confirm it takes two cycles that agree, or the median of three."""
    readings: list[reports.LaserReading] = []
    for _ in range(_LASER_CYCLES):
        start_operation(channel, 1)
        heard = (
            reports.parse_laser(line.text) for line in channel.listen(_LASER_SECONDS) if line.source == "bus"
        )
        reading = next((each for each in heard if each and each.serial == channel.serial), None)
        if reading is None:
            channel.link.note_retry("the laser's message was lost or damaged")
        elif reading.error or not confirm or any(_agree(reading, each) for each in readings):
            return reading
        else:
            readings.append(reading)
        if len(readings) == 3:
            return _median(readings)
    raise NoReplyError(f"{channel.link}: module {channel.serial} sends no laser reading. Check its style.")


def _agree(first: reports.LaserReading, second: reports.LaserReading) -> bool:
    pairs = ((getattr(first, name), getattr(second, name), most) for name, most in _LASER_JITTER.items())
    return all(a is b if None in (a, b) else round(abs(a - b), 6) <= most for a, b, most in pairs)


def _median(readings: list[reports.LaserReading]) -> reports.LaserReading:
    fields = {}
    for name in _LASER_JITTER:
        values = [getattr(each, name) for each in readings]
        fields[name] = None if None in values else statistics.median(values)
    return dataclasses.replace(readings[0], **fields)  # type: ignore[arg-type]


def run_gsm_cycle(channel: Channel, slot: int) -> reports.GsmCycle:
    """Never repeated: each cycle sends an SMS."""
    start_operation(channel, 0xA + slot)
    traces: dict[int, str] = {}
    for line in channel.listen(_GSM_SECONDS):
        if line.source == "bus" and (trace := reports.parse_trace(line.text, channel.serial)):
            if trace[0] == reports.FINISHED and traces:
                # The module is deaf for five more seconds, while the radio signs off.
                channel.link.clock.sleep(5)
                return reports.summarise_traces(traces)
            traces[trace[0]] = trace[1]
    raise NoReplyError(
        f"{channel.link}: module {channel.serial} did not finish a report cycle. Check its style."
    )
