"""What a database knows about itself, as JSON under a name.

A name that starts with `here ` is true of this database alone, so `database copy` leaves it behind.
"""

import json
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from pytest_devices.store.schema import facts

_NAMED = facts.c.name == sa.bindparam("named")
_GET = sa.select(facts.c.value).where(_NAMED)
_UPDATE = facts.update().where(_NAMED)
_STARTING = facts.select().where(facts.c.name.like(sa.bindparam("pattern"))).order_by(facts.c.name)


def get(connection: sa.Connection, name: str) -> Any:
    value = connection.scalar(_GET, {"named": name})
    return value and json.loads(value)


def starting(connection: sa.Connection, prefix: str) -> dict[str, Any]:
    """By the rest of their names."""
    rows = connection.execute(_STARTING, {"pattern": f"{prefix}%"})
    return {name.removeprefix(prefix): json.loads(value) for name, value in rows}


def put(connection: sa.Connection, name: str, value: object) -> None:
    text = json.dumps(value)
    if not connection.execute(_UPDATE, {"named": name, "value": text}).rowcount:
        connection.execute(facts.insert(), {"name": name, "value": text})


def drop(connection: sa.Connection, name: str) -> None:
    connection.execute(facts.delete().where(_NAMED), {"named": name})


def add_note(connection: sa.Connection, text: str) -> None:
    """For the history that `database status` shows."""
    put(connection, f"note {datetime.now(UTC).isoformat(timespec='microseconds')}", text)
