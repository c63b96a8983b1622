"""What makes a unit a product: its model, its style, and the port mode that the style needs.

`H?` and `I?` repeat their first letter 16 times if the firmware was compiled as standard C (lines 1779 and
1806). A text that reads so is taken from its row of the EEPROM, and so is every text after it.
"""

from dataclasses import dataclass

from pytest_devices.devices.cdm import eeprom
from pytest_devices.devices.cdm.channel import Channel
from pytest_devices.devices.cdm.flags import SerialBits, Style, style_name
from pytest_devices.devices.cdm.operations import read_row
from pytest_devices.devices.cdm.protocol import TEXT_SIZE, Reply
from pytest_devices.devices.cdm.values import hexadecimal
from pytest_devices.errors import ProtocolError, ReadBackError

MODEL, NAME = "H", "I"
_ROWS = {MODEL: eeprom.MAP["model"][0] // eeprom.ROW, NAME: eeprom.MAP["name"][0] // eeprom.ROW}
MODEL_ROW_QUERY = f"M{_ROWS[MODEL]}?"


@dataclass(frozen=True)
class Product:
    model: str
    style: int

    def __str__(self) -> str:
        return f"model {self.model!r} and style {style_name(self.style)}"


def text_query(channel: Channel, letter: str) -> str:
    return f"M{_ROWS[letter]}?" if channel.texts_by_row else f"{letter}?"


def text_in(channel: Channel, reply: Reply, letter: str) -> str:
    """The text that `text_query` asked for. This may take one more request."""
    if letter not in reply.names:
        row = eeprom.parse_row(reply["M"])
        if row is None or row[0] != _ROWS[letter] * eeprom.ROW:
            raise ProtocolError(f"{channel.link}: {reply['M']!a} is not row {_ROWS[letter]} of the EEPROM.")
        cells = row[1]
    elif reply[letter] and reply[letter] == reply[letter][0] * TEXT_SIZE:
        cells = read_row(channel, _ROWS[letter])
    else:
        return reply[letter]
    channel.texts_by_row = True
    return cells.partition(b"\0")[0].decode("latin-1")


def read_text(channel: Channel, letter: str, *before: str) -> str:
    return text_in(channel, channel.ask(*before, text_query(channel, letter)), letter)


def product_queries(channel: Channel) -> list[str]:
    return ["h?", text_query(channel, MODEL)]


def product_in(channel: Channel, reply: Reply) -> Product:
    return Product(text_in(channel, reply, MODEL), hexadecimal(reply["h"]))


def echo_off_phrases(channel: Channel, style: int) -> list[str]:
    """Phrases that stop a Laser module from echoing, if it would. Give their reply to `confirm_echo_off`.

    Its head takes the echo of a reply for more commands, and the flood crowds out the temperature.
    """
    if style != Style.LASER:
        return []
    reply = channel.latest if channel.latest and "m1" in channel.latest.names else channel.ask("m1?")
    word = hexadecimal(reply["m1"])
    return [f"m1={word ^ SerialBits.ECHO:X}", "m1?"] if word & SerialBits.ECHO else []


def confirm_echo_off(channel: Channel, phrases: list[str], reply: Reply) -> None:
    if phrases and hexadecimal(reply["m1"]) != hexadecimal(phrases[0].partition("=")[2]):
        raise ReadBackError(
            f"{channel.link}: the port's mode reads back as {reply['m1']} after {phrases[0]}. "
            "A laser unit cannot work until its echo is off."
        )
