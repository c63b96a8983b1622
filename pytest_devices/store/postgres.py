"""A database on a PostgreSQL server, which may go away at any moment."""

import contextlib
import logging
import os
import re
import time
from collections.abc import Iterator
from typing import Any

import psycopg
import sqlalchemy as sa
from psycopg.abc import RV, PQGen

from pytest_devices._common.secrets import Secret, scrub
from pytest_devices.errors import ConfigError, RecordError
from pytest_devices.store.database import Database, UnreachableError

#: Seconds that a station waits for a connection, and then for each answer.
CONNECT_TIMEOUT = 3
STATION_PATIENCE = 5.0
_MIGRATION_PATIENCE = 600.0
_LEDGER_LOCK = 0x7079_6465_7669_6365
# A station that is cut off while it holds the ledger's lock must not stop the others for long.
_SESSION = (
    "SET idle_in_transaction_session_timeout = '20s';"
    "SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'"
)
_INCARNATION = (
    "SELECT concat_ws('/', (SELECT oid FROM pg_database WHERE datname = current_database()), tableoid, xmin) "
    "FROM facts WHERE name = 'identity'"
)
# A refusal to connect carries no SQLSTATE, so its words must tell a wrong setting from an outage.
_WRONG_SETTING = re.compile(
    "authentication failed|no password supplied|does not exist|pg_hba|"
    "permission denied for|invalid \\w+ value|certificate"
)
# A lost connection is reported in our own words. Without a handler, psycopg's would reach the terminal too.
logging.getLogger("psycopg").addHandler(logging.NullHandler())


class _Connection(psycopg.Connection[Any]):
    """Gives up on a server that keeps the socket open and says nothing, which libpq never does."""

    patience = STATION_PATIENCE

    def wait(self, gen: PQGen[RV], *args: Any, **kwargs: Any) -> RV:
        return super().wait(self._watched(gen), *args, **kwargs)

    def _watched(self, exchange: PQGen[RV]) -> PQGen[RV]:
        heard = time.monotonic()
        try:
            wanted = next(exchange)
            while True:
                if ready := (yield wanted):
                    heard = time.monotonic()
                elif time.monotonic() - heard > self.patience:
                    self.pgconn.finish()
                    raise psycopg.OperationalError(f"no answer in {self.patience:g} s")
                wanted = exchange.send(ready)
        except StopIteration as finished:
            result: RV = finished.value
            return result


class PostgresDatabase(Database):
    remote = True

    def __init__(self, address: str, patience: float | None) -> None:
        self._options = _parse(address)
        self._patience = patience or STATION_PATIENCE
        host, port, name = (self._options.get(key) for key in ("host", "port", "dbname"))
        self.name = f"postgresql://{host or ''}:{port or 5432}/{name or self._options.get('service', '')}"
        self._engine = sa.create_engine(
            "postgresql+psycopg://",
            creator=self._connect,
            max_overflow=-1,
            pool_pre_ping=True,  # a slot may wait hours for its next unit
            use_native_hstore=False,
            isolation_level="READ COMMITTED",
        )

    def _connect(self) -> _Connection:
        defaults: dict[str, Any] = {"connect_timeout": CONNECT_TIMEOUT, "application_name": "pytest-devices"}
        defaults["keepalives_idle"] = 60
        connection = _Connection.connect(**(defaults | self._options), autocommit=True)
        connection.patience = self._patience
        connection.execute(_SESSION)
        connection.autocommit = False
        return connection

    def incarnation(self, connection: sa.Connection) -> str | None:
        return str(connection.exec_driver_sql(_INCARNATION).scalar())

    def _exists(self) -> bool:
        return True

    def _has_version_table(self, connection: sa.Connection) -> bool:
        return connection.exec_driver_sql("SELECT to_regclass('alembic_version')").scalar() is not None

    @contextlib.contextmanager
    def _migrating(self) -> Iterator[None]:
        usual, self._patience = self._patience, _MIGRATION_PATIENCE
        self._engine.dispose()
        try:
            yield
        finally:
            self._patience = usual
            self._engine.dispose()

    def _begin_writing(self, connection: sa.Connection, exclusive: bool) -> None:
        if exclusive:
            connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_LEDGER_LOCK})")

    def _explain(self, error: BaseException) -> RecordError:
        cause = scrub(str(error).strip().partition("\n")[0]).rpartition("failed: ")[2].rstrip(".")
        lost = isinstance(
            error,
            psycopg.OperationalError
            | psycopg.InterfaceError
            | psycopg.errors.IdleInTransactionSessionTimeout,
        )
        if lost and not _WRONG_SETTING.search(str(error)):
            return UnreachableError(
                f"Cannot reach the database {self.name}: {cause}. Check the server and the network."
            )
        return RecordError(
            f"The database {self.name} refused: {cause}. Check the database's name, the user's rights "
            "and the password (in the URL or in PGPASSWORD)."
        )


def _parse(address: str) -> dict[str, Any]:
    """libpq's options for a URL. Its own complaints quote the URL, password and all, so none is passed on."""
    rest = address.partition("://")[2]
    Secret(os.environ.get("PGPASSWORD", ""))
    if written := re.match(r"[^:/?]*:(.*)@", rest):
        Secret(written[1])
    try:
        options: dict[str, Any] = psycopg.conninfo.conninfo_to_dict(f"postgresql://{rest}")
    except (psycopg.Error, UnicodeError):
        options = {"port": "unreadable"}
    Secret(options.get("password", ""))
    misplaced = "@" in options.get("host", "") + options.get("dbname", "")
    if misplaced or not re.fullmatch(r"[\d,]*", options.get("port", "")):
        raise ConfigError(
            "The database's URL cannot be read. Write it as postgresql://USER@HOST:PORT/NAME, and put the "
            "password in PGPASSWORD. In a URL, a password's @, / and % must be written %40, %2F and %25."
        )
    return options
