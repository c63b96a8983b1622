"""A file for each run in progress, from which a killed run's record is rebuilt.

The run holds a lock on it, which the operating system drops when the process dies, however it dies.
It is synced at the start, before a number goes into a unit, and when a failure is noted. A power cut can
tear what follows, or fill it with NULs.
"""

import contextlib
import json
import os
import re
import uuid
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

from pytest_devices._common.atomic import sync_folder
from pytest_devices._common.files import delete, discard
from pytest_devices._common.quick_json import json_line
from pytest_devices.errors import RecordError
from pytest_devices.records.model import ClaimRecord, RunRecord, Step, from_dict, to_dict
from pytest_devices.records.run_folder import EvidenceFiles
from pytest_devices.records.run_json import decode, encode, read_run_json
from pytest_devices.store import damage
from pytest_devices.store.locks import FileLock

KILLED = "The run was cut short: its process was killed, or the computer lost power."
_PARTS: dict[str, type] = {"record": RunRecord, "head": RunRecord, "step": Step, "claim": ClaimRecord}


class Journal:
    def __init__(self, journals: Path, record: RunRecord, folder: Path) -> None:
        self._path = journals / f"{damage.key_of(record.id)}{uuid.uuid4().hex[:8]}.jsonl"
        self.evidence = EvidenceFiles(folder)
        # Locked before it exists, so that nobody ever finds it unlocked while its run lives.
        self._lock = FileLock(self._path.with_suffix(".lock"))
        self._lock.acquire(timeout=0)
        self._head = json.loads(json_line(_head(record)))
        try:
            self._file = self._path.open("xb", buffering=0)
        except OSError:
            self._lock.discard()
            raise
        try:
            self._append({"folder": str(folder), "record": to_dict(record)})
            os.fsync(self._file.fileno())
            sync_folder(journals)
        except OSError:
            self.discard()
            raise

    def add_step(self, record: RunRecord, step: Step) -> None:
        entry: dict[str, Any] = {"step": to_dict(step)}
        if (head := _head(record)) != self._head:
            entry["head"] = self._head = json.loads(json_line(head))
        # First, so that no record names an attachment that a power cut has emptied.
        with contextlib.suppress(OSError):
            self.evidence.sync_attachments([step])
            self._append(entry)

    def add_claim(self, claim: ClaimRecord) -> None:
        self._try_to_append({"claim": to_dict(claim)}, sync=claim.state == "in_doubt")

    def abandon(self, reason: str | None = None) -> None:
        """Leave the journal for the next run to find. `reason` is why its record could not be saved."""
        if reason:
            self._try_to_append({"unsaved": reason}, sync=True)
        self._file.close()
        self._lock.release()

    def discard(self) -> None:
        self._file.close()
        discard(self._path)
        self._lock.discard()

    def _append(self, entry: dict[str, Any]) -> None:
        # The line end comes first, so that a line cut short by a full disk spoils no later one.
        line = b"\n" + json_line(entry)
        while line:
            line = line[self._file.write(line) :]

    def _try_to_append(self, entry: dict[str, Any], *, sync: bool) -> None:
        """A full disk must not break off a step: saving the record will report it."""
        with contextlib.suppress(OSError):
            self._append(entry)
            if sync:
                os.fsync(self._file.fileno())


def _head(record: RunRecord) -> dict[str, Any]:
    return to_dict(record, steps=[])


def blame_step(journals: Path, run_id: str, step: Step) -> None:
    """A hung run is about to be killed. Its record is to end in this step's error, not as aborted."""
    for path in journals.glob(f"{damage.key_of(run_id)}*.jsonl"):
        with contextlib.suppress(OSError):
            entry = {"step": to_dict(step), "unsaved": f"{step.title}: {step.message}"}
            with path.open("ab", buffering=0) as file:
                file.write(b"\n" + json_line(entry))
                os.fsync(file.fileno())


def dead_runs(journals: Path) -> Iterator[tuple[RunRecord, Path]]:
    """Each dead run with its report folder. Its journal is deleted when the next is asked for."""
    for path in sorted(journals.glob("*.jsonl")):
        lock = FileLock(path.with_suffix(".lock"))
        if not lock.acquire(timeout=0):
            continue
        try:
            found = _rebuild(path)
        except FileNotFoundError:  # it ended properly just now
            pass
        except damage.UNREADABLE:
            damage.set_aside(path)
        else:
            yield found
            delete(path)
        finally:
            lock.discard()


def _entries(path: Path) -> Iterator[dict[str, Any]]:
    """Each line that begins with a whole entry, whatever a power cut has left after it."""
    decoder = json.JSONDecoder()
    for line in re.split(rb"[\0\n]+", path.read_bytes()):
        with contextlib.suppress(*damage.UNREADABLE):
            entry = decoder.raw_decode(line.decode(errors="replace"))[0]
            for key, part in entry.items():
                if not isinstance(part, str) or key not in ("folder", "unsaved"):
                    from_dict(_PARTS[key], part)
            yield entry


def _rebuild(path: Path) -> tuple[RunRecord, Path]:
    first, *later = _entries(path)
    record, folder = _replay(first["record"], later), Path(first["folder"])
    ended = datetime.fromtimestamp(path.stat().st_mtime).astimezone()
    record.outcome, record.reason, record.blame = "aborted", KILLED, "station"
    record.finished = ended.isoformat(timespec="milliseconds")
    record.duration = max(ended.timestamp() - datetime.fromisoformat(record.started).timestamp(), 0.0)
    record.cycle_time = sum(step.duration for step in record.steps)
    if record.unit is None:
        record.unit = record.label or (None if record.serial is None else str(record.serial))
    # A run that died while saving, or could not save, may have left its whole record.
    with contextlib.suppress(RecordError):
        if (whole := read_run_json(folder)).id == record.id:
            record = whole
    unsaved = next((entry["unsaved"] for entry in later if "unsaved" in entry), None)
    if unsaved and (record.outcome == "pass" or record.reason == KILLED):
        record.outcome, record.reason, record.blame = "error", unsaved, "station"
    # One that cannot be stored and read again fails here, where its journal is set aside.
    return decode(encode(record)), folder


def _replay(head: dict[str, Any], entries: list[dict[str, Any]]) -> RunRecord:
    steps = {(step["nodeid"], step["name"]): step for step in head["steps"]}
    claims = {}
    for entry in entries:
        head = entry.get("head", head)
        if step := entry.get("step"):
            steps[step["nodeid"], step["name"]] = step
        if claim := entry.get("claim"):
            claims[claim["pool"], claim["number"]] = claim
    claims = {(claim["pool"], claim["number"]): claim for claim in head["claims"]} | claims
    return from_dict(RunRecord, head | {"steps": list(steps.values()), "claims": list(claims.values())})
