"""Keep a workspace usable after it was moved or restored from a copy.

MLflow stores the locations of artifacts as absolute addresses and has no interface to change
them, so they are rewritten in its tables.
"""

import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import unquote

_LOCATIONS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)


def follow_move(store: Path) -> None:
    """Point experiments whose artifacts came along with the workspace at their new place."""
    artifacts = store.with_name("artifacts")
    if not (store.exists() and artifacts.exists()):
        return
    with closing(sqlite3.connect(store, timeout=60)) as database, database:
        experiments = database.execute("SELECT name, artifact_location FROM experiments").fetchall()
        for name, location in experiments:
            old, new = location.rpartition("/")[0] + "/", artifacts.as_uri() + "/"
            came_along = old.endswith("/artifacts/") and (artifacts / name).is_dir()
            if came_along and old.startswith("file:") and unquote(old) != unquote(new):
                for table, column in _LOCATIONS:
                    database.execute(
                        f"UPDATE {table} SET {column} = ? || substr({column}, ?) "
                        f"WHERE substr({column}, 1, ?) = ?",
                        (new, len(old) + 1, len(old), old),
                    )
