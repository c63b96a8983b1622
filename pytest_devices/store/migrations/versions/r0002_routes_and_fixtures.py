"""Stages, one key for each unit, repairs, parts, golden units, overrides and services."""

from typing import Any

import sqlalchemy as sa
from alembic import op

from pytest_devices.store.saving import key_of

revision = "0002"
down_revision = "0001"

_MOMENT = sa.DateTime(timezone=True)
_FILL = "stage = product, unit_key = upper(unit), practice = emulated, ordered_utc = started_utc"


def upgrade() -> None:
    _extend_runs()
    op.add_column("numbers", sa.Column("label_key", sa.Text))
    op.execute("UPDATE numbers SET label_key = upper(label) WHERE label IS NOT NULL")
    _correct_keys("numbers", "label", "label_key")
    op.create_index("numbers_by_label_key", "numbers", ["label_key", "sandbox"])
    _create_logs()
    _fill_in_for_older_stations()


def _extend_runs() -> None:
    kinds: dict[str, Any] = {"practice": sa.Boolean, "ordered_utc": _MOMENT}
    for name in (
        *("stage", "unit_key", "practice", "ordered_utc", "refusal", "golden_check", "revision"),
        *("panel", "panel_key", "position"),
    ):
        op.add_column("runs", sa.Column(name, kinds.get(name, sa.Text)))
    op.execute(f"UPDATE runs SET {_FILL}")
    _correct_keys("runs", "unit", "unit_key")
    op.create_index("runs_by_unit_key", "runs", ["unit_key"])
    for name, columns, where in (
        ("runs_by_panel", "panel_key", "panel_key IS NOT NULL"),
        ("runs_by_fixture", "station, slot, practice, started_utc", "refusal IS NULL"),
        (
            "runs_of_golden_units",
            "station, practice, slot, unit_key, golden_check, ordered_utc, started_utc",
            "golden_check IS NOT NULL",
        ),
    ):
        op.execute(f"CREATE INDEX {name} ON runs ({columns}) WHERE {where}")


def _correct_keys(table: str, label: str, key: str) -> None:
    """The database's `upper` has given nearly every label its key, far faster than Python could."""
    connection = op.get_bind()
    rows = connection.exec_driver_sql(f"SELECT {label}, {key} FROM {table} WHERE {label} IS NOT NULL")
    if odd := {text: right for text, stored in rows if (right := key_of(text)) != stored}:
        # The ledger's index on labels starts with `sandbox`.
        indexed = "sandbox IN (true, false) AND " if table == "numbers" else ""
        update = sa.text(f"UPDATE {table} SET {key} = :key WHERE {indexed}{label} = :label")
        connection.execute(update, [{"label": text, "key": right} for text, right in odd.items()])


def _create_logs() -> None:
    def create(table: str, *columns: sa.Column[Any]) -> None:
        op.create_table(
            table,
            sa.Column("id", sa.Text, primary_key=True),
            sa.Column("at", _MOMENT, nullable=False),
            sa.Column("practice", sa.Boolean, nullable=False),
            *columns,
        )

    def texts(names: str) -> list[sa.Column[Any]]:
        """One that ends in ? may be null."""
        return [sa.Column(each.rstrip("?"), sa.Text, nullable=each[-1] == "?") for each in names.split()]

    create("admissions", *texts("unit_key stage station"))
    create(
        "repairs",
        sa.Column("ordered_utc", _MOMENT, nullable=False),
        *texts("unit unit_key run_id code part? removed? who why"),
    )
    create("parts", *texts("kind part part_key unit unit_key run_id"))
    create("overrides", *texts("station slot? action who why operator? unit?"))
    create("services", *texts("station slot? who why"))
    for table in ("admissions", "repairs", "parts"):
        op.create_index(f"{table}_by_unit", table, ["unit_key"])
    op.create_index("parts_by_part", "parts", ["part_key"])


def _fill_in_for_older_stations() -> None:
    """A station that opened the database before this revision may yet save the unit that it is testing."""
    fill = f"UPDATE runs SET {_FILL} WHERE key = NEW.key"
    trigger = "CREATE TRIGGER runs_fill_in AFTER INSERT ON runs FOR EACH ROW WHEN (NEW.stage IS NULL)"
    if op.get_bind().dialect.name == "sqlite":
        op.execute(f"{trigger} BEGIN {fill}; END")
        return
    op.execute(
        "CREATE OR REPLACE FUNCTION fill_in_run() RETURNS trigger LANGUAGE plpgsql "
        f"AS $$ BEGIN {fill}; RETURN NULL; END $$"
    )
    op.execute(f"{trigger} EXECUTE FUNCTION fill_in_run()")
