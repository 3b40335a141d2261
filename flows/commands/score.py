"""`obligor score`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from . import DataDirOption, ModelArgument, WorkspaceOption, app


@app.command()
def score(
    model: ModelArgument,
    data: Annotated[Path, typer.Argument(help="The file to score.")],
    out: Annotated[Path, typer.Option(help="The .csv or .parquet file to write.")],
    data_dir: DataDirOption = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Write id, time, PD and grade for each row of a file, in its order."""
    from ...tasks.reading.model import load_model
    from ...tasks.scoring import score_file

    loaded = load_model(model, workspace)
    done = score_file(loaded, data, out, data_dir)
    lines = [f"{name}: {count:,} values {rule}" for (name, rule), count in done.replaced.items()]
    if loaded.simulated:
        lines.append("This model was fitted to simulated data.")
    if not loaded.converged:
        lines.append("Warning: this model's fit did not converge.")
    lines.append(f"Scored {done.rows:,} rows, with a mean PD of {done.mean_pd:.3%}, into {out}")
    print("\n".join(lines), file=sys.stderr)
