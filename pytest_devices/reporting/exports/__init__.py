"""Runs in other programs' formats. Each writer takes one record at a time."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import BinaryIO, NamedTuple

from pytest_devices.records.model import RunRecord, to_dict
from pytest_devices.records.run_json import to_json
from pytest_devices.reporting.exports.junit import write_junit
from pytest_devices.reporting.exports.stdf import write_stdf
from pytest_devices.reporting.exports.tables import write_csv, write_xlsx

SCHEMA = Path(__file__).with_name("run.schema.json")


class Format(NamedTuple):
    #: May return warnings about what the format could not hold.
    write: Callable[[Iterable[RunRecord], BinaryIO], list[str] | None]
    endings: tuple[str, ...]
    binary: bool = False


def write_jsonl(records: Iterable[RunRecord], file: BinaryIO) -> None:
    for record in records:
        file.write(f"{to_json(to_dict(record))}\n".encode())


FORMATS = {
    "csv": Format(write_csv, (".csv",)),
    "xlsx": Format(write_xlsx, (".xlsx",), binary=True),
    "jsonl": Format(write_jsonl, (".jsonl", ".ndjson")),
    "junit": Format(write_junit, (".xml",)),
    "stdf": Format(write_stdf, (".stdf", ".std"), binary=True),
}
