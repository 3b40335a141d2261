"""Finished work, kept until its run succeeds so that a killed run can resume.

Checkpoints are pickles in the user's own workspace. They are no format: a change of the data,
the study, obligor or a numerical library gives another folder, and the old one is never read.
Loading a pickle runs code, so each is signed with the user's key, and is read only if that holds.
"""

import hashlib
import hmac
import json
import pickle
import secrets
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from filelock import Timeout

from ...conf.study import Study
from ..machine.libraries import numerical_versions, source_files
from ..machine.user_key import key_for
from ..report.terminal import progress
from ..storage.files import replacing
from ..storage.workspace import Workspace

_KEPT_DAYS = 14


@cache
def _code() -> str:
    digest = hashlib.sha256(json.dumps(numerical_versions()).encode())
    for _, content in source_files():
        digest.update(content)
    return digest.hexdigest()


def digest_of(study: Study, fingerprints: Mapping[str, str]) -> str:
    """Hash the data, the study and the code, but not the setting of where the work runs."""
    settings = study.model_dump(mode="json", exclude={"dask"})
    return hashlib.sha256(json.dumps([settings, dict(fingerprints), _code()]).encode()).hexdigest()


@contextmanager
def claimed_folder(workspace: Workspace, name: str) -> Iterator[Path]:
    """Yield the folder that an unfinished run of this name left, and remove it on success."""
    root = workspace.root / "checkpoints"
    for old in root.glob("*"):
        with suppress(OSError):
            if old.stat().st_mtime < time.time() - _KEPT_DAYS * 86400:
                shutil.rmtree(old)
    lock = workspace.lock(f"checkpoints-{name}")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        name = f"{name}-{secrets.token_hex(4)}"  # The same work is running now: stay apart from it.
    try:
        (root / name).mkdir(parents=True, exist_ok=True)
        yield root / name
        shutil.rmtree(root / name, ignore_errors=True)
    finally:
        lock.release()


def _path(folder: Path, key: str) -> Path:
    return folder / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.pickle"


def _signature(secret: bytes, path: Path, content: bytes) -> bytes:
    """Sign the file's name and folder too, so that one result cannot stand in for another."""
    signed = hmac.new(secret, f"{path.parent.name}/{path.name}/".encode(), "sha256")
    signed.update(content)
    return signed.hexdigest().encode() + b"\n"


def read_checkpoint(folder: Path, key: str) -> Any:
    """Return the kept work, or None if there is none that this user's key has signed."""
    path = _path(folder, key)
    with suppress(OSError), path.open("rb") as file:
        signature, content = file.readline(), file.read()
        if secret := key_for("checkpoints"):
            if hmac.compare_digest(signature, _signature(secret, path, content)):
                return pickle.loads(content)
            progress(f"{path.name} was changed, or kept under another key: its work is done again")
    return None


def write_checkpoint(folder: Path, key: str, result: object) -> None:
    if secret := key_for("checkpoints"):
        path, content = _path(folder, key), pickle.dumps(result, pickle.HIGHEST_PROTOCOL)
        with replacing(path) as scratch, scratch.open("wb") as file:
            file.writelines([_signature(secret, path, content), content])


def keep_newest(folder: Path, count: int) -> None:
    with suppress(OSError):  # Another run may be doing the same.
        for path in sorted(folder.glob("[!.]*.pickle"), key=lambda p: -p.stat().st_mtime)[count:]:
            path.unlink()
