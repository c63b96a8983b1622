"""How long each link's bytes and frames take on its wire."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from pytest_devices.devices.base import CanSettings, SerialSettings
from pytest_devices.devices.calls import CallSettings
from pytest_devices.emulation.can_wire import frame_seconds
from pytest_devices.ports.can.frame import Frame
from pytest_devices.ports.serial.intake import BEFORE_ECHO, ECHO
from pytest_devices.ports.trace import Entry
from pytest_devices.reporting.profile.reading import RecordedRun

_NEW_BAUDRATE = re.compile(r"port set to ([1-9]\d{0,8}) baud")
_UNAWAITED = re.compile(rf"{ECHO}|{BEFORE_ECHO}|left over, discarded|.*\(ignored: left over\)")


@dataclass
class Speed:
    #: Bits a second; 0 if it is not known, or does not limit the link.
    rate: int = 0
    bits_per_byte: float = 10
    is_can: bool = False
    data_rate: int | None = None

    def __str__(self) -> str:
        return f"{self.rate / 1000:g} kbit/s" if self.is_can else f"{self.rate} baud"

    def seconds(self, entry: Entry) -> float:
        if not self.rate:
            return 0.0
        if not self.is_can:
            return size_of(entry) * self.bits_per_byte / self.rate
        frame = Frame(0, bytes(size_of(entry)), extended="extended" in entry, fd="fd" in entry)
        return frame_seconds(frame, self.rate, self.data_rate)

    def follow(self, entry: Entry) -> None:
        if self.rate and entry["kind"] == "note" and (found := _NEW_BAUDRATE.fullmatch(entry["meaning"])):
            self.rate = int(found[1])


def size_of(entry: Entry) -> int:
    return (len(entry.get("hex", "")) + 1) // 3


def is_traffic(entry: Entry) -> bool:
    """What was thrown away unread held nobody up."""
    return entry["kind"] == "tx" or (entry["kind"] == "rx" and not _UNAWAITED.fullmatch(entry["meaning"]))


class Speeds:
    """`settings` has those of each device, for a run that did not note its speeds."""

    def __init__(self, run: RecordedRun, settings: Mapping[str, object]) -> None:
        self._run, self._settings = run, settings
        self._unlimited: set[str] = set()
        self._speeds: dict[str, Speed] = {}
        self._unknown: set[str] = set()
        if not run.is_virtual:
            self._unlimited = self._faster_than_their_rate()
            self._speeds.clear()

    def of(self, link: str) -> Speed:
        if link not in self._speeds:
            self._speeds[link] = Speed() if link in self._unlimited else self._first_speed(link)
        return self._speeds[link]

    def follow(self, entry: Entry) -> None:
        if entry["kind"] == "link":  # it was opened again, at its first speed
            self._speeds.pop(entry["device"], None)
        elif entry["kind"] == "note":
            self.of(entry["device"]).follow(entry)

    def remarks(self, used: set[str]) -> Iterator[str]:
        for link in sorted(used):
            if link in self._unlimited:
                yield f"No baud rate limits {link}, as on USB or a network, so its bytes count as waiting."
            elif link in self._unknown:
                yield f"The speed of {link} is not known, so its bytes count as waiting. Give --station."
            elif link not in self._run.links and (speed := self._first_speed(link)).rate:
                yield f"The run did not note the speed of {link}, which is taken to be {speed}."

    def _first_speed(self, link: str) -> Speed:
        if mark := self._run.links.get(link):
            if mark.get("bitrate"):
                return Speed(mark["bitrate"], is_can=True, data_rate=mark.get("data_bitrate"))
            if not (rate := mark.get("baudrate") or 0):
                self._unlimited.add(link)
            return Speed(rate, rate * (mark.get("byte_time") or 0))
        settings = self._settings.get(link.split("+")[0])
        if isinstance(settings, CanSettings):
            return Speed(settings.bitrate, is_can=True, data_rate=settings.data_bitrate)
        if isinstance(settings, SerialSettings):
            line = settings._line_format()
            return Speed(line.baudrate, line.bits_per_byte)
        if not isinstance(settings, CallSettings):
            self._unknown.add(link)
        return Speed()

    def _faster_than_their_rate(self) -> set[str]:
        """The links on which most replies came sooner than their bytes could have."""
        requests: dict[str, Entry] = {}
        votes: Counter[str] = Counter()
        for entry in self._run.entries():
            self.follow(entry)
            link = entry["device"]
            if entry["kind"] == "tx":
                requests[link] = entry
            elif is_traffic(entry) and (request := requests.pop(link, None)):
                least = max(map(self.of(link).seconds, (request, entry)))
                votes[link] += 1 if entry["time"] - request["time"] < 0.8 * least else -1
        return self._unlimited | {link for link, lead in votes.items() if lead > 0}
