"""A report as data, and its tables as text."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from importlib.metadata import version
from typing import Any, get_args

from ...models.exhibits import Exhibit, Level, Notice, Table
from ...models.export.results import Results

_FIGURE = re.compile(r"[-+\d.,%e]*|n/a")
_P_VALUE = re.compile(r"(.+ )?p(-value| after)?")
_LEAST_P = 1e-4
"""Further out, a p-value reflects the approximation behind it. MLflow's tables keep all digits."""


@dataclass(frozen=True, eq=False)
class Part:
    """One titled section of a report."""

    title: str
    exhibits: Sequence[Exhibit]
    logged: bool = True
    """Whether they go to the MLflow run of the report, and not to a run of their own."""
    folded: bool = False
    """Closed on the page until the reader opens it."""


@dataclass(frozen=True, eq=False)
class Report:
    title: str
    simulated: bool
    verdict: Sequence[Notice | Table]
    """What to know after one minute. The terminal and the Prefect dashboard show it too."""
    parts: Sequence[Part]
    facts: dict[str, str] = field(default_factory=dict)
    """Provenance, shown last."""
    results: Mapping[str, Results] = field(default_factory=dict)
    """What a development found about each fitted specification, to store beside its model."""


def winners_first(models: Sequence[Part], shared: Sequence[Part]) -> list[Part]:
    """Order the parts: the open models', then those on all models, and the folded ones last."""
    return [*(p for p in models if not p.folded), *shared, *(p for p in models if p.folded)]


def stamp() -> dict[str, str]:
    """Return the facts with which every provenance opens."""
    written = f"{datetime.now().astimezone():%Y-%m-%d %H:%M %Z}"
    return {"Written": written, "obligor": version("obligor")}


def merged(findings: Mapping[str, Sequence[Notice]]) -> list[Notice]:
    """Return each finding once, after the names it holds for, with the gravest first."""
    names: dict[Notice, list[str]] = {}
    for name, notices in findings.items():
        for notice in dict.fromkeys(notices):
            names.setdefault(notice, []).append(name)
    ordered = sorted(names, key=lambda notice: -get_args(Level).index(notice.level))
    return [Notice(f"{', '.join(names[n])}: {n.text}", n.level) for n in ordered]


def by_file(guesses: Sequence[str], files: Sequence[str]) -> list[Notice]:
    """Return each guess once, after its files. One that names none is about the first file."""
    said: dict[str, list[Notice]] = {}
    for guess in guesses:
        file = next((file for file in files if guess.startswith(f"{file}: ")), files[0])
        said.setdefault(file, []).append(Notice(guess.removeprefix(f"{file}: ")))
    return merged(said)


def _cell(value: Any, shape: str | None) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if not shape and 1e3 <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return format(value, shape or ("," if isinstance(value, int) else ".4g"))


def cells(table: Table) -> list[list[str]]:
    names = table.frame.columns
    return [
        [
            f"<{_LEAST_P:.4f}"
            if _P_VALUE.fullmatch(name) and isinstance(value, float) and value < _LEAST_P
            else _cell(value, table.formats.get(name))
            for name, value in zip(names, row, strict=True)
        ]
        for row in table.frame.iter_rows()
    ]


def without_empty_notes(table: Table) -> Table:
    notes = table.frame.get_column("Note", default=None)
    empty = notes is not None and not any(notes)
    return replace(table, frame=table.frame.drop("Note")) if empty else table


def is_numeric(table: Table) -> list[bool]:
    """Return which columns to align right: those of numbers, even if already formatted."""
    return [
        column.dtype.is_numeric()
        or (position > 0 and all(_FIGURE.fullmatch(str(value or "")) for value in column))
        for position, column in enumerate(table.frame.get_columns())
    ]
