"""Keep the key that encrypts Prefect's blocks out of the workspace's database.

Left to itself, Prefect stores that key beside the blocks, so that a backup holds their secrets.
"""

import base64
import json
import os
import sqlite3
import sys
from contextlib import closing

from cryptography.fernet import Fernet, InvalidToken, MultiFernet

from ..machine.user_key import key_file, key_for
from ..storage.workspace import Workspace

_SETTING = "PREFECT_SERVER_ENCRYPTION_KEY"
_OWN_CHOICES = (
    *(_SETTING, "ORION_ENCRYPTION_KEY"),
    *("PREFECT_SERVER_DATABASE_CONNECTION_URL", "PREFECT_API_DATABASE_CONNECTION_URL"),
)
_STORED_KEY = "FROM configuration WHERE key = 'ENCRYPTION_KEY'"


def _encrypt_anew(database: sqlite3.Connection, key: bytes) -> list[str]:
    """Move the blocks from any stored key to this one. Return those that neither key opens."""
    if not database.execute("SELECT 1 FROM sqlite_master WHERE name = 'block_document'").fetchall():
        return []
    stored = database.execute(f"SELECT value {_STORED_KEY}").fetchall()
    old = [Fernet(json.loads(value)["fernet_key"]) for (value,) in stored]
    keys, closed = MultiFernet([Fernet(key), *old]), []
    with database:
        # Release 2 kept the alerts' addresses as blocks, and no release reads them any more.
        database.execute("DELETE FROM block_document WHERE name LIKE 'obligor-alerts-%'")
        for row, name, data in database.execute("SELECT id, name, data FROM block_document"):
            try:
                token = json.dumps(keys.rotate(json.loads(data)).decode())
                database.execute("UPDATE block_document SET data = ? WHERE id = ?", (token, row))
            except InvalidToken:
                closed.append(name)
        database.execute(f"DELETE {_STORED_KEY}")
    if stored:
        # What is deleted stays in the file's free pages and in its log until they are rewritten.
        database.executescript("VACUUM; PRAGMA wal_checkpoint(TRUNCATE);")
    return closed


def block_key_settings(workspace: Workspace) -> dict[str, str]:
    """Return the settings that give the workspace's Prefect server the user's key.

    The caller holds Prefect's lock. A database or a key that the user chose is left alone.
    """
    home = workspace.root / "prefect"
    if os.environ.get("PREFECT_HOME") != str(home) or any(map(os.environ.get, _OWN_CHOICES)):
        return {}
    if (secret := key_for("blocks")) is None:
        return {}
    key = base64.urlsafe_b64encode(secret)
    if (store := home / "prefect.db").exists():
        with closing(sqlite3.connect(store, timeout=60)) as database:
            if closed := _encrypt_anew(database, key):
                print(
                    f"Warning: Prefect cannot open its blocks {', '.join(closed)}. Copy the key of "
                    f"the user who saved them to {key_file()}.",
                    file=sys.stderr,
                )
    return {_SETTING: key.decode()}
