"""`obligor score` and `obligor forecast`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from . import DataDirOption, ModelArgument, WorkspaceOption, app
from .reading import DataArgument, ReadOption, SheetOption

OutOption = Annotated[Path, typer.Option(help="The .csv or .parquet file to write.")]


@app.command()
def score(
    model: ModelArgument,
    data: DataArgument,
    out: OutOption,
    points: Annotated[bool, typer.Option("--points", help="Add scorecard points.")] = False,
    reasons: Annotated[
        int, typer.Option(min=0, max=50, help="Add this many features that raise each PD most.")
    ] = 0,
    keep: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="Copy a column, such as the outcome. May be repeated."),
    ] = None,
    current: Annotated[
        bool, typer.Option("--current", help="Add current_pd, at the latest review's outlook.")
    ] = False,
    sheet: SheetOption = None,
    read: ReadOption = None,
    data_dir: DataDirOption = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Write id, time, PD and grade for each row of a file, in its order."""
    from ...tasks.reading.study import source_from
    from ...tasks.scoring.scores import score_file
    from ...tasks.tracking.loading import load_model

    source, loaded = source_from(data, read or (), sheet), load_model(model, workspace)
    moved, outlook = None, ""
    if current:
        from ...tasks.monitoring.current_level import at_latest_outlook

        moved, outlook = at_latest_outlook(loaded, workspace, needed=True)
    done = score_file(loaded, source, out, data_dir, points, reasons, keep or (), moved)
    lines = done.notes + [f"{name}: {n:,} values {how}" for (name, how), n in done.replaced.items()]
    if done.unscored:
        lines.append(f"{done.unscored:,} rows lack the model's inputs, and have no PD.")
    lines += filter(None, [outlook, *loaded.caveats])
    lines.append(f"Scored {done.rows:,} rows, with a mean PD of {done.mean_pd:.3%}, into {out}")
    print("\n".join(lines), file=sys.stderr)


@app.command()
def forecast(
    model: ModelArgument,
    data: DataArgument,
    out: OutOption,
    steps: Annotated[
        int | None, typer.Option(min=1, show_default="all", help="How many horizons ahead.")
    ] = None,
    current: Annotated[
        bool, typer.Option("--current", help="Start the curves at the latest review's outlook.")
    ] = False,
    sheet: SheetOption = None,
    read: ReadOption = None,
    data_dir: DataDirOption = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Write each obligor's lifetime PDs, or its arrears under a panel probit or tobit."""
    from ...tasks.reading.study import source_from
    from ...tasks.scoring.forecasts import forecast_file
    from ...tasks.tracking.loading import load_model

    source, loaded = source_from(data, read or (), sheet), load_model(model, workspace)
    moved, outlook = None, ""
    # A model's file needs no workspace, so only --current looks for its outlook.
    if current or (loaded.lifetime and not Path(model).is_file()):
        from ...tasks.monitoring.current_level import at_latest_outlook

        moved, outlook = at_latest_outlook(loaded, workspace, needed=current)
    *lines, last = forecast_file(loaded, source, out, steps, data_dir, moved, current)
    print("\n".join(filter(None, [*lines, outlook, *loaded.caveats, last])), file=sys.stderr)
