"""The user's secret key. It lies outside every workspace, so that no copy of one holds it."""

import hmac
import os
import secrets
import sys
from functools import cache
from pathlib import Path

from filelock import FileLock

_KEY_BYTES = 32
_OWNER_ONLY = 0o600


def key_file() -> Path:
    """Return the key's path in the user's configuration folder."""
    folder = os.environ.get("XDG_CONFIG_HOME") or os.environ.get("APPDATA") or "~/.config"
    return Path(os.path.expanduser(folder), "obligor", "key")  # noqa: PTH111


def _create(file: Path) -> None:
    file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    # Two first commands must end up with the same key, and neither may read half of it.
    with FileLock(file.with_suffix(".lock")):
        if not file.exists():
            (scratch := file.with_suffix(".new")).touch(_OWNER_ONLY)
            scratch.write_text(secrets.token_hex(_KEY_BYTES), "ascii")
            scratch.replace(file)


@cache
def _read(file: Path) -> bytes | None:
    try:
        if not file.is_absolute():
            raise ValueError("there is no home folder")
        if not file.exists():
            _create(file)
        if os.name != "nt" and file.stat().st_mode & 0o077:
            raise ValueError("others have access to it, which `chmod 600` ends")
        if len(key := file.read_bytes().strip()) < _KEY_BYTES:
            raise ValueError("it is too short to be a key")
        return key
    except (OSError, ValueError) as error:
        print(
            f"Warning: the key {file} cannot be used: {getattr(error, 'strerror', None) or error}. "
            "Without it no result is reused or resumed, and Prefect's blocks are not protected. "
            "Mend that, or set XDG_CONFIG_HOME to a private folder outside the workspace.",
            file=sys.stderr,
        )
        return None


def key_for(purpose: str) -> bytes | None:
    """Return 32 secret bytes for one purpose, or None after a warning if no key can be kept."""
    key = _read(key_file())
    return key and hmac.digest(key, purpose.encode(), "sha256")
