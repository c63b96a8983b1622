"""Requests to one sensor, matched to their replies."""

import re
from collections.abc import Sequence

from pytest_devices.devices.cdm.sentences import Shape, Shapes, encode_sentence
from pytest_devices.devices.sensors.protocol import Line, find_line
from pytest_devices.ports.serial.link import SerialLink

_QUERY = re.compile(r"([A-Za-z])[0-9]?\?|([abcdDflmpT])|(g)[0-9A-Fa-f,]+")
# The identification string and the programmed response have fields of their own choosing.
_FREE_FORM = "lm"
_SERIAL = re.compile("[0-9]{1,10}(,[0-9A-Fa-f]{1,5})?")


class Channel:
    def __init__(self, link: SerialLink, timeout: float, selector: str | None) -> None:
        #: Whether the latest reply had a checksum. After one that had, a reply with none is damaged.
        self.checksummed = False
        #: Until a first reply has come, the next one may be a late one from the sensor that was here before.
        self.in_step = False
        self._link = link
        self._timeout = timeout
        self._selector = [selector] if selector else []
        self._shapes = Shapes("s")

    def ask(self, *phrases: str, attempts: int = 3) -> list[tuple[str, str]]:
        """The letter and value of each field asked for."""
        asked = [query[query.lastindex or 0] for phrase in phrases if (query := _QUERY.fullmatch(phrase))]
        # A "?" in every request is what tells its echo from a reply.
        marker = [] if any("?" in phrase for phrase in phrases) else ["s"]
        letters = [each.replace("S", "s") for each in asked] + marker
        shape = self._shapes.reserve(letters)
        body = ";".join([*self._selector, *phrases, *["s?"] * (len(shape) - len(asked))])
        # The first CR ends whatever noise the sensor has collected.
        frame = b"\r" + encode_sentence(body)
        if any(re.match("z=..[89A-Fa-f]", phrase) for phrase in phrases):
            self.checksummed = False  # the echo flag may change
        line = self._link.retrying(lambda: self._exchange(frame, body, shape), attempts)
        self._shapes.answered()
        self.in_step = True
        self.checksummed = bool(line.intact)
        return line.fields[: len(line.fields) - (len(shape) - len(asked))]

    def tell(self, *phrases: str) -> None:
        body = ";".join([*self._selector, *phrases])
        self._link.send(b"\r" + encode_sentence(body), body)

    def _exchange(self, frame: bytes, body: str, shape: Shape) -> Line:
        self._link.drain()
        self._link.send(frame, body)
        return self._link.receive(find_line, self._timeout, reject=lambda line: self._objection(line, shape))

    def _objection(self, line: Line, shape: Shape) -> str | None:
        if "?" in line.body:
            return "only the echo of a request"
        if line.intact is False or (line.intact is None and self.checksummed):
            return f"bad checksum in {line.body!a}"
        if not (line.body.isascii() and line.body.isprintable() and _fits(line.fields, shape)):
            return f"{line.body!a} answers another request"
        return None


def _fits(fields: Sequence[tuple[str, str]], shape: Shape) -> bool:
    if shape[0] in _FREE_FORM:
        return len(fields) >= len(shape) and (len(shape) == 1 or _fits(fields[1 - len(shape) :], shape[1:]))
    return len(fields) == len(shape) and all(
        letter.replace("S", "s") in (wanted, "") and (wanted != "s" or _SERIAL.fullmatch(value))
        for (letter, value), wanted in zip(fields, shape, strict=True)
    )
