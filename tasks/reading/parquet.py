"""A Parquet file, or a folder of them."""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import polars as pl

from ...conf.errors import InputError
from .raw import HEAD_ROWS, Block, Raw, checked_names

BLOCK_ROWS = 2**18


def parquet_parts(folder: Path) -> list[Path]:
    """Return the data files, without the markers and checksums that Spark leaves beside them."""
    parts = [
        path
        for path in sorted(folder.rglob("*"))
        if path.suffix.lower() in (".parquet", ".pq") and path.is_file()
        if not any(name.startswith((".", "_")) for name in path.relative_to(folder).parts)
    ]
    if not parts:
        raise InputError("it is a folder without .parquet files. Name a file inside it.")
    return parts


def open_parquet(content: Path | bytes, in_blocks: bool) -> Raw:
    if isinstance(content, Path) and content.is_dir():
        parts = parquet_parts(content)
        partitioned = "=" in str(parts[0].relative_to(content).parent)
        scan = pl.scan_parquet(parts, glob=False, hive_partitioning=partitioned)
    else:
        scan = pl.scan_parquet(content, glob=False)
    names = checked_names(scan.collect_schema().names())
    position = {name: n for n, name in enumerate(names) if name and name != "__index_level_0__"}

    def columns_of(columns: Collection[str]) -> pl.LazyFrame:
        return scan.select(pl.nth(position[name]).alias(name) for name in columns)

    def blocks(columns: Sequence[str], _: Collection[str]) -> Iterator[Block]:
        height = scan.select(pl.len()).collect().item()
        step = BLOCK_ROWS if in_blocks else max(height, 1)
        for start in range(0, height, step):
            yield Block.numbered(columns_of(columns).slice(start, step).collect(), start + 1)

    return Raw(columns_of(position).head(HEAD_ROWS).collect(), blocks, stores_numbers=True)
