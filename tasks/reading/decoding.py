"""Turn text in any encoding into pieces of UTF-8 that end where a row ends."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import IO, AnyStr

import numpy as np

from ...conf import limits
from ...conf.errors import InputError
from ...conf.source import how_to_set

PIECE_BYTES = 8 * 2**20
_QUOTED_LINES = 1000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What other code pages look like when read as Western European: runs of accented letters, symbols
# inside words, undefined bytes, and UTF-8's own pairs.
_NOT_WESTERN = re.compile(
    rb"[\xc0-\xff]{3}|[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|[\xc2\xc3][\x80-\xbf]"
    rb"|[\x8c\x9f\xa3\xa5\xaf\xb3\xb9\xbc-\xbe][A-Za-z\xc0-\xff]"
    rb"|[A-Za-z\xc0-\xff][\x9f\xa3\xa5\xaf\xb1\xb9\xbc-\xbf]"
)


def marked_encoding(start: bytes) -> str | None:
    """Detect UTF-16 or UTF-32 from a byte-order mark, or from Latin letters' zero bytes."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, pattern in (("utf-16-le", rb"([^\0]\0){4}"), ("utf-16-be", rb"(\0[^\0]){4}")):
        if re.match(pattern, start):
            return encoding
    return None


def _line(stream: IO[AnyStr]) -> AnyStr:
    line = stream.readline(limits.LINE_BYTES)
    if len(line) == limits.LINE_BYTES:
        raise InputError(f"a line is longer than the limit of {limits.LINE_BYTES >> 20} MB.")
    return line


def _odd_quotes(piece: bytes) -> bool:
    return b'"' in piece and np.count_nonzero(np.frombuffer(piece, np.uint8) == ord('"')) % 2 == 1


def _pieces(stream: IO[bytes] | IO[str], encoding: str) -> Iterator[bytes]:
    def encoded(part: bytes | str) -> bytes:
        return part.encode(encoding) if isinstance(part, str) else part

    while start := encoded(stream.read(PIECE_BYTES)):
        parts = [start, encoded(_line(stream))]  # pyright: ignore[reportArgumentType]
        inside_quotes = _odd_quotes(start) != _odd_quotes(parts[-1])
        while inside_quotes and parts[-1] and len(parts) < _QUOTED_LINES:
            parts.append(encoded(_line(stream)))  # pyright: ignore[reportArgumentType]
            inside_quotes ^= _odd_quotes(parts[-1])
        yield b"".join(parts)


def _unknown_code_page(piece: bytes, position: int) -> InputError:
    start = max(piece.rfind(b"\n", 0, position) + 1, position - 30)
    sample = piece[start : position + 30].splitlines()[0].decode("ascii", "replace")
    return InputError(
        f"it is not UTF-8, and its code page cannot be told from '{sample}'. Save it as UTF-8, or "
        f"name the code page: {how_to_set('encoding', 'cp1250')}; cp1252 is Western European, "
        "cp1250 Central European and cp1251 Cyrillic."
    )


def _as_utf8(pieces: Iterator[bytes], notes: list[str]) -> Iterator[bytes]:
    """Yield the pieces as UTF-8. Other text is taken for Windows-1252 while it reads well so."""
    utf8 = western = False
    for piece in pieces:
        if piece.isascii():
            yield piece
            continue
        if not western:
            try:
                piece.decode()
            except UnicodeDecodeError as error:
                if utf8:
                    raise _unknown_code_page(piece, error.start) from None
                western = True
                notes.append("It is not UTF-8, and is read as Western European (cp1252).")
        if western and (odd := _NOT_WESTERN.search(piece)):
            raise _unknown_code_page(piece, odd.start())
        utf8 = not western
        yield piece.decode("cp1252").encode() if western else piece


def utf8_pieces(
    stream: io.BufferedReader, encoding: str | None, notes: list[str]
) -> Iterator[bytes]:
    start = stream.peek(4096)
    marked = "utf-8" if start.startswith(codecs.BOM_UTF8) and encoding else marked_encoding(start)
    if encoding := marked or encoding:
        notes.append(f"The text is {encoding}.")
        pieces = _pieces(io.TextIOWrapper(stream, encoding), "utf-8")
    elif b"\0\0" in start[:64] or re.search(rb"[\x01-\x08]", start[:512]):
        raise InputError(
            "it is not CSV, TSV, Parquet, Excel, ARFF, SAS, Stata or SPSS. Export it as CSV."
        )
    elif re.search(rb"\r[^\n]", start):
        # Latin-1 leaves the bytes as they are, while the wrapper mends the line ends.
        pieces = _as_utf8(_pieces(io.TextIOWrapper(stream, "latin-1"), "latin-1"), notes)
    else:
        pieces = _as_utf8(_pieces(stream, "utf-8"), notes)
    try:
        yield next(pieces, b"").removeprefix(codecs.BOM_UTF8)
        yield from pieces
    except UnicodeError:
        raise InputError(f"it is not valid {encoding}. Check its `encoding`.") from None
