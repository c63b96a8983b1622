"""Parsers of files. They are only parsed: no port, database or file that they name is opened."""

import contextlib
import math
import tempfile
from pathlib import Path

from pytest_devices.devices.base import SerialSettings
from pytest_devices.devices.p900 import load_profile
from pytest_devices.emulation.replay import ReplayedBytes, ReplayedFrames
from pytest_devices.errors import DevicesError
from pytest_devices.ports.trace import Trace
from pytest_devices.records.run_json import decode, encode, read_run_json
from pytest_devices.reporting.profile.reading import RecordedRun
from pytest_devices.reporting.profile.summary import profile_of
from pytest_devices.station.file import load_station
from pytest_devices.station.replaying import Recording
from pytest_devices.store.journal import dead_runs

ROOT = Path(__file__).parents[2]
LONGEST = 8192


def saved(name, data):
    (path := Path(tempfile.gettempdir(), name)).write_bytes(data)
    return path


def station_file(data):
    load_station(saved("station.toml", data))


def radio_profile(data):
    load_profile(saved("profile.toml", data))


def run_json(data):
    encode(read_run_json(saved("run.json", data)))


def journal(data):
    """Whatever a power cut has left, the run is rebuilt into a record that can be saved, or set aside."""
    path = saved("journal.jsonl", data)
    for other in set(path.parent.glob("*.jsonl")) - {path}:
        other.unlink()
    for record, _ in dead_runs(path.parent):
        assert record.outcome != "pass", "a run that was cut short has passed"
        decode(encode(record))
    path.with_suffix(".damaged").unlink(missing_ok=True)


def trace(data):
    """Read a trace, and play its requests back to it."""
    recording = Recording(saved("trace", data))
    for name, kind in (("lamp", ReplayedBytes), ("gauge", ReplayedFrames)):
        live = Trace()
        wire = recording.start(live)._wire(name, kind)
        with contextlib.suppress(DevicesError):
            for second, request in enumerate(({"hex": "01"}, {"hex": "04", "id": 1}) * 2):
                if ("id" in request) == (kind is ReplayedFrames):
                    live.add(second, name, "tx", "ask", **request)
                    wire.write(None, second)
                    assert not math.isnan(wire.next_at()), "the virtual clock would never reach this reply"
                    wire.read(second + 0.5)


def profiles(data):
    """A trace, and after a blank line its timing log."""
    entries, _, marks = data.partition(b"\n\n")
    saved("timing.jsonl", marks)
    profile = profile_of(RecordedRun(saved("trace.jsonl", entries)), {"lamp": SerialSettings()})
    assert math.isfinite(profile.seconds) and min(profile.parts.values()) >= 0, "a part is no length of time"


def _entry(time, device, kind, more):
    return (
        f'{{"time": {time}, "step": "s", "device": "{device}", "kind": "{kind}", {more}, "meaning": "m"}}\n'
    )


_TRACE = (
    _entry(0.0, "", "start", '"format": 1')
    + _entry(0.0, "lamp", "input", '"name": "nonce", "value": 7')
    + _entry(0.1, "lamp", "tx", '"hex": "01"')
    + _entry(0.2, "lamp", "rx", '"hex": "02 03"')
    + _entry(0.3, "gauge", "tx", '"id": 1, "hex": "04"')
    + _entry(0.4, "gauge", "rx", '"id": 32, "hex": "04 02", "extended": true')
    + _entry(0.5, "gauge", "lost", '"redacted": true')
)
_MARK = '{"after": %d, "time": %s, "device": "%s", "kind": "%s", %s}\n'
_TIMING = '{"kind": "start", "format": 1}\n' + "".join(
    _MARK % each
    for each in (
        (1, 0.0, "", "stretch", '"step": "s", "wall": 1.0, "cpu": 1.0'),
        (1, 0.0, "lamp", "link", '"emulated": false, "baudrate": 9600, "byte_time": 0.001'),
        (1, 0.0, "gauge", "link", '"emulated": false, "bitrate": 500000, "data_bitrate": null'),
        (2, 0.0, "operator", "outside", '"seconds": 0.05'),
        (4, 0.25, "lamp", "silence", '"seconds": 0.05'),
        (7, 0.9, "", "sleep", '"seconds": 0.3, "why": "w"'),
        (7, 1.0, "", "stretch", '"step": "", "wall": 2.0, "cpu": 1.1, "last": true'),
    )
)
_STATION = b"""
[station]
name = "a"
label_pattern = 'B-\\d{6}'
database = "postgresql://u:p@localhost/line"
reports = "~/reports"
step_time_limit = 5
[power]
device = "supply"
settle = 0.5
[devices.supply]
type = "scpi"
port = "COM7"
shared = true
[devices.can]
port = "emulated:bus"
power_on = "123#01"
power_off = "123#00"
faults = ["drop=0.1", "silent"]
[devices.modbus]
port = "usb:0403:6001:A"
emulator = { holding_registers = { 0x10 = [1, 2] } }
[slots.left]
supply = { port = "/dev/ttyUSB0", channel = 2 }
[serials.main]
first = 1
last = 99
format = "A{n:04d}"
[serials.macs]
first = "00:11:22:00:00:00"
last = "00:11:22:00:00:FF"
"""
TARGETS = {
    station_file: [_STATION, *(path.read_bytes() for path in sorted(ROOT.glob("stations/*.toml")))],
    radio_profile: [(ROOT / "fixtures/p900/pmp-remote.toml").read_bytes()],
    run_json: [(ROOT / "tests/records/formats/run-1.json").read_bytes()],
    journal: [path.read_bytes() for path in ROOT.glob("tests/records/formats/state-*/running/*.jsonl")],
    profiles: [_TRACE.encode(), f"{_TRACE}\n{_TIMING}".encode()],
    trace: [_TRACE.encode()],
}
