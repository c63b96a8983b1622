"""What SQLite and PostgreSQL have in common: transactions, the schema's version and plain errors."""

import abc
import contextlib
import re
from collections.abc import Iterator
from typing import Self

import sqlalchemy as sa

from pytest_devices.errors import RecordError
from pytest_devices.store import facts, schema

_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")


class UnreachableError(RecordError):
    """The server is down or silent. A commit that was under way may or may not have happened."""


class Database(abc.ABC):
    #: For messages: it holds no password.
    name: str
    #: Whether it is a server, which a station can outlive.
    remote: bool
    _engine: sa.Engine

    @contextlib.contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        with self._plain_errors(), self._engine.connect() as connection:
            yield connection

    @contextlib.contextmanager
    def writing(self, *, exclusive: bool = True) -> Iterator[sa.Connection]:
        """A transaction that is durable when it ends. `exclusive` ones run one at a time."""
        with self._plain_errors(), self._engine.begin() as connection:
            self._begin_writing(connection, exclusive)
            yield connection

    def identity(self) -> str | None:
        """What tells this database from any other, or None before its creation. Writes nothing."""
        if not self._exists() or self._revision() is None:
            return None
        query = sa.select(schema.facts.c.value).where(schema.facts.c.name == "identity")
        with self.reading() as connection:
            identity: str | None = connection.scalar(query)
        return identity

    def lineage(self) -> list[str]:
        """Its identity, then that of each database whose ledger was copied into it. Writes nothing."""
        if (identity := self.identity()) is None:
            return []
        with self.reading() as connection:
            return [identity, *facts.starting(connection, "includes ")]

    def is_up_to_date(self) -> bool:
        return self._exists() and self._revision() == schema.REVISIONS[-1]

    def migrate(self) -> None:
        """Create the tables or bring them up to date. Any number of processes may try at once."""
        if self.is_up_to_date():
            return
        from pytest_devices.store.migrations import upgrade

        with self._migrating(), self.writing() as connection:
            upgrade(connection)

    def check_writable(self) -> None:  # noqa: B027, as only a file can tell without writing
        """Refuse now what would otherwise be found only after a unit has been tested."""

    def incarnation(self, connection: sa.Connection) -> str | None:
        """What a server's database does not pass on to one that is restored from its dump."""
        return None

    def close(self) -> None:
        self._engine.dispose()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _revision(self) -> str | None:
        with self.reading() as connection:
            if not self._has_version_table(connection):
                return None
            revision: str | None = connection.exec_driver_sql(
                "SELECT version_num FROM alembic_version"
            ).scalar()
        if revision is not None and revision not in schema.REVISIONS:
            raise RecordError(
                f"The database {self.name} has version {revision}, from a newer release of pytest-devices "
                "or from another program. It was left untouched. Upgrade pytest-devices."
            )
        return revision

    @contextlib.contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except sa.exc.DBAPIError as error:
            raise self._explain(error.orig or error) from None

    @abc.abstractmethod
    def _exists(self) -> bool: ...

    @abc.abstractmethod
    def _has_version_table(self, connection: sa.Connection) -> bool: ...

    @abc.abstractmethod
    def _migrating(self) -> contextlib.AbstractContextManager[None]: ...

    @abc.abstractmethod
    def _begin_writing(self, connection: sa.Connection, exclusive: bool) -> None: ...

    @abc.abstractmethod
    def _explain(self, error: BaseException) -> RecordError: ...


def storable(text: str) -> str:
    """PostgreSQL refuses NUL, and both databases refuse half a surrogate pair."""
    return text if text.isprintable() else _UNSTORABLE.sub("\ufffd", text)
