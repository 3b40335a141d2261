"""Empty databases, kept for each version of Prefect and of MLflow.

Both build a new database by replaying every migration that they have ever had, which takes longer
than a small study. The copies hold no run and no data, and may be deleted at any time.
"""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path

from ...conf.errors import InputError, RunError
from ..storage.files import replacing


def _copy(source: Path, target: Path) -> None:
    """Copy a database through SQLite, which refuses a damaged file and includes its log."""
    with (
        suppress(OSError, sqlite3.Error, InputError, RunError),
        replacing(target) as scratch,
        closing(sqlite3.connect(f"{source.as_uri()}?mode=ro", uri=True)) as database,
    ):
        database.execute("VACUUM INTO ?", [str(scratch)])


@contextmanager
def from_blank(library: str, store: Path) -> Iterator[None]:
    """Start an absent store from its blank, or keep the one that the block creates as the blank.

    The caller holds the store's lock, and the block writes no run.
    """
    if store.exists():
        yield
        return
    caches = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    folder = Path(os.path.expanduser(caches), "obligor").absolute()  # noqa: PTH111
    blank = folder / f"{library}-{version(library)}.db"
    _copy(blank, store)
    was_copied = store.exists()
    yield
    if not was_copied:
        _copy(store, blank)
