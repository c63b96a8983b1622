"""`run.json`: a record as strict JSON."""

import contextlib
import json
from pathlib import Path
from typing import Any

from pytest_devices._common.atomic import make_folder, replacing, sync_folder
from pytest_devices._common.files import rename
from pytest_devices.errors import RecordError
from pytest_devices.records.model import RunRecord, from_dict, to_dict

RUN_JSON = "run.json"
_strict = json.JSONEncoder(allow_nan=False, default=str).encode


def to_json(data: object) -> str:
    """One line of strict JSON. What JSON cannot hold becomes text, rather than lose the record."""
    try:
        return _strict(data)
    except (ValueError, TypeError):
        return _strict(json.loads(json.dumps(_with_text_keys(data), default=str), parse_constant=str))


def _with_text_keys(data: Any) -> Any:
    if isinstance(data, dict):
        return {str(key): _with_text_keys(value) for key, value in data.items()}
    return [_with_text_keys(each) for each in data] if isinstance(data, list | tuple) else data


def encode(record: RunRecord) -> bytes:
    """A line for each key and each step: `indent` would cost ten times as much."""
    data = to_dict(record)
    steps = ",\n".join(f"    {to_json(step)}" for step in data.pop("steps"))
    head = "".join(f'  "{key}": {to_json(value)},\n' for key, value in data.items())
    return f'{{\n{head}  "steps": [\n{steps}\n  ]\n}}\n'.encode()


def decode(document: bytes) -> RunRecord:
    return from_dict(RunRecord, json.loads(document))


def write_run_json(record: RunRecord, folder: Path) -> None:
    write_document(encode(record), folder)


def write_document(document: bytes, folder: Path, *, sync: bool = True) -> None:
    """Without `sync`, the file may be missing after a power cut, but never torn."""
    try:
        make_folder(folder)
        with replacing(folder / RUN_JSON) as file:
            file.write(document)
        if sync:
            sync_folder(folder)
    except OSError as error:
        raise disk_error(f"save the record in {folder}", error) from None


def restore_document(document: bytes, folder: Path) -> bool:
    """Write run.json unless it is this already, and say whether it was written. A damaged one is kept."""
    path = folder / RUN_JSON
    with contextlib.suppress(OSError):
        if path.read_bytes() == document:
            return False
        try:
            read_run_json(path)
        except RecordError:
            rename(path, folder / f"{RUN_JSON}.damaged")
    write_document(document, folder)
    return True


def read_run_json(path: Path) -> RunRecord:
    """Read a run.json, given its path or its folder."""
    try:
        path = path / RUN_JSON if path.is_dir() else path
        record = decode(path.read_bytes())
        encode(record)  # what could not be stored again is damaged too
        return record
    except OSError as error:
        raise RecordError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (ValueError, TypeError, AttributeError, RecursionError):
        raise RecordError(f"{path} is damaged, or is not the record of a run.") from None


def disk_error(action: str, error: OSError) -> RecordError:
    return RecordError(
        f"Cannot {action}: {error.strerror or error}. "
        "Check that the disk has room and the folder can be written."
    )
