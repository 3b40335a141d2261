"""Turn a table of PDs and outcomes from any system into a book for the validation suite."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from ....conf.calibration import Scale
from ....conf.data import Frequency
from ....conf.errors import InputError, RowError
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
    numbers,
)
from ...data.expressions import quoted
from ...data.features.inputs import Inputs
from ...data.outcomes.states import answers, columns_of
from ...data.periods.calendar import add_months, guess_frequency, parse_period, to_dates
from ...data.records.ending import OPEN_WINDOW, Records, find_records
from ...data.sample import index_rows
from ...model.reference import Reference
from ...model.scale import fit_scale
from ...model.stance import BY_PHILOSOPHY
from ...statistics.discrimination import Ranking
from ...statistics.stability import Distribution
from ...values.spellings import spelt_alike
from ...values.storage import as_floats, as_text
from ...values.types import ColumnType, as_type, require
from .book import GRADE, PD, SCORE, Book, arrays
from .overrides import FINAL

_NAME, _FINAL_NAME = "__grade_name", "__final_grade_name"
_MOST_GRADES = 50
_MERGES_NAMED = 5
_TOTAL = r"(?i)^\s*((grand |sub-?)?totale?s?|sum|summe|gesamt|all( grades)?|overall|portfolio)\W*$"


@dataclass(frozen=True)
class Layout:
    """Which column holds what. Each field is set by the option of its name."""

    pd: str
    outcome: str
    grade: str | None = None
    id: str | None = None
    time: str | None = None
    weight: str | None = None
    inputs: tuple[str, ...] = ()
    grades: tuple[str, ...] = ()
    percent: bool = False
    horizon_months: int = 12
    observed_until: str | None = None
    frequency: Frequency | None = None
    """Set by `--read frequency=...`."""
    obligors: str | None = None
    defaults: str | None = None
    """With `obligors`, the counts that stand in for `outcome` and `weight`."""
    philosophy: str | None = None
    final_grade: str | None = None

    def __post_init__(self) -> None:
        if self.grades and not self.grade:
            raise InputError("--grades orders the values of a column: name it with --grade.")
        if self.final_grade and self.grade in (None, self.final_grade):
            raise InputError(
                "--final-grade is set against the grades before overrides: name their column, "
                "which is another, with --grade."
            )
        if self.pd == self.outcome:
            raise InputError(f"--pd and --outcome both name '{self.pd}'. They are two columns.")
        if bool(self.obligors) != bool(self.defaults):
            raise InputError("A table of counts needs both --obligors and --defaults.")
        if self.obligors and (self.id or self.weight or self.outcome != "default"):
            raise InputError(
                "--obligors and --defaults read counts, and --id, --weight and --outcome read a "
                "row for each obligor. Give one kind."
            )
        if self.obligors and len({self.pd, self.obligors, self.defaults}) < 3:
            raise InputError("--pd, --obligors and --defaults name three different columns.")
        if self.philosophy not in (None, *BY_PHILOSOPHY):
            raise InputError(f"--philosophy is pit or ttc; found '{self.philosophy}'.")
        if not 1 <= self.horizon_months <= 600:
            raise InputError(f"--horizon-months runs from 1 to 600; found {self.horizon_months}.")

    @property
    def outcome_columns(self) -> dict[str, str | None]:
        """By the option that names each."""
        if self.obligors:
            return {"obligors": self.obligors, "defaults": self.defaults}
        return {"outcome": self.outcome, "weight": self.weight}

    @property
    def types(self) -> dict[str, ColumnType]:
        roles: list[tuple[str | None, ColumnType]] = [
            (self.id, "text"),
            (self.grade, "text"),
            (self.final_grade, "text"),
            (self.weight, "number"),
            (self.obligors, "number"),
            (self.defaults, "number"),
            (self.pd, "number"),
        ]
        return {name: kind for name, kind in roles if name}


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
    records: Records | None = None


def _closed(
    rows: pl.DataFrame, layout: Layout, frequency: Frequency
) -> tuple[pl.DataFrame, Records | None]:
    """The rows without the outcomes of open windows, and where the records end."""
    if not layout.time:
        if layout.observed_until:
            raise InputError("--observed-until needs the rows' dates: name them with --time.")
        return rows, None
    written, months = layout.observed_until, layout.horizon_months
    stated = parse_period(written, "--observed-until", frequency).last if written else None
    rows = rows.with_columns(add_months(pl.col(TIME), months).alias(KNOWN))
    records = find_records(rows, "flag", months, frequency, stated)
    return records.close(rows) if records else rows, records


def _outcome_and_weight(table: pl.DataFrame, layout: Layout) -> tuple[pl.Series, pl.Series]:
    """Of counts, the defaults and the obligors."""
    if layout.obligors and layout.defaults:
        obligors, defaults = (
            _within(table[name], 1e15, "A count is finite and not negative.")
            for name in (layout.obligors, layout.defaults)
        )
        if len(wrong := (defaults > obligors).arg_true()):
            raise InputError(
                f"Row {wrong[0] + 1} has {defaults[wrong[0]]:g} defaults among "
                f"{obligors[wrong[0]]:g} obligors. --obligors counts all who were rated at the "
                "start, those who then defaulted included."
            )
        if ((defaults > 0) & (defaults < 1)).any() and not (defaults > 1).any():
            raise InputError(f"--defaults: '{layout.defaults}' holds rates. Give the counts.")
        return defaults, obligors
    weight = pl.Series(np.ones(table.height))
    if layout.weight:
        weight = _within(table[layout.weight], 1e300, "A weight is finite and not negative.")
    outcome = layout.outcome
    if outcome in table.columns and columns_of(outcome) != [outcome]:
        outcome = quoted(outcome)
    return answers(table, outcome, "--outcome").cast(pl.Float64), weight


def _is_total(layout: Layout) -> pl.Expr:
    """By its grade's name or, without grades, as a period's last line that adds up the others."""
    if layout.grade:
        return pl.col(_NAME).str.contains(_TOTAL)
    adds_up = (2 * pl.col(WEIGHT) == pl.sum(WEIGHT)) & (2 * pl.col(Y) == pl.sum(Y))
    total = adds_up & (pl.col(Y) > 0) & (pl.len() > 2) & (pl.int_range(pl.len()) == pl.len() - 1)
    return total.over(PERIOD) if layout.time else total


def _by_outcome(counts: pl.DataFrame) -> pl.DataFrame:
    """Each line of counts as a weighted row of its defaults and one of its other obligors."""
    usable = pl.col(EXCLUDED).is_null()
    split, defaults = usable & pl.col(Y).is_not_null(), pl.col(Y)
    known = counts.filter(split)
    rows = [
        known.with_columns(defaults.alias(WEIGHT), pl.lit(1.0).alias(Y)),
        known.with_columns(pl.col(WEIGHT) - defaults, pl.lit(0.0).alias(Y)),
        counts.filter(~split).with_columns(pl.lit(None, pl.Float64).alias(Y)),
    ]
    filled = pl.concat(rows, how="vertical_relaxed").filter(~usable | (pl.col(WEIGHT) > 0))
    if filled.is_empty():
        raise InputError("No row is left to validate: every count of obligors is zero.")
    return filled


def rated_rows(table: pl.DataFrame, layout: Layout) -> Rated:
    named = {"pd": layout.pd, "grade": layout.grade, "id": layout.id, "time": layout.time}
    named["final-grade"] = layout.final_grade
    for key, name in (named | layout.outcome_columns).items():
        is_condition = key == "outcome" and name not in table.columns
        for column in columns_of(name) if is_condition else filter(None, [name]):
            require(table, column, f"--{key}")
    for name in layout.inputs:
        if require(table, name, "--input").dtype.is_temporal() or name.startswith(PREFIX):
            raise InputError(f"--input: '{name}' is a date or has a reserved name. Leave it out.")
    whole = 100 if layout.percent else 1
    hint = "" if layout.percent else " If PDs are in percent, add --percent."
    pd = _within(table[layout.pd], whole, f"A PD lies between 0 and {whole}.{hint}") / whole
    outcome, weight = _outcome_and_weight(table, layout)
    frequency = _frequency(table, layout)
    keys = Inputs(id=layout.id, time=layout.time, frequency=frequency, columns={}, features={})
    rows = index_rows(table, keys).with_columns(
        pd.alias(PD),
        weight.alias(WEIGHT),
        outcome.alias(Y),
        pl.lit(None, pl.String).alias(EXCLUDED),
        *(as_floats(table[name]) for name in layout.inputs if table[name].dtype.is_numeric()),
        *([as_text(table[layout.grade]).alias(_NAME)] if layout.grade else []),
        *([as_text(table[layout.final_grade]).alias(_FINAL_NAME)] if layout.final_grade else []),
    )
    for column, what in ((PD, "PD"), (_NAME, "grade"), (ID, "id"), (TIME, "time")):
        if column in rows.columns:
            rows = exclude(rows, pl.col(column).is_null(), f"{what} missing")
    if layout.obligors:
        rows = exclude(rows, pl.col(WEIGHT).is_null(), "number of obligors missing")
        rows = exclude(rows, _is_total(layout), "a total of other lines")
    else:
        rows = exclude(rows, pl.col(WEIGHT).fill_null(0) == 0, "weight missing or zero")
    rows = exclude(rows, pl.col(PD) == 1, "PD of 100%, so already in default")
    if layout.obligors:
        rows = _by_outcome(rows)
    rows, records = _closed(rows, layout, frequency)
    # A row without an outcome yet still counts for stability and migration.
    rated = pl.col(EXCLUDED).is_null() | (pl.col(EXCLUDED) == OPEN_WINDOW)
    left_out = dict(rows.filter(~rated)[EXCLUDED].value_counts().sort(EXCLUDED).rows())
    rows = rows.filter(rated)
    if rows.is_empty():
        reasons = ", ".join(f"{count:,} with {why}" for why, count in left_out.items())
        raise InputError(f"No row is left to validate: {reasons}.")
    return Rated(rows, frequency, left_out, records)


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
    """The files with each grade and category spelt one way, and sentences on what that merged."""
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
    """All on one scale: the given grades by mean PD, or grades derived from the last file."""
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
    """The book with its final grades placed on its scale, and sentences on what was assumed."""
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
    """Some of a book's rows as what stability is measured against."""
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
