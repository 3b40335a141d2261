"""Look several horizons ahead from each obligor's latest row in a file."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from ...conf.errors import InputError
from ...conf.source import Source
from ...models.checks.extract_breaks import ScoredRows
from ...models.data.columns import ID, OBLIGOR, PERIOD, ROW, TIME
from ...models.data.outcomes.states import UNRATED
from ...models.data.sample import Sample, sample_to_score
from ...models.families.arrears.forecasting import calibrated_forecast
from ...models.families.arrears.panel_predictor import MOST_STEPS, PanelPredictor
from ...models.families.rate.rate_predictor import RatePredictor
from ...models.model.model import Model
from ...models.model.unmatched import Unmatched
from ..storage.files import about
from .scores import check_out, macro_to_score, tables_to_score, write_scores


@dataclass(frozen=True, eq=False)
class Obligors:
    """Each obligor's latest row."""

    keys: pl.DataFrame
    """Id and time as the file has them; without an id, also the number of the row."""
    rows: pl.DataFrame
    sample: Sample
    notes: list[str]
    """What the user should know of how the file was read."""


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


def read_obligors(model: Model, source: Source, data_dir: Path | None = None) -> Obligors:
    inputs, notes = model.inputs, []
    table = pl.concat(tables_to_score(model, source, notes), how="vertical_relaxed")
    folders = [folder for folder in (data_dir, Path(source.path).parent, Path()) if folder]
    macro = macro_to_score(inputs, table.columns, folders, notes)
    with about(source.path):
        sample = sample_to_score(table, inputs, macro)
        rows = _latest(sample.rows, model)
        if UNRATED in rows.columns and (rows := rows.filter(~pl.col(UNRATED))).is_empty():
            raise InputError("Every obligor is in default or withdrawn.")
    keys = [
        table[name].gather(rows[ROW]) for name in (inputs.id, inputs.time) if name in table.columns
    ]
    if ID not in rows.columns:
        keys.insert(0, (rows[ROW] + 1).alias("row"))
    read = sample if model.predictor.looks_back else replace(sample, rows=rows)
    notes += [f"{name}: {n:,} values {rule}" for (name, rule), n in model.replaced(read).items()]
    unmatched = Unmatched(inputs, model.predictor)
    unmatched.add(table, sample)
    drawn = ScoredRows(model)
    drawn.add(sample.rows)
    return Obligors(pl.DataFrame(keys), rows, sample, drawn.notes() + notes + unmatched.notes())


def _steps(model: Model, asked: int | None) -> int:
    predictor = model.predictor
    if model.lifetime:
        most, remedy = model.lifetime.steps, "Raise lifetime.months and develop it again."
    elif isinstance(predictor, PanelPredictor) and predictor.terms.target != "transition":
        most, remedy = MOST_STEPS, "Ask for fewer."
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
    return asked or most


def _lifetime_forecast(model: Model, obligors: Obligors, steps: int) -> pl.DataFrame:
    curves = model.curves(obligors.rows, obligors.sample)
    pds = {
        "conditional_pd": curves.hazards,
        "marginal_pd": curves.marginal,
        "cumulative_pd": curves.cumulative,
    }
    return pl.DataFrame(
        {
            "grade": model.scale.grade(curves.hazards[:, 0].repeat(steps)),
            "months_ahead": np.tile(model.months_ahead[:steps], obligors.rows.height),
            **{name: values[:, :steps].ravel() for name, values in pds.items()},
        }
    )


def _caveats(model: Model, steps: int) -> list[str]:
    if lifetime := model.lifetime:
        fitted = model.months_ahead[lifetime.fitted_steps - 1]
        text = f"PDs beyond month {fitted} are extrapolated: the model's data reached no further."
        return [text] if steps > lifetime.fitted_steps else []
    assert isinstance(model.predictor, PanelPredictor)
    if steps > 1 and not model.predictor.later_steps:
        return ["This model's later steps are not calibrated, so their PDs are approximate."]
    return []


def forecast_file(
    model: Model, source: Source, out: Path, steps: int | None = None, data_dir: Path | None = None
) -> list[str]:
    """Write a forecast of `steps`, or of all the model's steps, and return notes for the user."""
    steps = _steps(model, steps)
    check_out(out, source)
    obligors = read_obligors(model, source, data_dir)
    rows, sample = obligors.rows, obligors.sample
    if model.lifetime:
        ahead = _lifetime_forecast(model, obligors, steps)
    else:
        ahead = calibrated_forecast(model, rows, sample, steps)
    keys = obligors.keys[np.arange(rows.height).repeat(steps)]
    if clash := sorted(set(keys.columns) & set(ahead.columns)):
        raise InputError(f"The forecast has a column '{clash[0]}' of its own. Rename yours.")
    write_scores(iter([keys.hstack(ahead)]), out)

    notes = [*obligors.notes, *_caveats(model, steps)]
    last = rows.select(pl.max(PERIOD)).item() if sample.has_time else None
    if last is not None and (earlier := int((rows[PERIOD] < last).sum())):
        notes.append(
            f"{earlier:,} obligors have no row for {sample.label(last)}, and may have defaulted or "
            "left. Their forecasts start from their own last rows, as if they still performed."
        )
    return [*notes, f"Forecast {rows.height:,} obligors into {out}"]
