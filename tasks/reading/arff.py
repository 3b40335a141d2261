"""Weka's ARFF: declared attributes, then rows separated by commas."""

import re

import polars as pl

from ...conf.errors import InputError
from .raw import Block, Raw, checked_names

START = re.compile(rb"(\xef\xbb\xbf)?(\s*%[^\n]*\n)*\s*@relation\b", re.IGNORECASE)
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\S.*)", re.IGNORECASE)
_FIELD = re.compile(rf"(?:^|,)\s*({_QUOTED}|[^,]*)")


def _unquoted(text: str) -> str:
    return re.sub(r"\\(.)", r"\1", text[1:-1]) if re.fullmatch(_QUOTED, text) else text


def _fields(line: str) -> list[str]:
    if "'" in line or '"' in line:
        return [_unquoted(field) for field in _FIELD.findall(line)]
    return line.split(",")


def open_arff(content: bytes, notes: list[str]) -> Raw:
    lines = enumerate(map(str.strip, content.decode().split("\n")), start=1)
    attributes = []
    for _, line in lines:
        if line.lower().startswith("@data"):
            break
        if declared := _ATTRIBUTE.match(line):
            attributes.append((_unquoted(declared[1]), declared[2].lower()))
    names = checked_names([name for name, _ in attributes])
    rows = {number: _fields(line) for number, line in lines if line and line[0] != "%"}
    for number, row in rows.items():
        if row[0].startswith("{"):
            raise InputError("it is sparse ARFF, which is not read. Save it in the dense form.")
        if len(row) != len(names):
            raise InputError(
                f"line {number} has {len(row)} values, but {len(names)} attributes are declared."
            )
    cells = pl.DataFrame(list(rows.values()), dict.fromkeys(names, pl.String), orient="row")
    text = [n for n, (_, kind) in zip(names, attributes, strict=True) if kind[0] in "{s"]
    return Raw.whole(Block(cells, pl.Series(list(rows), dtype=pl.Int64)), notes, text)
