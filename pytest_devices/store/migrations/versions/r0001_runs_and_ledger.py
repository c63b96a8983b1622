"""Runs, steps, measurements and the serial ledger."""

import uuid

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_KEY = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
_MOMENT = sa.DateTime(timezone=True)


def upgrade() -> None:
    _create_runs()
    _create_ledger()
    _protect_history()
    op.execute(sa.text("INSERT INTO facts VALUES ('identity', :value)").bindparams(value=uuid.uuid4().hex))


def _create_runs() -> None:
    op.create_table(
        "facts",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("value", sa.Text, nullable=False),
    )
    op.create_table(
        "runs",
        sa.Column("key", _KEY, primary_key=True),
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("started_utc", _MOMENT, nullable=False),
        sa.Column("started", sa.Text, nullable=False),
        sa.Column("station", sa.Text, nullable=False),
        sa.Column("slot", sa.Text),
        sa.Column("product", sa.Text, nullable=False),
        sa.Column("variant", sa.Text),
        sa.Column("plan", sa.Text, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("emulated", sa.Boolean, nullable=False),
        sa.Column("unit", sa.Text),
        sa.Column("label", sa.Text),
        sa.Column("serial", sa.Text),
        sa.Column("lot", sa.Text),
        sa.Column("operator", sa.Text),
        sa.Column("outcome", sa.Text, nullable=False),
        sa.Column("blame", sa.Text),
        sa.Column("reason", sa.Text, nullable=False),
        sa.Column("failed_step", sa.Text),
        sa.Column("failed_measurement", sa.Text),
        sa.Column("duration", sa.Double, nullable=False),
        sa.Column("cycle_time", sa.Double, nullable=False),
        sa.Column("folder", sa.Text, nullable=False),
        sa.Index("runs_by_id", "id", unique=True),
        sa.Index("runs_by_time", "started_utc"),
        sa.Index("runs_by_unit", "unit"),
        sa.Index("runs_by_lot", "lot"),
    )
    op.create_table(
        "run_numbers",
        sa.Column("identity", sa.Text, primary_key=True),
        sa.Column("run_key", _KEY, sa.ForeignKey("runs.key"), primary_key=True),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "run_contents",
        sa.Column("run_key", _KEY, sa.ForeignKey("runs.key"), primary_key=True, autoincrement=False),
        sa.Column("layout", sa.LargeBinary, nullable=False),
        sa.Column("packed", sa.LargeBinary, nullable=False),
        sa.Column("document", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "steps",
        sa.Column("run_key", _KEY, sa.ForeignKey("runs.key"), primary_key=True),
        sa.Column("step", sa.Integer, primary_key=True),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("outcome", sa.Text, nullable=False),
        sa.Column("message", sa.Text, nullable=False),
        sa.Column("duration", sa.Double, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "measurements",
        sa.Column("run_key", _KEY, sa.ForeignKey("runs.key"), primary_key=True),
        sa.Column("step", sa.Integer, primary_key=True),
        sa.Column("position", sa.Integer, primary_key=True),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("value", sa.Double),
        sa.Column("text", sa.Text),
        sa.Column("unit", sa.Text),
        sa.Column("low", sa.Double),
        sa.Column("high", sa.Double),
        sa.Column("outcome", sa.Text, nullable=False),
        sqlite_with_rowid=False,
    )


def _create_ledger() -> None:
    op.create_table(
        "numbers",
        sa.Column("sandbox", sa.Boolean, primary_key=True),
        sa.Column("identity", sa.Text, primary_key=True),
        sa.Column("number", sa.Text, nullable=False),
        sa.Column("pool", sa.Text, nullable=False),
        sa.Column("series", sa.Text, nullable=False),
        sa.Column("ordinal", sa.BigInteger),
        sa.Column("state", sa.Text, nullable=False),
        sa.Column("label", sa.Text),
        sa.Column("run_id", sa.Text),
        sa.Column("holder", sa.Text),
        sa.Index("numbers_by_ordinal", "sandbox", "series", "ordinal"),
        sa.Index("numbers_by_state", "sandbox", "series", "state", "ordinal"),
        sa.Index("numbers_by_label", "sandbox", "label"),
    )
    op.create_table(
        "number_events",
        sa.Column("key", _KEY, primary_key=True),
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("at", _MOMENT, nullable=False),
        sa.Column("sandbox", sa.Boolean, nullable=False),
        sa.Column("identity", sa.Text, nullable=False),
        sa.Column("number", sa.Text, nullable=False),
        sa.Column("pool", sa.Text, nullable=False),
        sa.Column("action", sa.Text, nullable=False),
        sa.Column("station", sa.Text),
        sa.Column("run_id", sa.Text),
        sa.Column("label", sa.Text),
        sa.Column("who", sa.Text),
        sa.Column("reason", sa.Text),
        sa.Index("events_by_id", "id", unique=True),
        sa.Index("events_by_number", "identity"),
    )
    op.create_table(
        "number_cursors",
        sa.Column("sandbox", sa.Boolean, primary_key=True),
        sa.Column("series", sa.Text, primary_key=True),
        sa.Column("first", sa.BigInteger, primary_key=True),
        sa.Column("next", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "listed_numbers",
        sa.Column("series", sa.Text, primary_key=True),
        sa.Column("ordinal", sa.BigInteger, primary_key=True),
        sa.Column("identity", sa.Text, nullable=False),
        sa.Column("number", sa.Text, nullable=False),
        sa.Column("pool", sa.Text, nullable=False),
        sa.Column("source", sa.Text, nullable=False),
        sa.Column("who", sa.Text, nullable=False),
        sa.Column("at", _MOMENT, nullable=False),
        sa.Index("listed_by_number", "identity"),
    )


def _protect_history() -> None:
    refusal = "'The history of serial numbers is append-only'"
    if op.get_bind().dialect.name == "sqlite":
        for change in ("update", "delete"):
            op.execute(
                f"CREATE TRIGGER events_no_{change} BEFORE {change} ON number_events "
                f"BEGIN SELECT RAISE(ABORT, {refusal}); END"
            )
        return
    op.execute(
        "CREATE OR REPLACE FUNCTION refuse_to_change_history() RETURNS trigger LANGUAGE plpgsql "
        f"AS $$ BEGIN RAISE EXCEPTION {refusal}; END $$"
    )
    op.execute(
        "CREATE TRIGGER events_append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON number_events "
        "FOR EACH STATEMENT EXECUTE FUNCTION refuse_to_change_history()"
    )
