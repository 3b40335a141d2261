"""The sample of a default-rate study: one row for each period."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import polars as pl

from ....conf.data import Frequency
from ....conf.errors import InputError, suggest
from ....conf.macro_models import MacroSpecification, Term
from ....conf.outcome import Outcome
from ....conf.study import Study
from ...exhibits import Exhibit, Notice, Table
from ...stored import Floats, Integers
from ...values.types import as_type, refuse_where
from ..columns import EXCLUDED, KNOWN, ONE_PORTFOLIO, PERIOD, ROW, TIME, WEIGHT, Y, exclude
from ..expressions import quoted
from ..features.inputs import Inputs
from ..features.series import own_series
from ..joined.macro import MacroTable
from ..outcomes.labelling import OUTCOME_MISSING, stated_end
from ..periods.calendar import MONTHS, add_months, parse_period, period_end, period_label
from ..records.ending import MISDATED, OPEN_WINDOW, Records, find_records
from ..sample import Sample, add_inputs, features_only
from .macro_calendar import Calendar, periods_of

PERFORMING = "__performing"
"""The number of performing obligors behind a rate, where it is known."""
OWN_RATE = "observed_rate"
"""The feature that own lags read: a period's rate as a share. No row reads its own."""


def periods_back(study: Study, horizon: int, frequency: Frequency) -> int:
    """Return how many periods before a row the latest rate that it may read is dated.

    That rate's window has closed by the row's date. With a horizon of zero it is the one before.
    """
    return max(-(-(horizon + study.outcome.gap_months) // MONTHS[frequency]), 1)


def values_at(
    wanted: Integers, periods: Integers, values: Floats, otherwise: Floats | float = np.nan
) -> Floats:
    """Look up the `wanted` periods among rising `periods`. An absent one gets `otherwise`."""
    place = np.minimum(np.searchsorted(periods, wanted), len(periods) - 1)
    return np.where(periods[place] == wanted, values[place], otherwise)


def rates_at(sample: Sample, periods: Integers) -> Floats:
    """Return the observed rates of an array of periods, with NaN where the sample has none."""
    rows, name = sample.rows, OWN_RATE
    if OWN_RATE not in rows.columns or OWN_RATE in sample.candidates:
        rows, name = sample.eligible, Y
    known = rows.select(PERIOD, pl.col(name).fill_nan(None)).drop_nulls().sort(PERIOD)
    if known.is_empty():
        return np.full(periods.shape, np.nan)
    dated, rates = known[PERIOD].to_numpy(), known[name].to_numpy()
    if len(wrong := np.flatnonzero((rates < 0) | (rates > 1))):
        raise InputError(
            f"The default rate of {sample.label(int(dated[wrong[0]]))} is read as "
            f"{rates[wrong[0]]:.1%}. Give the rates in the unit that the model was fitted on."
        )
    return values_at(periods, dated, rates)


def add_rates(
    rows: pl.DataFrame, outcome: Outcome, frequency: Frequency
) -> tuple[pl.DataFrame, Records | None]:
    """Add Y and KNOWN from a column of rates, or from counts."""
    if outcome.rate:
        given = as_type(rows[outcome.rate], "number")
        whole = 100 if outcome.unit == "percent" else 1
        hint = " If it is in percent, set outcome.unit: percent." if whole == 1 else ""
        wrong = (given < 0) | (given > whole)
        refuse_where(wrong, given, "outcome.rate", f"A rate lies between 0 and {whole}.{hint}")
        rows = rows.with_columns((given / whole).alias(Y))
    else:
        defaults = as_type(rows[outcome.defaults or ""], "number")
        performing = as_type(rows[outcome.performing or ""], "number")
        wrong = (performing < 0) | performing.is_infinite()
        refuse_where(wrong, performing, "outcome.performing", "A count is finite and not negative.")
        wrong = (defaults < 0) | (defaults > performing)
        remedy = "It must lie between 0 and the performing count."
        refuse_where(wrong, defaults, "outcome.defaults", remedy)
        rate = (defaults / performing).fill_nan(None)
        rows = rows.with_columns(rate.alias(Y), performing.alias(PERFORMING))
    rows = rows.with_columns(add_months(pl.col(TIME), outcome.horizon_months).alias(KNOWN))
    counted = rows if outcome.rate else rows.with_columns(pl.col(PERFORMING).alias(WEIGHT))
    stated = stated_end(outcome, frequency)
    records = find_records(counted, outcome.definition, outcome.horizon_months, frequency, stated)
    rows = records.close(rows) if records else rows
    return exclude(rows, pl.col(Y).is_null(), OUTCOME_MISSING), records


def _aggregated(rows: pl.DataFrame, inputs: Inputs, horizon: int) -> tuple[pl.DataFrame, Table]:
    """Return each period's share of usable obligor rows that default within the horizon."""
    if inputs.columns:
        raise InputError(
            f"A feature reads '{next(iter(inputs.columns))}' from the obligor file. With "
            "outcome.aggregate, features may read only macro files."
        )
    used = pl.col(EXCLUDED).is_null()
    periods = rows.drop_nulls(PERIOD).filter(pl.col(EXCLUDED).ne_missing(MISDATED)).group_by(PERIOD)
    series = periods.agg(
        (pl.col(Y) * pl.col(WEIGHT)).filter(used).sum().alias(Y),
        pl.col(WEIGHT).filter(used).sum().alias(PERFORMING),
        # A period whose windows have closed for early rows only would be a biased sample.
        (pl.col(EXCLUDED) == OPEN_WINDOW).any().alias("open"),
    ).sort(PERIOD)
    end = period_end(pl.col(PERIOD), inputs.frequency)
    series = series.with_row_index(ROW).with_columns(
        pl.when(~pl.col("open")).then((pl.col(Y) / pl.col(PERFORMING)).fill_nan(None)),
        end.alias(TIME),
        add_months(end, horizon).alias(KNOWN),
        *ONE_PORTFOLIO,
        pl.lit(1.0).alias(WEIGHT),
        pl.when("open").then(pl.lit(OPEN_WINDOW)).alias(EXCLUDED),
    )
    counts = rows[EXCLUDED].fill_null("used").value_counts().sort(EXCLUDED)
    note = f"They are aggregated to {series.height:,} periods, which the tables below count."
    table = Table("Obligor rows", counts.rename({EXCLUDED: "Use", "count": "Rows"}), note)
    return exclude(series, pl.col(Y).is_null(), "no performing obligor"), table


def window_dates(study: Study) -> dict[str, tuple[date, date]]:
    """Return the first and last day of each named test window."""
    windows = {}
    for name, written in study.split.windows.items():
        first, last = (
            parse_period(period, f"split.windows.{name}", study.data.frequency)
            for period in written
        )
        if first.first > last.last:
            raise InputError(f"split.windows.{name}: {written[0]} comes after {written[1]}.")
        windows[name] = (first.first, last.last)
    return windows


def features_of(spec: MacroSpecification, candidates: Sequence[str]) -> list[str]:
    """Return the features that a specification reads."""
    if spec.terms:
        return list(dict.fromkeys(term.feature for term in spec.terms))
    return list(spec.features or candidates)


def _terms_needed(study: Study, inputs: Inputs, candidates: Sequence[str]) -> list[Term]:
    """Return every term that a specification may read, so that all fit on the same periods."""
    needed: dict[Term, None] = {}
    for label, spec in study.specifications.items():
        assert isinstance(spec, MacroSpecification)
        features = features_of(spec, candidates)
        if not features:
            raise InputError("There is no macro series to model the rate on. Add a macro file.")
        for name in [*spec.signs, *spec.transforms]:
            if name not in inputs.features:
                raise InputError(
                    f"specifications.{label}: there is no feature '{name}'. "
                    + suggest(name, inputs.features)
                )
        searched = (
            Term(feature=name, transform=spec.transforms.get(name, "difference"), lag_months=lag)
            for name in features
            for lag in range(0, spec.max_lag_months + 1, MONTHS[inputs.frequency])
        )
        needed |= dict.fromkeys(spec.terms or searched)
    return list(needed)


def _blanks(macro: Sequence[MacroTable], inputs: Inputs) -> list[Exhibit]:
    """Return a notice of the blanks in macro series that take the value before them."""
    counts = {
        name: table.frame[name].forward_fill(1).count() - table.frame[name].count()
        for table in macro
        for name in table.columns
        if name in inputs.types
    }
    text = ", ".join(f"{count:,} in '{name}'" for name, count in counts.items() if count)
    return [Notice(f"Blanks that take the value before them: {text}.", "amber")] if text else []


def _with_own_rate(inputs: Inputs, outcome: Outcome) -> Inputs:
    """Add the feature by which a model finds the earlier rates in a file to score.

    Obligor rows are not aggregated there, so such a file brings the rate under the feature's name.
    """
    read, formula = [OWN_RATE], quoted(OWN_RATE)
    if outcome.rate:
        read = [outcome.rate]
        formula = quoted(outcome.rate) + (" / 100" if outcome.unit == "percent" else "")
    elif outcome.is_series:
        read = [outcome.defaults or "", outcome.performing or ""]
        formula = " / ".join(map(quoted, read))
    columns = inputs.columns | dict.fromkeys(read, "number")
    features = inputs.features | {OWN_RATE: formula}
    return inputs.model_copy(update={"columns": columns, "features": features})


def rate_sample(
    rows: pl.DataFrame,
    records: Records | None,
    study: Study,
    inputs: Inputs,
    macro: Sequence[MacroTable],
    candidates: tuple[str, ...],
    horizon: int,
) -> Sample:
    """Build the sample from rows that carry an outcome: rates, or obligors' default flags."""
    window_dates(study)  # A misspelt window is refused before anything is fitted.
    notes: list[Exhibit] = []
    if study.outcome.aggregate:
        rows, table = _aggregated(rows, inputs, horizon + study.outcome.gap_months)
        inputs, notes = inputs.model_copy(update={"id": None, "series": True}), [table]
    periods = rows.filter(pl.col(EXCLUDED).is_null())[PERIOD]
    if len(repeated := periods.filter(periods.is_duplicated())):
        raise InputError(
            f"{period_label(repeated[0], inputs.frequency)} stands more than once. A default-rate "
            "file has one row for each period; for an obligor file, set outcome.aggregate."
        )
    tables = (*macro, *own_series(rows, inputs))
    terms = _terms_needed(study, inputs, candidates)
    features = list(dict.fromkeys(term.feature for term in terms))
    calendar = Calendar.of(inputs, tables, features)
    periods = periods_of(rows)
    usable = rows.select(pl.when(pl.col(EXCLUDED).is_null()).then(pl.col(Y))).to_series()
    for name in features:
        own = [term for term in terms if term.feature == name]
        values = np.hstack([calendar.matrix(own, periods, fill) for fill in ("carry", "linear")])
        lacking = pl.lit(pl.Series(np.isnan(values.sum(axis=1))))
        rows = exclude(rows, lacking, f"'{name}' or its lags missing")
    rows, counts = add_inputs(rows, inputs, tables)
    notes += _blanks(tables, inputs)
    specs = [s for s in study.specifications.values() if isinstance(s, MacroSpecification)]
    if own_lags := max(spec.most_own_lags for spec in specs):
        if OWN_RATE in inputs.features:
            raise InputError(f"With own_lags, '{OWN_RATE}' names the rate. Rename that feature.")
        back = periods_back(study, horizon, inputs.frequency)
        wanted = periods[:, None] - back - np.arange(own_lags)
        lacking = ~np.isin(wanted, periods[usable.is_not_null().to_numpy()]).all(axis=1)
        rows = exclude(rows, pl.lit(pl.Series(np.asarray(lacking))), "an earlier rate missing")
        rows = rows.with_columns(usable.alias(OWN_RATE))
        inputs = _with_own_rate(inputs, study.outcome)
    rows = features_only(rows, inputs).sort(pl.col(EXCLUDED).is_not_null(), PERIOD, ROW)
    return Sample(rows, inputs, tables, counts, candidates, horizon, tuple(notes), records)
