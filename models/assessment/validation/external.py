"""Turn a table of PDs and outcomes from any system into a book for the validation suite."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from ....conf.calibration import Scale
from ....conf.data import Frequency
from ....conf.errors import InputError, RowError
from ....conf.outcome import Definition
from ...data.arrears import NO_LATER_RECORD
from ...data.columns import (
    EXCLUDED,
    ID,
    KNOWN,
    OBLIGOR,
    PERIOD,
    PREFIX,
    TIME,
    WEIGHT,
    Y,
    exclude,
    group_columns,
    numbers,
)
from ...data.expressions import quoted
from ...data.features.inputs import Inputs
from ...data.outcomes.labelling import OUTCOME_MISSING
from ...data.outcomes.states import answers, columns_of
from ...data.periods.calendar import add_months, guess_frequency, parse_period, to_dates
from ...data.records.ending import OPEN_WINDOW, Records, find_records
from ...data.roles.keys import KeyedTable
from ...data.sample import index_rows
from ...model.reference import Reference
from ...model.scale import fit_scale
from ...model.stance import BY_PHILOSOPHY
from ...statistics.discrimination import Ranking
from ...statistics.stability import Distribution
from ...values.spellings import spelt_alike
from ...values.storage import as_floats, as_text
from ...values.types import as_type, require
from .book import GRADE, PD, SCORE, Book, arrays
from .counts import by_outcome, totals
from .layout import Layout
from .outcome_forms import labelled, stated_outcome
from .overrides import FINAL

_NAME, _FINAL_NAME = "__grade_name", "__final_grade_name"
_UNKNOWN_OUTCOME = (OPEN_WINDOW, OUTCOME_MISSING, NO_LATER_RECORD)
_MOST_GRADES = 50
_MERGES_NAMED = 5


def _within(values: pl.Series, most: float, remedy: str) -> pl.Series:
    numeric = as_type(values, "number")
    if len(wrong := ((numeric < 0) | (numeric > most)).arg_true()):
        held = f"Column '{values.name}' holds {numeric[wrong[0]]:g} in"
        raise RowError(held, wrong[0], f". {remedy}")
    return numeric


def _frequency(table: pl.DataFrame, layout: Layout) -> Frequency:
    if not layout.time:
        return "year"
    dates, written = to_dates(table[layout.time], layout.frequency or "year")
    if not dates.count():
        raise InputError(f"--time: the column '{layout.time}' is empty.")
    obligors = table[layout.id].rank("dense").cast(pl.Int64) if layout.id else None
    return layout.frequency or written or guess_frequency(dates, obligors)


@dataclass(frozen=True, eq=False)
class Rated:
    rows: pl.DataFrame
    frequency: Frequency
    left_out: dict[str, int]
    records: Records | None
    every_row: pl.DataFrame
    """All rows, including those that are left out, with their reasons."""
    definition: Definition
    marks: pl.DataFrame | None
    """Each row's OBLIGOR and TIME, and as Y its flag or final status as the file has it."""
    notes: list[str]
    """What was assumed of the outcome."""


def _closed(
    rows: pl.DataFrame, layout: Layout, frequency: Frequency
) -> tuple[pl.DataFrame, Records | None]:
    """Return the rows without the outcomes of open windows, and where the records end."""
    if not layout.time:
        if layout.observed_until:
            raise InputError("--observed-until needs the rows' dates: name them with --time.")
        return rows, None
    written, months = layout.observed_until, layout.horizon_months
    stated = parse_period(written, "--observed-until", frequency).last if written else None
    rows = rows.with_columns(add_months(pl.col(TIME), months).alias(KNOWN))
    records = find_records(rows, "flag", months, frequency, stated)
    return records.close(rows) if records else rows, records


def _counts(table: pl.DataFrame, *names: str) -> list[pl.Series]:
    """Return the columns of obligors and of defaults, as WEIGHT and Y."""
    obligors, defaults = (
        _within(table[name], 1e15, "A count is finite and not negative.") for name in names
    )
    if len(wrong := (defaults > obligors).arg_true()):
        raise InputError(
            f"Row {wrong[0] + 1} has {defaults[wrong[0]]:g} defaults among "
            f"{obligors[wrong[0]]:g} obligors. --obligors counts all who were rated at the "
            "start, those who then defaulted included."
        )
    if ((defaults > 0) & (defaults < 1)).any() and not (defaults > 1).any():
        raise InputError(f"--defaults: '{defaults.name}' holds rates. Give the counts.")
    return [obligors.alias(WEIGHT), defaults.alias(Y)]


def weights_of(table: pl.DataFrame, name: str | None) -> pl.Series:
    if not name:
        return pl.Series(np.ones(table.height))
    return _within(require(table, name, "--weight"), 1e300, "A weight is finite and not negative.")


def _marks(table: pl.DataFrame, written: str) -> pl.Series:
    """Return 1 where a column of flags is set or a condition holds, and 0 where not."""
    if written in table.columns and columns_of(written) != [written]:
        written = quoted(written)
    return answers(table, written, "--outcome").cast(pl.Float64)


def _require_columns(table: pl.DataFrame, layout: Layout) -> None:
    named = {"pd": layout.pd, "grade": layout.grade, "id": layout.id, "time": layout.time}
    named["final-grade"] = layout.final_grade
    for key, name in (named | layout.outcome_columns).items():
        is_condition = key == "outcome" and name not in table.columns
        for column in layout.outcome_reads if is_condition else filter(None, [name]):
            require(table, column, f"--{key}")
    for name in layout.inputs:
        if require(table, name, "--input").dtype.is_temporal() or name.startswith(PREFIX):
            raise InputError(f"--input: '{name}' is a date or has a reserved name. Leave it out.")


def _indexed(table: pl.DataFrame, layout: Layout, keys: Inputs) -> pl.DataFrame:
    """Return every row with its keys, PD and grades."""
    whole = 100 if layout.percent else 1
    hint = "" if layout.percent else " If PDs are in percent, add --percent."
    pd = _within(table[layout.pd], whole, f"A PD lies between 0 and {whole}.{hint}") / whole
    return index_rows(table, keys).with_columns(
        pd.alias(PD),
        *group_columns(table, layout.by, "--by"),
        pl.lit(None, pl.String).alias(EXCLUDED),
        *(as_floats(table[name]) for name in layout.inputs if table[name].dtype.is_numeric()),
        *([as_text(table[layout.grade]).alias(_NAME)] if layout.grade else []),
        *([as_text(table[layout.final_grade]).alias(_FINAL_NAME)] if layout.final_grade else []),
    )


def _without_blanks(rows: pl.DataFrame, names: dict[str, str]) -> pl.DataFrame:
    for column in (column for column in names if column in rows.columns):
        rows = exclude(rows, pl.col(column).is_null(), f"{names[column]} missing")
    return rows


def rated_rows(table: pl.DataFrame, layout: Layout) -> Rated:
    """Return a table's rows with their PDs and outcomes, and an account of those left out."""
    _require_columns(table, layout)
    frequency = _frequency(table, layout)
    keyed = KeyedTable(table, layout.id, layout.time, frequency=frequency)
    stated, notes = stated_outcome(keyed, layout.outcome)
    definition = stated.definition if stated else "flag"
    written = getattr(stated, definition) if stated else layout.outcome
    keys = Inputs(id=layout.id, time=layout.time, frequency=frequency, columns={}, features={})
    keys = keys.model_copy(update={"days_past_due": stated and stated.days_past_due})
    rows, marks, records = _indexed(table, layout, keys), None, None
    if layout.obligors and layout.defaults:
        rows = rows.with_columns(_counts(table, layout.obligors, layout.defaults))
        rows = exclude(
            rows, totals(rows, bool(layout.time), layout.grade), "a total of other lines"
        )
        rows = _without_blanks(rows, {WEIGHT: "number of obligors"})
    else:
        rows = rows.with_columns(weights_of(table, layout.weight).alias(WEIGHT))
        rows = exclude(rows, pl.col(WEIGHT).fill_null(0) == 0, "weight missing or zero")
        if definition in ("flag", "final_period_of"):
            rows = rows.with_columns(_marks(table, written).alias(Y))
            marks = rows.select(OBLIGOR, Y, *[TIME] * bool(layout.time))
    rows = _without_blanks(rows, {ID: "id", TIME: "time"})
    if stated and not stated.flag:
        if layout.observed_until:  # It is refused here, under its flag's name.
            parse_period(layout.observed_until, "--observed-until", frequency)
        settings = {
            "horizon_months": layout.horizon_months,
            "observed_until": layout.observed_until,
        }
        read = [name for name in (PD, _NAME, _FINAL_NAME) if name in rows.columns]
        rows, records = labelled(rows, stated.replace(**settings), keys, read)
        # These reasons only say that the outcome is unknown, and must not hide a missing PD.
        reason = pl.col(EXCLUDED)
        rows = rows.with_columns(pl.when(~reason.is_in(_UNKNOWN_OUTCOME)).then(reason))
    rows = _without_blanks(rows, {PD: "PD", _NAME: "grade"})
    rows = exclude(rows, pl.col(PD) == 1, "PD of 100%, so already in default")
    if layout.obligors:
        rows = by_outcome(rows)
    if definition == "flag":
        rows, records = _closed(rows, layout, frequency)
    elif records:
        rows = records.close(rows)
    if definition == "days_past_due":
        rows = exclude(rows, pl.col(Y).is_null(), NO_LATER_RECORD)
    # A row without an outcome yet still counts for stability and migration.
    is_rated = pl.col(EXCLUDED).is_null() | pl.col(EXCLUDED).is_in(_UNKNOWN_OUTCOME)
    left_out = dict(rows.filter(~is_rated)[EXCLUDED].value_counts().sort(EXCLUDED).rows())
    if (rated := rows.filter(is_rated)).is_empty():
        reasons = ", ".join(f"{count:,} with {why}" for why, count in left_out.items())
        raise InputError(f"No row is left to validate: {reasons}.")
    return Rated(rated, frequency, left_out, records, rows, definition, marks, notes)


def repeated_rows(book: Book) -> int:
    if ID not in book.rows.columns:
        return 0
    keys = [OBLIGOR, PERIOD] if book.has_time else [OBLIGOR]
    return book.rows.height - book.rows.select(keys).n_unique()


def _grade_names(files: list[Rated], layout: Layout) -> list[str]:
    both = pl.concat(file.rows.select(_NAME, PD, WEIGHT) for file in files)
    mean_pd = (pl.col(PD) * pl.col(WEIGHT)).sum() / pl.sum(WEIGHT)
    by_pd = both.group_by(_NAME).agg(mean_pd).sort(PD, _NAME)[_NAME].to_list()
    if len(by_pd) > _MOST_GRADES:
        raise InputError(
            f"--grade: '{layout.grade}' has {len(by_pd):,} values, and a scale has up to "
            f"{_MOST_GRADES} grades. Name another column, or none to derive grades from the PDs."
        )
    if layout.grades and (unknown := [name for name in by_pd if name not in layout.grades]):
        raise InputError(f"--grades lacks '{unknown[0]}', which stands in '{layout.grade}'.")
    return list(dict.fromkeys(layout.grades)) or by_pd


def in_one_spelling(files: list[Rated], layout: Layout) -> tuple[list[Rated], list[str]]:
    """Spell each grade and category one way in all files, and say what that merged."""
    frames, notes = [file.rows for file in files], []
    for name in ((_NAME,) if layout.grade else ()) + layout.inputs:
        if frames[0][name].dtype != pl.String:
            continue
        written = [rows[name] for rows in frames]
        alike = spelt_alike(written, layout.grades if name == _NAME else ())
        frames = [rows.with_columns(text) for rows, text in zip(frames, alike, strict=True)]
        pairs = pl.DataFrame({"old": pl.concat(written), "new": pl.concat(alike)}).unique()
        if changed := pairs.filter(pl.col("old") != pl.col("new")).sort("old").rows():
            some = ", ".join(f"'{old}' as '{new}'" for old, new in changed[:_MERGES_NAMED])
            more = ", and others" if len(changed) > _MERGES_NAMED else ""
            notes.append(f"'{layout.grade if name == _NAME else name}' is read with {some}{more}.")
    return [replace(f, rows=rows) for f, rows in zip(files, frames, strict=True)], notes


def books(files: list[Rated], layout: Layout) -> list[Book]:
    """Put each file's book on one scale: the given grades by mean PD, or one fitted to the last."""
    if layout.grade:
        names = _grade_names(files, layout)
        position = pl.col(_NAME).replace_strict(names, list(range(len(names))))
        ranked = [f.rows.with_columns(position.alias(GRADE)) for f in files]
    else:
        _, pd, weight = arrays(files[-1].rows)
        scale = fit_scale(np.clip(pd, 1e-6, 1 - 1e-6), weight, Scale())
        names = scale.grades
        ranked = [
            f.rows.with_columns(pl.Series(GRADE, scale.position(numbers(f.rows, PD))))
            for f in files
        ]
    score = pl.col(GRADE if layout.grade else PD).cast(pl.Float64).alias(SCORE)
    level = BY_PHILOSOPHY.get(layout.philosophy)
    stated = (level, "" if level else "--philosophy", bool(layout.obligors))
    return [
        Book(rows.with_columns(score), names, layout.horizon_months, file.frequency, *stated)
        for rows, file in zip(ranked, files, strict=True)
    ]


def with_final_grades(book: Book, layout: Layout) -> tuple[Book, list[str]]:
    """Return the book with its final grades on its scale, and sentences on what was assumed."""
    (final,) = spelt_alike([book.rows[_FINAL_NAME]], book.grades)
    if not final.count():
        raise InputError(f"--final-grade: the column '{layout.final_grade}' is empty.")
    if unknown := sorted(set(final.drop_nulls().unique()) - set(book.grades)):
        remedy = "Add it to --grades" if layout.grades else "List the whole scale with --grades"
        raise InputError(
            f"--final-grade: '{unknown[0]}' in '{layout.final_grade}' is none of the grades "
            f"{', '.join(book.grades)}. {remedy}, best first."
        )
    notes = []
    if empty := final.null_count():
        notes.append(f"Rows without a final grade are taken as not overridden: {empty:,}.")
    if not layout.grades:
        notes.append(
            f"Notches are counted on the file's grades in the order of their mean PDs: "
            f"{', '.join(book.grades)}. --grades overrules that."
        )
    named = final.fill_null(book.rows[_NAME])
    position = named.replace_strict(book.grades, list(range(len(book.grades))))
    return replace(book, rows=book.rows.with_columns(position.alias(FINAL))), notes


def population_reference(book: Book, rows: pl.DataFrame, inputs: tuple[str, ...]) -> Reference:
    """Return some of a book's rows as the reference against which stability is measured."""
    weight = numbers(rows, WEIGHT)
    return Reference(
        grades=np.bincount(rows[GRADE], weight, len(book.grades)).tolist(),
        score=Distribution.of(rows[SCORE], weight),
        inputs={name: Distribution.of(rows[name], weight) for name in inputs},
    )


def development_auc(book: Book) -> float | None:
    if book.matured.is_empty():
        return None
    ranking = Ranking.of(*arrays(book.matured, SCORE))
    return ranking.auc if ranking.has_both_classes else None
