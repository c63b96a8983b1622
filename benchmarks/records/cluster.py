"""A throw-away PostgreSQL server on loopback, from the binaries that Debian installs."""

import contextlib
import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def binaries():
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), key=lambda path: float(path.parts[-3]))
    return found[-1].parent if found and sys.platform != "win32" else None


class Cluster:
    def __init__(self, folder, durable):
        self.password = secrets.token_hex(8)
        self._data = folder / "data"
        self._log = folder / "log"
        self._durable = durable
        self._server = None
        self._databases = 0
        # PostgreSQL refuses to run as root.
        self._account = (
            {"user": "postgres", "group": "postgres", "extra_groups": []} if os.getuid() == 0 else {}
        )
        (folder / "password").write_text(self.password, encoding="ascii")
        if self._account:
            for path in (folder, folder / "password"):
                shutil.chown(path, "postgres")
        options = ["--username=line", "--auth=scram-sha-256", "--pwfile=password", "--no-sync", "--no-locale"]
        initdb = [binaries() / "initdb", self._data, "--encoding=UTF8", *options]
        subprocess.run(initdb, cwd=folder, check=True, capture_output=True, **self._account)
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]

    def url(self, name):
        return f"postgresql://line:{self.password}@127.0.0.1:{self.port}/{name}"

    def start(self):
        import psycopg

        settings = [f"port={self.port}", "listen_addresses=127.0.0.1", "unix_socket_directories="]
        settings += [] if self._durable else ["fsync=off", "shared_buffers=16MB"]
        command = [binaries() / "postgres", "-D", self._data, *(f"--{each}" for each in settings)]
        with self._log.open("ab") as log:
            self._server = subprocess.Popen(command, cwd=self._data, stdout=log, stderr=log, **self._account)
        deadline = time.monotonic() + 120
        while self._server.poll() is None and time.monotonic() < deadline:
            with contextlib.suppress(psycopg.OperationalError):
                return psycopg.connect(self.url("postgres")).close()
            time.sleep(0.05)
        raise RuntimeError(f"PostgreSQL did not start:\n{self._log.read_text(encoding='utf-8')}")

    def stop(self, *, crash=False):
        """A fast shutdown, or an immediate one after which the server must recover."""
        if self._server:
            self._server.send_signal(signal.SIGQUIT if crash else signal.SIGINT)
            self._server.wait()
            self._server = None

    def new_database(self, template="template1"):
        import psycopg

        self._databases += 1
        name = f"line{self._databases}"
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} TEMPLATE {template}")
        return self.url(name)


@contextlib.contextmanager
def running_cluster(*, durable=True):
    with tempfile.TemporaryDirectory(prefix="pytest-devices-postgres-") as folder:
        cluster = Cluster(Path(folder), durable)
        try:
            cluster.start()
            yield cluster
        finally:
            cluster.stop(crash=True)
