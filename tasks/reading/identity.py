"""Tell sources apart. A file's name does not: folders, sheets and queries may share it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from ...conf.data import Macro
from ...conf.source import Source
from ...models.data.joined.macro import MacroTable
from .opening import fingerprint
from .study import located


def _short_path(source: Source, sources: Sequence[Source]) -> str:
    """Return the file's name, with as many of its folders as tell it from the other files."""
    parts = Path(source.path).parts
    others = {Path(other.path).parts for other in sources} - {parts}
    length = 1
    while length < len(parts) and any(other[-length:] == parts[-length:] for other in others):
        length += 1
    return "/".join(parts[-length:])


def fingerprints_of(sources: Sequence[Source], known: Iterable[str] = ()) -> dict[str, str]:
    """Return one SHA-256 for each source, in their order, under a name that no other has.

    `known` are the fingerprints of the first sources, where these have been read already.
    """
    digests = iter(known)
    paths = [_short_path(source, sources) for source in sources]
    found: dict[str, str] = {}
    for place, (source, path) in enumerate(zip(sources, paths, strict=True)):
        name = path
        if paths.count(path) > 1:
            number = f"{'query' if source.query else 'table'} {paths[: place + 1].count(path)}"
            name = f"{path} ({source.sheet or number})"
            name = f"{path} ({source.sheet}, {number})" if name in found else name
        found[name] = next(digests, None) or fingerprint(source)
    return found


def fingerprint_facts(fingerprints: dict[str, str]) -> dict[str, str]:
    """Return the lines that a report's provenance gives to its sources."""
    return {f"SHA-256 of {name}": digest for name, digest in fingerprints.items()}


def with_distinct_paths(
    tables: Sequence[MacroTable], sources: Sequence[Source]
) -> list[MacroTable]:
    """Return the joined tables under the paths by which a model finds their files again.

    `sources` are the portfolio's and then those of the tables.
    """
    return [
        replace(table, source=table.source.replace(path=_short_path(source, sources)))
        for table, source in zip(tables, sources[1:], strict=True)
    ]


def located_again(source: Macro, folders: Sequence[Path]) -> Macro:
    """Find a model's joined file. One that is stored with its own folders may be beside these."""
    depth = len(Path(source.path).parts) - 1
    above = [parent for folder in folders for parent in folder.resolve().parents[:depth]]
    return located(source, *folders, *above)
