"""Open a file that may be gzipped or zipped, within the limits on unpacked size."""

import gzip
import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ...conf import limits
from ...conf.errors import InputError, suggest
from ...conf.source import how_to_set

ZIP = b"PK\x03\x04"


def check_unpacked(unpacked: int, packed: int) -> None:
    plausible = max(limits.SMALL_BYTES, limits.PACKING_RATIO * packed)
    if unpacked > min(plausible, limits.UNPACKED_BYTES):
        raise InputError(
            f"it unpacks to more than the limit of {limits.UNPACKED_BYTES >> 30} GB or "
            f"{limits.PACKING_RATIO} times its size. If it is genuine, unpack it first."
        )


class _Gunzipped(io.RawIOBase):
    """A gzip stream that counts its size while it is read, as the file's own is unreliable."""

    def __init__(self, packed: IO[bytes]) -> None:
        self.packed = packed
        self.content = gzip.GzipFile(fileobj=packed)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self.content.readinto(buffer)
        check_unpacked(self.content.tell(), self.packed.tell())
        return count


def _member(archive: zipfile.ZipFile, chosen: str | None) -> zipfile.ZipInfo:
    members = {
        entry.filename: entry
        for entry in archive.infolist()
        if not entry.is_dir() and not PurePosixPath(entry.filename).name.startswith(".")
    }
    if len(members) == 1:
        return next(iter(members.values()))
    if chosen not in members:
        raise InputError(
            f"the archive holds {len(members)} files: {how_to_set('sheet', 'NAME')}. "
            + suggest(chosen or "", members)
        )
    return members[chosen]


def _is_workbook(archive: zipfile.ZipFile) -> bool:
    return not {"[Content_Types].xml", "mimetype"}.isdisjoint(archive.namelist())


@contextmanager
def unpacked(path: Path, member: str | None) -> Iterator[io.BufferedReader]:
    """Yield a file's content as a stream. Its first bytes tell the packing, not its name."""
    with path.open("rb") as file:
        start = file.peek(4)[:4]
        if start.startswith(b"\x1f\x8b"):
            yield io.BufferedReader(_Gunzipped(file))
        elif start == ZIP:
            with zipfile.ZipFile(path) as archive:
                if _is_workbook(archive):
                    yield file
                    return
                entry = _member(archive, member)
                if entry.flag_bits & 1:
                    raise InputError("the archive is encrypted. Unpack it first.")
                check_unpacked(entry.file_size, entry.compress_size)
                with archive.open(entry) as content:
                    yield io.BufferedReader(content)  # pyright: ignore[reportArgumentType]
        else:
            yield file
