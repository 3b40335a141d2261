"""SQLite, DuckDB, and a private PostgreSQL and MariaDB, each able to hold and query a frame."""

import contextlib
import getpass
import io
import os
import shutil
import sqlite3
import subprocess
import tempfile
import time
from pathlib import Path

import duckdb
import polars as pl
import pytest

from obligor.models.data.expressions import quoted
from tests.conftest import free_port

PASSWORD = "p@ss:w/rd%1"


def _programs():
    found = [shutil.which("initdb"), *sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))]
    return next((Path(path).resolve().parent for path in found if path), None)


@contextlib.contextmanager
def postgres_server():
    """Yields the port of a server on loopback, whose user `analyst` has PASSWORD."""
    programs = _programs()
    if programs is None:
        pytest.skip("PostgreSQL is not installed")
    # PostgreSQL refuses to run as root, and its user cannot enter pytest's own folders.
    user = "postgres" if hasattr(os, "geteuid") and os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as scratch:
        folder, port = Path(scratch), free_port()
        (folder / "password").write_text(PASSWORD)
        for path in (folder, folder / "password") if user else ():
            shutil.chown(path, user)

        def run(program, *arguments):
            command = [programs / program, "-D", folder / "data", *arguments]
            subprocess.run(command, check=True, user=user, cwd=folder, stdout=subprocess.DEVNULL)

        run("initdb", "-U", "analyst", "--pwfile=password", "-A", "password", "-E", "UTF8", "-N")
        options = f"-p {port} -h 127.0.0.1 -c unix_socket_directories= -c fsync=off"
        run("pg_ctl", "-o", options, "-l", "log", "-w", "start")
        try:
            yield port
        finally:
            run("pg_ctl", "-m", "immediate", "-w", "stop")


@contextlib.contextmanager
def mariadb_server():
    """Yields the socket of a server that listens on nothing else."""
    program = shutil.which("mariadbd") or shutil.which("mariadbd", path="/usr/sbin")
    if program is None:
        pytest.skip("MariaDB is not installed")
    with tempfile.TemporaryDirectory() as folder:
        socket = Path(folder, "socket")
        # An empty folder will do for a server without logins, and without InnoDB's large files.
        options = [f"--datadir={folder}", f"--socket={socket}", f"--user={getpass.getuser()}"]
        options += ["--skip-networking", "--skip-grant-tables", "--skip-innodb"]
        options += ["--default-storage-engine=Aria", "--character-set-server=utf8mb4"]
        server = subprocess.Popen([program, "--no-defaults", *options], stderr=subprocess.DEVNULL)
        try:
            while not socket.exists():
                assert server.poll() is None, "MariaDB did not start"
                time.sleep(0.05)
            yield str(socket)
        finally:
            server.kill()
            server.wait()


def _create(frame, dialect):
    def kind(dtype):
        if dtype == pl.Float32:
            return "FLOAT" if dialect == "mariadb" else "REAL"
        if dtype == pl.Decimal:
            return f"DECIMAL({dtype.precision}, {dtype.scale})"
        if dtype.is_numeric():
            return "BIGINT" if dtype.is_integer() else "DOUBLE PRECISION"
        return "BOOLEAN" if dtype == pl.Boolean else "TEXT"

    def named(name):
        return f"`{name}`" if dialect == "mariadb" else quoted(name)

    columns = ", ".join(f"{named(name)} {kind(dtype)}" for name, dtype in frame.schema.items())
    return f"DROP TABLE IF EXISTS portfolio; CREATE TABLE portfolio ({columns})"


class Database:
    def __init__(self, dialect, address=None):
        self.dialect = dialect
        if dialect == "postgres":
            import psycopg2

            self.connection = psycopg2.connect(
                host="127.0.0.1", port=address, user="analyst", password=PASSWORD, dbname="postgres"
            )
            self.connection.autocommit = True
        elif dialect == "mariadb":
            import pymysql

            self.connection = pymysql.connect(unix_socket=address, autocommit=True)
            self.connection.query("CREATE DATABASE IF NOT EXISTS risk")
            self.connection.select_db("risk")
        else:
            self.connection = (sqlite3 if dialect == "sqlite" else duckdb).connect(":memory:")
        self.cursor = self.connection.cursor()

    def load(self, frame):
        """As the table `portfolio`."""
        for statement in _create(frame, self.dialect).split("; ", 1):
            self.cursor.execute(statement)
        if self.dialect == "mariadb":
            # It has neither NaN nor infinity.
            finite = frame.fill_nan(None).with_columns(pl.col(pl.Float64).clip(-1e300, 1e300))
            marks = ", ".join(["%s"] * frame.width)
            self.cursor.executemany(f"INSERT INTO portfolio VALUES ({marks})", finite.rows())
        elif self.dialect == "sqlite":
            marks = ", ".join("?" * frame.width)
            rows = frame.cast({pl.selectors.decimal(): pl.String}).rows()
            self.cursor.executemany(f"INSERT INTO portfolio VALUES ({marks})", rows)
        elif self.dialect == "duckdb":
            self.cursor.register("given", frame.to_arrow())
            self.cursor.execute("INSERT INTO portfolio SELECT * FROM given")
        else:
            content = io.StringIO(frame.write_csv(include_header=False))
            self.cursor.copy_expert("COPY portfolio FROM STDIN CSV", content)

    def query(self, sql):
        self.cursor.execute(sql)
        names = [column[0] for column in self.cursor.description]
        return pl.DataFrame(
            list(self.cursor.fetchall()), names, orient="row", infer_schema_length=None
        )
