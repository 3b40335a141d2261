"""Score a file with a model, block by block unless a row's PD depends on other rows."""

from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

import polars as pl

from ...conf.data import Join
from ...conf.errors import InputError
from ...conf.source import Source
from ...models.checks.extract_breaks import ScoredRows
from ...models.data.features.inputs import Inputs
from ...models.data.features.supplied import suppliable, with_supplied
from ...models.data.joined.macro import MacroTable
from ...models.data.outcomes.states import ACTION, UNRATED, only_rated, worded_columns
from ...models.data.periods.reading import Spelling
from ...models.data.sample import sample_to_score
from ...models.export.explanation import points_of, reasons_of
from ...models.model.model import Model
from ...models.model.scope import OutOfScope
from ...models.model.unmatched import USUAL_DEFAULT_DATES, Unmatched
from ...models.parallel import prefetched
from ...models.values.spellings import numeric_codes
from ...models.values.types import ColumnType, require
from ..reading.identity import located_again
from ..reading.joined import read_joined, read_macro
from ..reading.raw import folded
from ..reading.size import expected_rows
from ..reading.table import read_blocks, read_with_notes
from ..report.progress_bar import has_terminal, with_bar
from ..storage.files import about, replacing
from ..storage.spreadsheet import as_inert_text

LINE = "__line"
"""Each row's number in the file, where a later step may have to name a row."""


@dataclass
class Scoring:
    rows: int = 0
    """The number of rows with a PD."""
    unscored: int = 0
    total_pd: float = 0
    replaced: Counter[tuple[str, str]] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)

    @property
    def mean_pd(self) -> float:
        return self.total_pd / self.rows if self.rows else float("nan")


def tables_to_score(
    model: Model,
    source: Source,
    notes: list[str],
    keep: Sequence[str] = (),
    filtered: Sequence[str] = (),
) -> Iterator[pl.DataFrame]:
    """Yield the file with the types and the missing values of the fit, and the columns to keep.

    `filtered` are the columns that only the population's conditions may read.
    """
    inputs = model.inputs
    files = (inputs, source, *(entry.source for entry in inputs.macro))
    # Another file's column may be supplied, in which the data's code -1 is a value like any other.
    # So `Inputs.typed` alone is left to find the codes, column by column.
    words = [word for word in inputs.missing if not (inputs.macro and numeric_codes([word]))]
    source = source.replace(
        missing=[*words, *source.missing],
        not_missing=[word for file in files for word in file.not_missing],
        wide=source.wide or inputs.wide,
        fill_down=source.fill_down or inputs.fill_down,
        percent=[*source.percent, *inputs.percent_columns],
        value_labels=inputs.value_labels if source.value_labels is None else source.value_labels,
    )
    worded = worded_columns(inputs.states.in_default, inputs.states.withdrawn)
    types: dict[str, ColumnType] = dict.fromkeys(worded, "text")
    types |= inputs.types
    if inputs.id:
        types[inputs.id] = "text"
    taken = set(map(folded, types))
    types |= {name: "number" for name in suppliable(inputs.features) if folded(name) not in taken}
    dates = inputs.default_dates.columns if inputs.default_dates else []
    periods = [*filter(None, [inputs.time]), *dates]
    taken = set(map(folded, [*types, *periods, *inputs.states.columns]))
    copied = [name for name in keep if folded(name) not in taken]
    taken |= set(map(folded, copied))
    untyped = [*inputs.states.columns, *(name for name in filtered if folded(name) not in taken)]
    untyped += [name for name in USUAL_DEFAULT_DATES if folded(name) not in taken]
    fitted = inputs.spelling, inputs.frequency

    def has_default_dates() -> bool:
        """Return whether the file has default dates. They count for all an obligor's rows, so it is
        then read whole."""
        with closing(read_blocks(source, types, periods, [], fitted, copied, untyped)) as blocks:
            return any(dates[0] in block.columns for block in islice(blocks, 1))

    if (
        inputs.looks_back
        or model.predictor.looks_back
        or inputs.states.columns
        or inputs.carry_forward
        or (dates and has_default_dates())
    ):
        reading = read_with_notes(source, types, periods, untyped, (), fitted, copied)
        notes += reading.notes + reading.periods.guesses
        with about(source.path, reading.rows):
            table = inputs.by_period(reading.table.with_columns(reading.rows.alias(LINE)))
        if ACTION in table.columns:
            notes.append(
                f"The {reading.table.height:,} rows are dated actions, as in the model's own data: "
                f"each obligor's latest is scored at the end of every {inputs.frequency}."
            )
        yield table
    else:
        said: list[str] = []
        yield from prefetched(read_blocks(source, types, periods, said, fitted, copied, untyped))
        notes += said


def macro_to_score(
    inputs: Inputs, columns: list[str], data: Source, data_dir: Path | None, notes: list[str]
) -> list[MacroTable]:
    """Read the model's other files from `data_dir`, the data's folder or the current one."""
    tables, folders = [], [*filter(None, [data_dir]), Path(data.path).parent, Path()]
    for entry in with_supplied(inputs, columns).macro:
        if absent := [name for name in entry.columns if name not in columns]:
            if entry.source.query:
                raise InputError(
                    f"The model's macro series came from a query, and a model file runs none. Add "
                    f"them to the data: {', '.join(absent)}."
                )
            # Today's file may be written otherwise, so the stored spelling only settles doubts.
            source = located_again(entry.source, folders).replace(date_format=None, dates=None)
            fitted = Spelling.of(entry.source)
            if isinstance(source, Join):
                types: dict[str, ColumnType] = {name: inputs.joined[name] for name in absent}
                table = read_joined(source, absent, types, notes, fitted=fitted)
            else:
                table = read_macro(source, absent, notes, fitted)
            tables.append(replace(table, source=table.source.replace(path=entry.source.path)))
    return tables


def write_scores(frames: Iterator[pl.DataFrame], out: Path) -> None:
    first = next(frames)
    with replacing(out) as scratch, scratch.open("wb") as file:
        if out.suffix.lower() == ".csv":
            as_inert_text(first).write_csv(file)
            for frame in frames:
                as_inert_text(frame).write_csv(file, include_header=False)
        else:
            from pyarrow.parquet import ParquetWriter  # Polars cannot append to a Parquet file.

            with ParquetWriter(file, first.to_arrow().schema) as writer:
                writer.write_table(first.to_arrow())
                for frame in frames:
                    writer.write_table(frame.to_arrow())


def _with_kept(
    scores: pl.DataFrame, table: pl.DataFrame, keep: Sequence[str], model: Model, notes: list[str]
) -> pl.DataFrame:
    """Add the kept columns to the scores, and rename any that is named like a score."""
    spelt = {folded(name): name for name in reversed(table.columns)}
    asked = (name if name in table.columns else spelt.get(folded(name), name) for name in keep)
    for name in dict.fromkeys(asked):
        values, label = require(table, name, "--keep"), name
        if name in (model.inputs.id, model.inputs.time):
            continue
        while folded(label) in map(folded, scores.columns):
            label = f"kept_{label}"
        note = f"The data's own '{name}' is kept as '{label}'."
        if label != name and note not in notes:
            notes.append(note)
        scores = scores.hstack([values.alias(label)])
    return scores


def check_out(out: Path, source: Source) -> None:
    if out.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"--out {out.name}: choose a name that ends in .csv or .parquet.")
    if out.resolve().is_relative_to(Path(source.path).resolve()):
        raise InputError("--out would overwrite or join the data. Choose another name.")


def score_file(
    model: Model,
    source: Source,
    out: Path,
    data_dir: Path | None = None,
    points: bool = False,
    reasons: int = 0,
    keep: Sequence[str] = (),
    current: Model | None = None,
) -> Scoring:
    """Score a file into `out`. The PDs of `current`, the model at its outlook, are `current_pd`."""
    check_out(out, source)
    inputs, total = model.inputs, expected_rows(source) if has_terminal() else None
    scope = model.population, model.scope, inputs, model.predictor

    def frames(done: Scoring, filtered: Sequence[str]) -> Generator[pl.DataFrame]:
        unmatched, drawn = Unmatched(inputs, model.predictor), ScoredRows(model)
        outside, macro = OutOfScope(*scope), None
        for table in tables_to_score(model, source, done.notes, keep, filtered):
            if macro is None:
                macro = macro_to_score(inputs, table.columns, source, data_dir, done.notes)
                absent = [n for n in (inputs.id, inputs.time) if n and n not in table.columns]
                done.notes += [f"The data has no column '{name}' to copy." for name in absent]
            with about(source.path, table.get_column(LINE, default=None)):
                sample = sample_to_score(table, inputs, macro)
                scores = model.scores(table, sample)
                if current:
                    scores = scores.with_columns(current_pd=current.scores(table, sample)["pd"])
                added = points_of(model, sample) if points else []
                added += reasons_of(model, sample, reasons) if reasons else []
                added = only_rated(pl.DataFrame(added), sample.rows) if added else []
                written = _with_kept(scores.hstack(added), table, keep, model, done.notes)
            unrated = int(sample.rows[UNRATED].sum()) if UNRATED in sample.rows.columns else 0
            done.rows += scores["pd"].count()
            done.unscored += scores["pd"].null_count() - unrated
            done.total_pd += float(scores["pd"].sum())
            done.replaced.update(model.replaced(sample))
            unmatched.add(table, sample)
            outside.add(table, sample)
            drawn.add(sample.rows)
            yield written
        done.notes[:] = drawn.notes() + done.notes + unmatched.notes() + outside.notes()

    def write(filtered: Sequence[str]) -> Scoring:
        with closing(with_bar(frames(done := Scoring(), filtered), total, "scoring", len)) as shown:
            write_scores(shown, out)
        return done

    if filtered := OutOfScope(*scope).columns:
        # A bad value in a column that no PD depends on must not stop the scoring.
        with suppress(InputError):
            return write(filtered)
    return write(())
