"""Forecast the arrears of each obligor in a file."""

from pathlib import Path

import polars as pl

from ..conf.errors import InputError
from ..conf.source import Source
from ..models.data.columns import OBLIGOR, PERIOD, ROW, numbers
from ..models.data.sample import sample_to_score
from ..models.families.arrears.forecasting import forecast
from ..models.families.arrears.panel_predictor import PanelPredictor
from ..models.model.calibration import calibrated
from ..models.model.model import Model
from ..models.model.unmatched import Unmatched
from .files import about
from .scoring import check_out, macro_to_score, tables_to_score, write_scores


def forecast_file(
    model: Model, source: Source, out: Path, steps: int, data_dir: Path | None = None
) -> list[str]:
    """Forecast from each obligor's latest row. Returns what the user should know of it."""
    predictor, inputs = model.predictor, model.inputs
    if not isinstance(predictor, PanelPredictor) or predictor.terms.target == "transition":
        raise InputError(
            f"A {model.family} does not say how arrears develop, so it cannot look further ahead. "
            "Forecast with a panel_probit or a panel_tobit, or use obligor score."
        )
    check_out(out, source)
    notes: list[str] = []
    (table,) = tables_to_score(model, source, notes)
    folders = [folder for folder in (data_dir, Path(source.path).parent, Path()) if folder]
    macro = macro_to_score(inputs, table.columns, folders, notes)
    with about(source.path):
        sample = sample_to_score(table, inputs, macro)
        placed = sample.rows.drop_nulls([OBLIGOR, PERIOD])
        if placed.is_empty():
            raise InputError(f"No row has both '{inputs.id}' and '{inputs.time}'.")
    latest = placed.filter(pl.col(PERIOD) == pl.max(PERIOD).over(OBLIGOR))
    latest = latest.unique(OBLIGOR, keep="first", maintain_order=True)
    keys = table.select(inputs.id, inputs.time)[latest[ROW].to_numpy().repeat(steps)]
    ahead = forecast(predictor, latest, sample, steps)
    ahead = ahead.with_columns(
        pl.Series(name, calibrated(numbers(ahead, name), model.calibration, model.scale.floor))
        for name in ("pd", "cumulative_pd")
    )
    if clash := sorted(set(keys.columns) & set(ahead.columns)):
        raise InputError(f"The forecast has a column '{clash[0]}' of its own. Rename yours.")
    write_scores(iter([keys.hstack(ahead)]), out)

    notes += [f"{name}: {n:,} values {rule}" for (name, rule), n in model.replaced(sample).items()]
    unmatched = Unmatched(inputs, predictor)
    unmatched.add(table, sample)
    notes += unmatched.notes()
    if model.calibration and steps > 1:
        notes.append("The calibration was fitted one horizon ahead: later PDs are approximate.")
    last = placed.select(pl.max(PERIOD)).item()
    if earlier := int((latest[PERIOD] < last).sum()):
        notes.append(f"{earlier:,} obligors have no row for {sample.label(last)}: see their time.")
    return [*notes, f"Forecast {latest.height:,} obligors into {out}"]
