"""Look several horizons ahead from each obligor's latest row in a file."""

from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from ...conf.errors import InputError
from ...conf.source import Source
from ...models.checks.extract_breaks import ScoredRows
from ...models.data.columns import ID, OBLIGOR, PERIOD, ROW, TIME
from ...models.data.outcomes.states import UNRATED
from ...models.data.sample import Sample, sample_to_score
from ...models.exhibits import Notice
from ...models.families.arrears.forecasting import calibrated_forecast
from ...models.families.arrears.panel_predictor import MOST_STEPS, PanelPredictor
from ...models.families.rate.rate_predictor import RatePredictor
from ...models.model.lifetime import Curves
from ...models.model.model import Model
from ...models.model.unmatched import Unmatched
from ...models.statistics.hazards import at_horizon
from ..storage.files import about
from .scores import check_out, macro_to_score, tables_to_score, write_scores

_OUTLOOK_KEPT = 0.5
"""Each year keeps this share of the outlook's shift, as the outlook's own cycles do on average."""
_FAR_FROM_OUTLOOK = 1.25
"""A wider ratio is twice the outlook's own error on a small book without a cycle."""


@dataclass(frozen=True, eq=False)
class Obligors:
    """Each obligor's latest row."""

    keys: pl.DataFrame
    """Id and time as the file has them; without an id, also the number of the row."""
    rows: pl.DataFrame
    sample: Sample
    notices: list[Notice]
    """What the user should know of how the file was read."""
    drawn: ScoredRows

    @property
    def in_book(self) -> np.ndarray:
        """Return which obligors have a row in the file's last year, or no date."""
        recent = pl.col(TIME) > pl.max(TIME).dt.offset_by("-1y") if self.sample.has_time else True
        return self.rows.with_columns(recent=recent)["recent"].fill_null(True).to_numpy()


def _latest(rows: pl.DataFrame, model: Model) -> pl.DataFrame:
    """Return each obligor's latest rows, or one of them for a panel model, as they share a PD."""
    if isinstance(model.predictor, PanelPredictor):
        placed = rows.drop_nulls([OBLIGOR, PERIOD])
        if placed.is_empty():
            raise InputError(f"No row has both '{model.inputs.id}' and '{model.inputs.time}'.")
        latest = placed.filter(pl.col(PERIOD) == pl.max(PERIOD).over(OBLIGOR))
        return latest.unique(OBLIGOR, keep="first", maintain_order=True)
    if TIME not in rows.columns:
        return rows
    return rows.filter(
        pl.col(OBLIGOR).is_null() | pl.col(TIME).eq_missing(pl.max(TIME).over(OBLIGOR))
    )


def _without_defaulted(
    latest: pl.DataFrame, table: pl.DataFrame, sample: Sample
) -> tuple[pl.DataFrame, list[Notice]]:
    """Leave out the obligors that defaulted between their last row and the file's last date."""
    inputs, dates = sample.inputs, sample.inputs.default_dates
    if not (dates and dates.held_by(table) and sample.has_time):
        return latest, []
    rows, rated = sample.rows.with_columns(table[dates.held_by(table)]), ~latest[UNRATED]
    today, ever = (
        dates.in_default(rows, inputs.frequency, inputs.missing, day)[latest[ROW]] & rated
        for day in (latest.select(pl.max(TIME)).item(), date.max)
    )
    gone = f"{today.sum():,} obligors have defaulted since their last row, and get no curve."
    later = (
        f"{(ever & ~today).sum():,} obligors default after the file's last date, and still get "
        "curves. If that is known at your reporting date, mark their facilities for stage 3."
    )
    said = [Notice(gone)] * today.any() + [Notice(later, "amber")] * (ever & ~today).any()
    return latest.filter(~today), said


def read_obligors(model: Model, source: Source, data_dir: Path | None = None) -> Obligors:
    inputs, notes = model.inputs, []
    table = pl.concat(tables_to_score(model, source, notes), how="vertical_relaxed")
    macro = macro_to_score(inputs, table.columns, source, data_dir, notes)
    with about(source.path):
        sample = sample_to_score(table, inputs, macro)
        rows, said = _without_defaulted(_latest(sample.rows, model), table, sample)
        if UNRATED in rows.columns and (rows := rows.filter(~pl.col(UNRATED))).is_empty():
            raise InputError("Every obligor is in default or withdrawn.")
    keys = [table[name][rows[ROW]] for name in (inputs.id, inputs.time) if name in table.columns]
    if ID not in rows.columns:
        keys.insert(0, (rows[ROW] + 1).alias("row"))
    read = sample if model.predictor.looks_back else replace(sample, rows=rows)
    notes += [f"{name}: {n:,} values {rule}" for (name, rule), n in model.replaced(read).items()]
    unmatched, drawn = Unmatched(inputs, model.predictor), ScoredRows(model)
    unmatched.add(table, sample)
    drawn.add(sample.rows)
    notices = [*map(Notice, notes + unmatched.notes()), *said]
    return Obligors(pl.DataFrame(keys), rows, sample, notices, drawn)


def _steps(model: Model, asked: int | None) -> tuple[int, list[str]]:
    """Return the number of steps to forecast, and a caveat if they go beyond the `sure` ones."""
    predictor = model.predictor
    if model.lifetime:
        most, remedy = model.lifetime.steps, "Raise lifetime.months and develop it again."
        end = model.months_ahead[(sure := model.lifetime.fitted_steps) - 1]
        caveat = f"PDs beyond month {end} are extrapolated: the model's data reached no further."
    elif isinstance(predictor, PanelPredictor) and predictor.terms.target != "transition":
        most, remedy = MOST_STEPS, "Ask for fewer."
        sure = most if predictor.later_steps else 1
        caveat = "This model's later steps are not calibrated, so their PDs are approximate."
    elif isinstance(predictor, PanelPredictor):
        raise InputError(
            f"A {model.family} does not say how arrears develop, so it cannot look further ahead. "
            "Forecast with a panel_probit or a panel_tobit, or use obligor score."
        )
    elif isinstance(predictor, RatePredictor):
        raise InputError("A default rate needs scenarios to look ahead: use obligor project.")
    else:
        raise InputError(
            f"'{model.specification}' looks only {model.months_ahead[0]} months ahead. Add "
            "`lifetime: {months: 60}` to its specification and develop it again, or use obligor "
            "score."
        )
    if asked and asked > most:
        raise InputError(f"--steps {asked}: the model looks {most} steps ahead. {remedy}")
    return asked or most, [caveat] if (asked or most) > sure else []


def gap_to_outlook(year_pd: float, current: Model, obligors: Obligors) -> str:
    """Return a sentence if the book's 12-month PD is far from that of the model at its outlook."""
    expected = current.pd(obligors.rows, obligors.sample)[obligors.in_book].mean()
    text = f"The book's 12-month PD is {year_pd:.2%} in the curves, {expected:.2%} by the outlook."
    return "" if 1 / _FAR_FROM_OUTLOOK < year_pd / expected < _FAR_FROM_OUTLOOK else text


def _lifetime_forecast(
    model: Model, obligors: Obligors, steps: int, current: Model | None
) -> pl.DataFrame:
    """Return the curves. Those of `current`, the model at its outlook, fade to the model's own."""
    curves = own = model.curves(obligors.rows, obligors.sample)
    if current:
        moved = current.curves(obligors.rows, obligors.sample).hazards
        gap = at_horizon(moved, model.horizon_months / 12) - own.hazards
        years = np.arange(model.gap_months, model.months_ahead[-1]).reshape(gap.shape[1], -1) // 12
        curves = Curves(own.hazards + gap * (_OUTLOOK_KEPT**years).mean(axis=1), own.exits)
    return pl.DataFrame(model.scale.grade(own.hazards[:, 0].repeat(steps))).with_columns(
        months_ahead=np.tile(model.months_ahead[:steps], obligors.rows.height),
        conditional_pd=curves.hazards[:, :steps].ravel(),
        marginal_pd=curves.marginal[:, :steps].ravel(),
        cumulative_pd=curves.cumulative[:, :steps].ravel(),
    )


def forecast_file(
    model: Model,
    source: Source,
    out: Path,
    steps: int | None = None,
    data_dir: Path | None = None,
    current: Model | None = None,
    follow: bool = False,
) -> list[str]:
    """Write a forecast of `steps`, or of all the model's steps, and return notes for the user.

    `current` is the model at its outlook. The curves `follow` it, or are only compared with it.
    """
    steps, caveats = _steps(model, steps)
    check_out(out, source)
    obligors = read_obligors(model, source, data_dir)
    rows, sample = obligors.rows, obligors.sample
    if model.lifetime:
        ahead = _lifetime_forecast(model, obligors, steps, current if follow else None)
    else:
        ahead = calibrated_forecast(model, rows, sample, steps)
    keys = obligors.keys[np.arange(rows.height).repeat(steps)]
    if clash := sorted(set(keys.columns) & set(ahead.columns)):
        raise InputError(f"The forecast has a column '{clash[0]}' of its own. Rename yours.")
    write_scores(iter([keys.hstack(ahead)]), out)

    notes = [*obligors.drawn.notes(), *(notice.text for notice in obligors.notices), *caveats]
    if current and not follow:
        own = at_horizon(model.pd(rows, sample)[obligors.in_book], 12 / model.horizon_months)
        if gap := gap_to_outlook(float(own.mean()), current, obligors):
            notes.append(f"Warning: {gap} For a provision, add --current.")
    last = rows.select(pl.max(PERIOD)).item() if sample.has_time else None
    if last is not None and (earlier := int((rows[PERIOD] < last).sum())):
        notes.append(
            f"{earlier:,} obligors have no row for {sample.label(last)}, and may have defaulted or "
            "left. Their forecasts start from their own last rows, as if they still performed."
        )
    return [*notes, f"Forecast {rows.height:,} obligors into {out}"]
