"""SQLite, DuckDB and a private PostgreSQL, each able to hold a frame and run a query on it."""

import contextlib
import io
import os
import shutil
import sqlite3
import subprocess
import tempfile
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


def _create(frame):
    def kind(dtype):
        if dtype == pl.Float32:
            return "REAL"
        if dtype == pl.Decimal:
            return f"DECIMAL({dtype.precision}, {dtype.scale})"
        if dtype.is_numeric():
            return "BIGINT" if dtype.is_integer() else "DOUBLE PRECISION"
        return "BOOLEAN" if dtype == pl.Boolean else "TEXT"

    columns = ", ".join(f"{quoted(name)} {kind(dtype)}" for name, dtype in frame.schema.items())
    return f"DROP TABLE IF EXISTS portfolio; CREATE TABLE portfolio ({columns})"


class Database:
    def __init__(self, dialect, port=None):
        self.dialect = dialect
        if dialect == "postgres":
            import psycopg2

            self.connection = psycopg2.connect(
                host="127.0.0.1", port=port, user="analyst", password=PASSWORD, dbname="postgres"
            )
            self.connection.autocommit = True
        else:
            self.connection = (sqlite3 if dialect == "sqlite" else duckdb).connect(":memory:")
        self.cursor = self.connection.cursor()

    def load(self, frame):
        """As the table `portfolio`."""
        for statement in _create(frame).split("; ", 1):
            self.cursor.execute(statement)
        if self.dialect == "sqlite":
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
        return pl.DataFrame(self.cursor.fetchall(), names, orient="row", infer_schema_length=None)
