"""What a fit has to show, as plain data.

The numerics describe tables, charts and notices; the report and MLflow draw them. So a new
family needs no plotting or tracking code.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self, TypeVar, cast

import polars as pl

Level = Literal["info", "green", "amber", "red"]
Topic = Literal[
    "portfolio",
    "default_definition",
    "data",
    "representativeness",
    "method",
    "alternatives",
    "grades",
    "default_rates",
    "calibration",
    "margins",
    "performance",
    "review",
    "parameters",
]
"""What an exhibit is about, which places it in the model document. Results files store these names.

`parameters` marks a table that repeats the model file, from which the document prints its own.
"""
Columns = Sequence[str] | Mapping[str, str]
"""The names of a table's columns, or the format of each by its name. "" is the usual format."""


@dataclass(frozen=True)
class Notice:
    text: str
    level: Level = "info"
    topic: Topic | None = field(default=None, compare=False)


@dataclass(frozen=True, eq=False)
class Table:
    title: str
    frame: pl.DataFrame
    note: str = ""
    formats: dict[str, str] = field(default_factory=dict)
    """Python format specifications by column, such as ".2%". A "Status" column is coloured."""
    folded: bool = False
    """Closed in the report until the reader opens it."""
    headline: bool = False
    """Repeated in the verdict."""
    topic: Topic | None = None

    @classmethod
    def of(
        cls, title: str, columns: Columns, rows: Iterable[Sequence], note: str = "", **fields: Any
    ) -> Self:
        """Return a table of some rows, in which NaN is an empty cell."""
        frame = pl.DataFrame(list(rows), list(columns), orient="row", infer_schema_length=None)
        shapes = columns.items() if isinstance(columns, Mapping) else ()
        formats = {name: shape for name, shape in shapes if shape}
        return cls(title, frame.fill_nan(None), note, formats, **fields)


@dataclass(frozen=True, eq=False)
class Series:
    """One layer of a panel. Text in `x` makes a category axis and dates a time axis."""

    kind: Literal["line", "dashed", "step", "points", "bars", "spans", "band", "guide"]
    x: Any
    y: Any = None
    label: str = ""
    low: Any = None
    high: Any = None
    """With `low`: error bars on points and bars, a ribbon on lines and bands, and the ends of
    spans, which are bars that float."""
    right: bool = False
    """Drawn in grey behind the others, against the right-hand axis."""


@dataclass(frozen=True, eq=False)
class Axis:
    label: str = ""
    percent: bool = False
    log: bool = False


@dataclass(frozen=True, eq=False)
class Panel:
    series: Sequence[Series]
    x: Axis = Axis()
    y: Axis = Axis()
    right: Axis = Axis()
    title: str = ""


@dataclass(frozen=True, eq=False)
class Chart:
    title: str
    panels: Sequence[Panel]
    note: str = ""
    topic: Topic | None = None
    folded: bool = False
    """Closed in the report until the reader opens it."""


Exhibit = Notice | Table | Chart
E = TypeVar("E", bound=Exhibit)


def under(topic: Topic, exhibits: Iterable[E]) -> list[E]:
    """Return the exhibits, with this topic for those that have none yet."""
    return [exhibit if exhibit.topic else replace(exhibit, topic=topic) for exhibit in exhibits]


def without_defaults(exhibits: Iterable[E], rate: str) -> list[E]:
    """Return exhibits on a rating: tables count no defaults, and call their default rate `rate`."""

    def renamed(table: Table) -> Table:
        frame = table.frame.drop("Defaults", "Share of defaults", strict=False)
        frame = frame.rename({"Default rate": rate}, strict=False)
        return replace(table, frame=frame, formats=table.formats | {rate: ".2%"})

    return [cast(E, renamed(e)) if isinstance(e, Table) else e for e in exhibits]


def table_of(title: str, columns: Columns, rows: list[tuple], note: str = "") -> list[Table]:
    """Return a list of one table of these rows, or an empty list if there are no rows."""
    return [Table.of(title, columns, rows, note)] if rows else []


def waterfall(title: str, unit: str, start: tuple[str, int], lost: Mapping[str, int]) -> Table:
    """Return a table that takes each reason's count off a named total, and shows what is left."""
    label, left = start
    steps = [(label, left, left)]
    for reason, count in lost.items():
        left -= count
        steps.append((f"Less: {reason}", -count, left))
    return Table.of(title, ["Step", unit, "Left"], steps)


Figures = Mapping[str, tuple[str, str]]
"""The label and the format of each metric."""


def figure_table(
    title: str,
    labels: Mapping[str, Sequence],
    lines: Sequence[Mapping[str, float]],
    figures: Figures,
    note: str = "",
) -> Table:
    """Return the columns `labels`, followed by one for each of the figures that some line has."""
    columns = {
        label: [line.get(key) for line in lines]
        for key, (label, _) in figures.items()
        if any(key in line for line in lines)
    }
    frame = pl.DataFrame({**labels, **columns}, strict=False)
    return Table(title, frame, note, dict(figures.values()))


def first_few(items: Sequence[str], most: int, separator: str = ", ") -> str:
    """Join the first `most` items for use in a sentence, and only count the rest."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return separator.join(items[:most]) + more


def quote(names: Iterable[object]) -> str:
    return ", ".join(f"'{name}'" for name in names)
