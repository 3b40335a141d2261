"""`obligor backtest`."""

from typing import Annotated

import typer

from .. import entries
from . import (
    DataDirOption,
    DataOption,
    JsonOption,
    StudyArgument,
    WorkspaceOption,
    app,
    print_summary,
)


@app.command()
def backtest(
    study: StudyArgument,
    start: Annotated[str, typer.Option(metavar="PERIOD", help="The first period to predict.")] = "",
    end: Annotated[str, typer.Option(metavar="PERIOD", help="The last period to predict.")] = "",
    data: DataOption = None,
    data_dir: DataDirOption = None,
    workspace: WorkspaceOption = None,
    as_json: JsonOption = False,
) -> None:
    """Refit all specifications period by period, and predict each next one out of time."""
    print_summary(
        lambda: entries.backtest(
            study, start=start, end=end, data=data, data_dir=data_dir, workspace=workspace
        ),
        as_json,
    )
