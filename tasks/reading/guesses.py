"""What was inferred about a study's files, each with the key that overrules it."""

import polars as pl

from ...conf.data import Frequency
from ...conf.source import how_to_set
from ...conf.study import Study
from ...models.data.building.population import population_columns
from ...models.data.expressions import quoted
from ...models.data.features.inputs import Inputs
from ...models.data.outcomes.placeholders import placeholder_dates
from ...models.data.outcomes.states import columns_of
from ...models.data.periods.calendar import to_dates
from ...models.values.agency_scales import WITHDRAWN_MARKS
from ...models.values.storage import as_text
from .table import Reading


def frequency_guess(periods: pl.Series, frequency: Frequency) -> list[str]:
    """Say which frequency was assumed for dates, since lags and horizons count in it."""
    if to_dates(periods.drop_nulls().head(1), frequency)[1]:
        return []
    return [
        f"The dates in '{periods.name}' are taken to be a {frequency} apart. The key `frequency` "
        "overrules that."
    ]


def _withdrawals_guess(table: pl.DataFrame, study: Study) -> list[str]:
    """Warn of an agency's mark of a withdrawal, which counts as a safe grade unless it is named."""
    outcome, filtered = study.outcome, population_columns(study.population)
    states = columns_of(None if outcome.withdrawn else outcome.in_default)
    for name in (name for name in states if name in table.columns):
        grades = as_text(table[name]).drop_nulls().unique()
        marks = [v for v in grades if v.upper() in WITHDRAWN_MARKS]
        if marks and name not in filtered:
            written = name if name.isidentifier() else quoted(name)
            return [
                f"In '{name}', {min(marks)} counts as a grade. If it marks a withdrawn rating, "
                f"set outcome.withdrawn: {written} = '{min(marks)}'."
            ]
    return []


def _blank_ids_guess(table: pl.DataFrame, obligor: str | None) -> list[str]:
    """Warn if each id stands on its first row alone, as in an export of merged cells."""
    if not obligor or not table[obligor].count():
        return []
    ids = table[obligor]
    if 4 * ids.null_count() < len(ids) or ids.drop_nulls().is_duplicated().any():
        return []
    return [
        f"{ids.null_count():,} rows have no '{obligor}', and are left out. If they belong to the "
        f"one above them, {how_to_set('fill_down', obligor)}."
    ]


def _reshaped_guess(reading: Reading, study: Study) -> list[str]:
    """Say that columns became periods, and warn of a flag whose default now counts in each."""
    if (reading.rows.diff() > 0).all() or not reading.rows.is_duplicated().any():
        return []
    said = f"Columns with a period in their names are read as rows, dated in '{study.data.time}'."
    flags = [name for name in columns_of(study.outcome.flag) if name in reading.table.columns]
    by_line = reading.rows.alias("__line").to_frame().hstack([reading.table[n] for n in flags])
    if flags and by_line.n_unique() == reading.rows.n_unique():
        said += (
            f" '{flags[0]}' is the same in all of an obligor's periods, and counts in each. If it "
            "marks those that ever fail, use outcome.final_period_of."
        )
    return [said]


def placeholder_guesses(file: pl.DataFrame, table: pl.DataFrame, study: Study) -> list[str]:
    """Name the outcome's dates in a file that are read as no date. `table` is the portfolio."""
    time, frequency = study.data.time, study.data.frequency or "year"
    return [
        f"In '{name}', {day} is taken to stand for no date. If it is real, write another day."
        for name in study.outcome.date_columns
        if name in file.columns and time
        for day in placeholder_dates(
            *(to_dates(v, frequency)[0] for v in (file[name], table[time].unique()))
        )
    ]


def portfolio_guesses(reading: Reading, study: Study, inputs: Inputs) -> list[str]:
    """Return the guesses about the portfolio file's shape, beyond how its periods are spelt."""
    table, data = reading.table, study.data
    guesses = reading.guesses + _reshaped_guess(reading, study)
    guesses += _withdrawals_guess(table, study) + _blank_ids_guess(table, data.id)
    guesses += placeholder_guesses(table, table, study)
    if inputs.carry_forward:
        guesses.append(
            f"The {table.height:,} rows are read as dated actions, and each obligor's latest is "
            f"carried to the end of every {inputs.frequency}. The keys `carry_forward` and "
            "`frequency` overrule that."
        )
    elif data.time and not data.frequency:
        guesses += frequency_guess(table[data.time], inputs.frequency)
    return guesses
