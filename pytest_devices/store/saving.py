"""Turns a record into rows."""

import importlib
import zlib
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from pytest_devices.records.model import Measurement, RunRecord
from pytest_devices.records.numbers import identity_of
from pytest_devices.records.run_json import to_json
from pytest_devices.store import schema
from pytest_devices.store.database import storable
from pytest_devices.store.packing import finite, pack

_TEXTS = (
    *("id", "started", "station", "slot", "product", "variant", "plan", "kind"),
    *("unit", "label", "serial", "lot", "operator", "outcome", "blame", "reason"),
)
#: PostgreSQL cannot index much more. The document keeps the whole text.
_INDEXED_LENGTH = 500


def save_run(connection: sa.Connection, record: RunRecord, folder: Path, document: bytes) -> bool:
    """Add the run, unless one with its id is there already. `document` is its run.json."""
    # Not a look first: an earlier try whose answer was lost may be committing at this very moment.
    dialect = importlib.import_module(f"sqlalchemy.dialects.{connection.dialect.name}")
    insert = dialect.insert(schema.runs).on_conflict_do_nothing(index_elements=["id"])
    key = connection.execute(insert.returning(schema.runs.c.key), _run_row(record, folder)).scalar()
    if key is None:
        return False
    contents = (key, *pack(record), zlib.compress(document, 1))
    steps = [
        (key, index, storable(step.name), step.outcome, storable(step.message), finite(step.duration) or 0.0)
        for index, step in enumerate(record.steps)
    ]
    measurements = [
        (key, index, position, *_measurement_cells(each))
        for index, step in enumerate(record.steps)
        for position, each in enumerate(step.measurements)
    ]
    _insert(connection, schema.run_contents, [contents])
    _insert(connection, schema.run_numbers, [(identity, key) for identity in _identities(record)])
    _insert(connection, schema.steps, steps)
    _insert(connection, schema.measurements, measurements)
    return True


def indexed(text: str) -> str:
    return storable(text)[:_INDEXED_LENGTH]


def _run_row(record: RunRecord, folder: Path) -> dict[str, Any]:
    texts = {name: getattr(record, name) for name in _TEXTS}
    row: dict[str, Any] = {
        name: None if text is None else storable(str(text)) for name, text in texts.items()
    }
    row |= {name: row[name] and indexed(row[name]) for name in ("unit", "lot")}
    failed = next((step for step in record.steps if step.outcome in ("fail", "error")), None)
    outside = failed and next((each for each in failed.measurements if each.outcome == "fail"), None)
    return row | {
        "started_utc": datetime.fromisoformat(record.started),
        "emulated": record.emulated,
        "failed_step": storable(failed.name) if failed else None,
        "failed_measurement": storable(outside.name) if outside else None,
        "duration": finite(record.duration) or 0.0,
        "cycle_time": finite(record.cycle_time) or 0.0,
        "folder": storable(str(folder)),
    }


def _measurement_cells(each: Measurement) -> tuple[object, ...]:
    value, text = finite(each.value), None
    if value is None and each.value is not None:
        text = storable(each.value) if isinstance(each.value, str) else to_json(each.value)
    unit = each.unit and storable(each.unit)
    return storable(each.name), value, text, unit, finite(each.low), finite(each.high), each.outcome


def _identities(record: RunRecord) -> set[str]:
    found = [record.serial, *(claim.number for claim in record.claims)]
    found += [device.identity.get("serial") for device in record.devices]
    return {indexed(identity_of(number)) for number in found if number is not None}


def _insert(connection: sa.Connection, table: sa.Table, rows: Sequence[tuple[object, ...]]) -> None:
    """Rows in the table's column order, straight to the driver: Core's work on each cell doubles the cost."""
    if rows:
        names = ", ".join(f'"{column.name}"' for column in table.c)
        marks = ", ".join(["?" if connection.dialect.paramstyle == "qmark" else "%s"] * len(table.c))
        connection.exec_driver_sql(f"INSERT INTO {table.name} ({names}) VALUES ({marks})", list(rows))
