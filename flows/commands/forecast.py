"""`obligor forecast`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from . import DataDirOption, ModelArgument, WorkspaceOption, app
from .reading import DataArgument, ReadOption, SheetOption


@app.command()
def forecast(
    model: ModelArgument,
    data: DataArgument,
    out: Annotated[Path, typer.Option(help="The .csv or .parquet file to write.")],
    steps: Annotated[int, typer.Option(min=1, max=4, help="How many horizons ahead.")] = 4,
    sheet: SheetOption = None,
    read: ReadOption = None,
    data_dir: DataDirOption = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Forecast each obligor's default and days past due with a panel probit or tobit."""
    from ...tasks.forecasting import forecast_file
    from ...tasks.reading.study import source_from
    from ...tasks.tracking.loading import load_model

    source, loaded = source_from(data, read or (), sheet), load_model(model, workspace)
    *lines, last = forecast_file(loaded, source, out, steps, data_dir)
    lines += ["This model was fitted to simulated data."] * loaded.simulated
    lines += ["Warning: this model's fit did not converge."] * (not loaded.converged)
    print("\n".join([*lines, last]), file=sys.stderr)
