"""The tables as they are now. Every change here needs a revision in `migrations/versions`.

A new table must follow one of the rules in `copying`, by which `database copy` takes it along.
"""

from datetime import UTC, datetime

import sqlalchemy as sa

#: Oldest first. Listed here so that opening a database that is up to date need not import Alembic.
REVISIONS = ("0001",)


class Moment(sa.TypeDecorator[datetime]):
    """A time in UTC. SQLite stores no offset."""

    impl = sa.DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and (value if value.tzinfo else value.replace(tzinfo=UTC))


# Only a column declared INTEGER counts up by itself in SQLite.
_KEY = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
metadata = sa.MetaData()

facts = sa.Table(
    "facts",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("value", sa.Text, nullable=False),
    info={"ledger": True},
)

runs = sa.Table(
    "runs",
    metadata,
    sa.Column("key", _KEY, primary_key=True),
    sa.Column("id", sa.Text, nullable=False),
    sa.Column("started_utc", Moment, nullable=False),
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

#: Every number that a run gave to its unit or found in it, in the ledger's spelling.
run_numbers = sa.Table(
    "run_numbers",
    metadata,
    sa.Column("identity", sa.Text, primary_key=True),
    sa.Column("run_key", _KEY, sa.ForeignKey("runs.key"), primary_key=True),
    sqlite_with_rowid=False,
)

#: The whole record, and its numeric values packed so that statistics read one row for each run.
run_contents = sa.Table(
    "run_contents",
    metadata,
    sa.Column("run_key", _KEY, sa.ForeignKey("runs.key"), primary_key=True, autoincrement=False),
    sa.Column("layout", sa.LargeBinary, nullable=False),
    sa.Column("packed", sa.LargeBinary, nullable=False),
    sa.Column("document", sa.LargeBinary, nullable=False),
)

steps = sa.Table(
    "steps",
    metadata,
    sa.Column("run_key", _KEY, sa.ForeignKey("runs.key"), primary_key=True),
    sa.Column("step", sa.Integer, primary_key=True),
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("outcome", sa.Text, nullable=False),
    sa.Column("message", sa.Text, nullable=False),
    sa.Column("duration", sa.Double, nullable=False),
    sqlite_with_rowid=False,
)

measurements = sa.Table(
    "measurements",
    metadata,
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

#: Where each number stands. The key is the number alone, so no two pools can both issue it.
numbers = sa.Table(
    "numbers",
    metadata,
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
    info={"ledger": True},
)

#: The ledger's history. Triggers refuse UPDATE and DELETE.
events = sa.Table(
    "number_events",
    metadata,
    sa.Column("key", _KEY, primary_key=True),
    sa.Column("id", sa.Text, nullable=False),
    sa.Column("at", Moment, nullable=False),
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
    info={"ledger": True},
)

#: Ordinals from `first` up to `next` have been dealt with, so that the search for a free one skips them.
cursors = sa.Table(
    "number_cursors",
    metadata,
    sa.Column("sandbox", sa.Boolean, primary_key=True),
    sa.Column("series", sa.Text, primary_key=True),
    sa.Column("first", sa.BigInteger, primary_key=True),
    sa.Column("next", sa.BigInteger, nullable=False),
    info={"ledger": True},
)

listed = sa.Table(
    "listed_numbers",
    metadata,
    sa.Column("series", sa.Text, primary_key=True),
    sa.Column("ordinal", sa.BigInteger, primary_key=True),
    sa.Column("identity", sa.Text, nullable=False),
    sa.Column("number", sa.Text, nullable=False),
    sa.Column("pool", sa.Text, nullable=False),
    sa.Column("source", sa.Text, nullable=False),
    sa.Column("who", sa.Text, nullable=False),
    sa.Column("at", Moment, nullable=False),
    sa.Index("listed_by_number", "identity"),
    info={"ledger": True},
)
