"""Gives every moment of a stretch to one cause, so that the parts add up to the whole."""

import heapq
import itertools
import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from pytest_devices.ports.trace import Entry
from pytest_devices.reporting.profile.reading import OUTSIDE, Stretch
from pytest_devices.reporting.profile.speeds import Speeds, is_traffic, size_of

PARTS = ("wire", "device", "sleeps", "operator", "software")
#: The part that each kind of cause belongs to. Of two at one moment, the first here held the run up.
PART_OF = {
    "operator": "operator",
    "ledger": "software",
    "sleep": "sleeps",
    "wire": "wire",
    "reply": "device",
    "output": "device",
    "timeout": "device",
    "listening": "device",
    "monitor": "device",
    "poll": "sleeps",
    "pause": "sleeps",
    "idle": "sleeps",
    "software": "software",
}
_RANKS = {kind: rank for rank, kind in enumerate(PART_OF)}
_OUTSIDERS = {"operator": "operator", "serials": "ledger"}
_UNEXPLAINED = ("poll", "pause", "idle")
_NUMBER = re.compile(r"\b[A-Fa-f]*\d\w*")
#: A shorter gap is taken for our own work, in a run that did not note its CPU time.
_SHORTEST_PAUSE = 0.005
#: The system keeps a process waiting for about this long without any sleep.
_SHORTEST_IDLE = 0.05


class Cause(NamedTuple):
    kind: str
    device: str = ""
    #: The request, the link's speed or the reason for a sleep.
    subject: str = ""


class _Span(NamedTuple):
    start: float
    end: float
    cause: Cause


@dataclass
class Costs:
    seconds: defaultdict[Cause, float] = field(default_factory=lambda: defaultdict(float))
    #: How often each came about; for the wire, its bytes.
    counts: Counter[Cause] = field(default_factory=Counter)


@dataclass
class _Link:
    request: str = ""
    asked: set[str] = field(default_factory=set)
    asked_at: float = float("-inf")
    answered: bool = False
    sending_until: float = float("-inf")
    receiving: tuple[float, float] = (float("-inf"), float("-inf"))


class Splitter:
    def __init__(self, speeds: Speeds, *, virtual: bool) -> None:
        self._speeds, self._virtual = speeds, virtual
        #: Requests that differ only in their numbers are named after the first.
        self._examples: dict[tuple[str, str, str], str] = {}
        self.links_used: set[str] = set()

    def add(self, stretch: Stretch, costs: Costs) -> None:
        self._stretch, self._costs, self._now = stretch, costs, stretch.began
        self._links: defaultdict[str, _Link] = defaultdict(_Link)
        self._spans: list[_Span] = []
        self._beside_the_clock = 0.0
        self._samples: dict[str, float] = {}
        for entry in stretch.entries:
            self._speeds.follow(entry)
            self._take(entry)
        end = stretch.began + stretch.seconds
        self._gap(end, Cause("pause" if self._virtual else "idle"))
        self._spans.append(_Span(stretch.began, end, Cause("software")))
        seconds = _overlay(self._spans, stretch.began, end)
        if self._virtual:
            self._add_real_time(seconds)
        else:
            self._take_out_our_work(seconds)
        for cause, each in seconds.items():
            costs.seconds[cause] += each

    def _take(self, entry: Entry) -> None:
        kind, device, time = entry["kind"], entry["device"], entry["time"]
        if "by" in entry:
            self._take_sample(entry)
        elif kind == "outside":
            self._take_outsider(entry)
        elif kind == "sleep":
            self._gap(time - entry["seconds"], Cause("pause" if self._virtual else "idle"))
            self._wait(time, Cause("sleep", subject=entry.get("why", "")), entry["seconds"])
        elif kind in ("silence", "retry", "lost"):
            link = self._links[device]
            unanswered = link.request and not link.answered
            cause = Cause("timeout", device, link.request) if unanswered else Cause("listening", device)
            if kind == "silence":
                self._gap(link.sending_until, Cause("software"))
                self._gap(time - entry["seconds"], Cause("pause" if self._virtual else "idle"))
            self._wait(time, cause)
        elif is_traffic(entry):
            (self._take_request if kind == "tx" else self._take_reply)(entry, self._links[device])

    def _take_request(self, entry: Entry, link: _Link) -> None:
        device, time, meaning = entry["device"], entry["time"], entry["meaning"][:200]
        request = self._examples.setdefault((self._stretch.step, device, _NUMBER.sub("", meaning)), meaning)
        self._gap(time, Cause("poll" if request in link.asked else "pause", device, request))
        link.asked.add(request)
        start = max(time, link.sending_until)
        link.request, link.asked_at, link.answered = request, time, False
        link.sending_until = start + self._speeds.of(device).seconds(entry)
        self._on_wire(entry, start, link.sending_until)

    def _take_reply(self, entry: Entry, link: _Link) -> None:
        device, time = entry["device"], entry["time"]
        start = time - self._speeds.of(device).seconds(entry)
        if start < link.receiving[1]:  # both were read at once, so the first began that much earlier
            start -= link.receiving[1] - link.receiving[0]
        link.receiving = max(start, link.asked_at), time
        self._on_wire(entry, *link.receiving)
        cause = Cause("reply" if link.request else "output", device, link.request)
        self._spans.append(_Span(self._now, time, cause))
        self._costs.counts[cause] += not link.answered
        self._now, link.answered = max(self._now, time), True

    def _take_sample(self, entry: Entry) -> None:
        """A monitor runs beside the step. Only on the virtual clock can it be seen to hold the step up."""
        name = str(entry["by"])
        if self._virtual and entry["kind"] == "tx":
            self._samples[name] = entry["time"]
        elif entry["kind"] == "rx" and name in self._samples:
            self._spans.append(_Span(self._samples[name], entry["time"], Cause("monitor", subject=name)))

    def _take_outsider(self, entry: Entry) -> None:
        time, seconds = entry["time"], entry["seconds"]
        if (kind := _OUTSIDERS.get(entry["device"])) and self._virtual:
            self._costs.seconds[Cause(kind)] += seconds
            self._costs.counts[Cause(kind)] += 1
            self._beside_the_clock += seconds
        elif not self._virtual:
            self._gap(time, Cause("idle"))
            self._wait(time + seconds, Cause(kind) if kind else Cause("listening", entry["device"]), seconds)

    def _on_wire(self, entry: Entry, start: float, end: float) -> None:
        cause = Cause("wire", entry["device"], str(self._speeds.of(entry["device"])))
        self._spans.append(_Span(start, end, cause))
        self._costs.counts[cause] += size_of(entry)
        if "call" not in entry:
            self.links_used.add(entry["device"])

    def _wait(self, until: float, cause: Cause, seconds: float | None = None) -> None:
        start = self._now if seconds is None else until - seconds
        self._spans.append(_Span(start, until, cause))
        self._costs.counts[cause] += until > start + 1e-5
        self._now = max(self._now, until)

    def _gap(self, until: float, cause: Cause) -> None:
        """Time in which nothing was awaited."""
        is_brief = not self._virtual and self._stretch.cpu is None and until - self._now < _SHORTEST_PAUSE
        if until > self._now:
            self._wait(until, Cause("software") if is_brief else cause)

    def _take_out_our_work(self, seconds: dict[Cause, float]) -> None:
        """On the real clock, a gap is our own work as far as the CPU time goes, and a pause beyond that."""
        gaps = {cause: each for cause, each in seconds.items() if cause.kind in _UNEXPLAINED}
        total = sum(gaps.values())
        pauses = 0.0 if self._stretch.step == OUTSIDE else max(total - (self._stretch.cpu or 0.0), 0.0)
        if pauses < _SHORTEST_PAUSE:
            pauses = 0.0
        seconds[Cause("software")] += total - pauses
        for cause, each in gaps.items():
            seconds[cause] = each * pauses / total

    def _add_real_time(self, seconds: dict[Cause, float]) -> None:
        """The virtual clock stands still while we work, and through a `time.sleep`."""
        if self._stretch.wall is not None:
            real = max(self._stretch.wall - self._beside_the_clock, 0.0)
            idle = real - (self._stretch.cpu or 0.0)
            if idle >= _SHORTEST_IDLE and self._stretch.step != OUTSIDE:
                seconds[Cause("idle")] += idle
                real -= idle
            seconds[Cause("software")] += real


def _overlay(spans: list[_Span], began: float, end: float) -> dict[Cause, float]:
    """Seconds from `began` to `end` by cause, where the spans cover all that time."""
    seconds: dict[Cause, float] = defaultdict(float)
    waiting = sorted((each for each in spans if each.end > each.start), reverse=True)
    edges = sorted({min(max(edge, began), end) for each in waiting for edge in (each.start, each.end)})
    open_spans: list[tuple[int, float, Cause]] = []
    for start, stop in itertools.pairwise(edges):
        while waiting and waiting[-1].start <= start:
            span = waiting.pop()
            heapq.heappush(open_spans, (_RANKS[span.cause.kind], span.end, span.cause))
        while open_spans and open_spans[0][1] <= start:
            heapq.heappop(open_spans)
        if open_spans:
            seconds[open_spans[0][2]] += stop - start
    return seconds
