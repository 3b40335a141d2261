"""The checksum of a model file, which shows damage and careless edits. It is no signature."""

import hashlib
import json

from ...conf.errors import InputError

KEY = "checksum"


def _checksum(text: str | bytes) -> tuple[str, object]:
    """Return the checksum that the text deserves, and the one that it holds.

    It covers what the file holds, so fields that a later release adds do not change it. Nor do
    white space and the spelling of numbers.
    """
    document = json.loads(text, parse_int=float)
    held = document.pop(KEY, None)
    canonical = json.dumps(document, separators=(",", ":"))
    return f"sha256:{hashlib.sha256(canonical.encode()).hexdigest()}", held


def with_checksum(text: str) -> str:
    """Return a JSON object with its checksum first, on a line that can be deleted."""
    return f'{{\n "{KEY}": "{_checksum(text)[0]}",{text.removeprefix("{")}'


def verify(text: str | bytes) -> None:
    deserved, held = _checksum(text)
    if held is not None and held != deserved:
        raise InputError(
            "The model file was changed after it was written: its checksum does not match. Use "
            f'the original. If you edited it on purpose, delete its "{KEY}" line.'
        )
