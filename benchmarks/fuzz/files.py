"""Parsers of files. They are only parsed: no port, database or file that they name is opened."""

import atexit
import contextlib
import io
import math
import shutil
import tempfile
import zipfile
from functools import cache
from pathlib import Path

import openpyxl

from pytest_devices.devices.p900 import load_profile
from pytest_devices.emulation.replay import ReplayedBytes, ReplayedFrames
from pytest_devices.errors import DevicesError
from pytest_devices.ports.trace import Trace
from pytest_devices.records.judging import Criteria
from pytest_devices.records.run_json import encode, read_run_json
from pytest_devices.serials.list_files import read_list
from pytest_devices.station.file import load_station
from pytest_devices.station.limits import Limits
from pytest_devices.station.limits.files import read_limits
from pytest_devices.station.replaying import Recording

ROOT = Path(__file__).parents[2]
_SHEET = "xl/worksheets/sheet1.xml"


@cache
def _scratch():
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _saved(name, data):
    (path := _scratch() / name).write_bytes(data)
    return path


@cache
def _workbook(*rows):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(file)
    with zipfile.ZipFile(file) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def _table(data, *rows):
    """Text as a CSV or TOML file. A sheet's XML goes in a workbook, as no mutation survives a zip's CRC."""
    if not data.startswith(b"<"):
        return _saved("table.toml" if data.startswith(b"[[") else "table.csv", data)
    with zipfile.ZipFile(path := _scratch() / "table.xlsx", "w") as archive:
        for name, content in (_workbook(*rows) | {_SHEET: data}).items():
            archive.writestr(name, content)
    return path


_LIMITS = (("measurement", "low", "high"), ("supply", 11, 13.5))
_SERIALS = (("serial",), (1001,), ("A-1002",))


def station_file(data):
    load_station(_saved("station.toml", data))


def limits(data):
    path = _table(data, *_LIMITS)
    rows = read_limits(path)
    loaded = Limits(path, rows, next((row.variant for row in rows if row.variant), None))
    for value in (12.0, True, b"\1", "text", [1]):
        with contextlib.suppress(DevicesError):
            loaded.apply("supply", value, Criteria(low=1, unit="V"))
    loaded.unused()


def serial_list(data):
    numbers = read_list(_table(data, *_SERIALS))
    assert len(set(numbers)) == len(numbers), "a number is in the list twice"


def radio_profile(data):
    load_profile(_saved("profile.toml", data))


def run_json(data):
    encode(read_run_json(_saved("run.json", data)))


def trace(data):
    """Read a trace, and play its requests back to it."""
    recording = Recording(_saved("trace.jsonl", data))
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
    limits: [
        b"measurement,low,high,marginal low,unit,variant,equals,pattern,optional\nsupply,11,14,11.3,V,a,,,\n"
        b"s*,,,,,,0x10,[a-z]+,yes\n",
        "Title\nname;min;max\nsupply;1,5;1.234,5\n".encode("utf-16"),
        b'[[limit]]\nmeasurement = "supply"\nlow = 11\nhigh = 14.5\n'
        b'equals = "12"\npattern = "a"\noptional = true\n',
        _workbook(*_LIMITS)[_SHEET],
    ],
    serial_list: [
        b"Order 7\nno,serial\n1,A-1001\n2,'A-1002\n",
        "00:11:22:33:44:55\r\n00:11:22:33:44:56\r\n".encode("utf-16"),
        b"1001\n1002\n1003\n",
        _workbook(*_SERIALS)[_SHEET],
    ],
    radio_profile: [(ROOT / "fixtures/p900/pmp-remote.toml").read_bytes()],
    run_json: [(ROOT / "tests/records/formats/run-1.json").read_bytes()],
    trace: [_TRACE.encode()],
}
