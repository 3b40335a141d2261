"""The commands that run a flow on a study."""

import sys
from pathlib import Path
from typing import Annotated, Literal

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
from .provision import provide_demo


@app.command()
def develop(
    study: StudyArgument,
    data: DataOption = None,
    data_dir: DataDirOption = None,
    workspace: WorkspaceOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fit, compare, log and report all specifications of a study."""
    print_summary(
        lambda: entries.develop(study, data=data, data_dir=data_dir, workspace=workspace), as_json
    )


@app.command()
def demo(
    name: Annotated[str, typer.Argument(help="Which simulated portfolio.")] = "corporate",
    workspace: WorkspaceOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a study on a simulated portfolio."""
    from ...tasks.demos import write_demo
    from ...tasks.storage.workspace import Workspace

    study = write_demo(name, Workspace.at(workspace).root)
    if name == "provisions":
        provide_demo(study, as_json)
    else:
        develop(str(study), workspace=workspace, as_json=as_json)
    print(f"The {study.stem} and simulated data, to copy: {study.parent}", file=sys.stderr)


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


@app.command()
def project(
    study: StudyArgument,
    scenario: Annotated[
        list[Path] | None, typer.Option(help="A scenario file, in place of the study's. Repeat it.")
    ] = None,
    weight: Annotated[
        list[float] | None, typer.Option(help="The scenarios' weights, in order. Repeat it.")
    ] = None,
    model: Annotated[
        str, typer.Option(show_default="the champion", help="The default-rate model.")
    ] = "",
    obligor_model: Annotated[
        str, typer.Option(help="A JSON file or NAME@champion whose grades get term structures.")
    ] = "",
    obligors: Annotated[
        Path | None, typer.Option(help="Today's book: each obligor gets curves from that model.")
    ] = None,
    anchor: Annotated[bool | None, typer.Option(help="Start from the last observed rate.")] = None,
    clamp: Annotated[
        bool, typer.Option("--clamp", help="Hold inputs in their training range.")
    ] = False,
    shift: Annotated[
        Literal["one_factor", "logit"] | None, typer.Option(help="How the grades move.")
    ] = None,
    scenario_values: Annotated[
        Literal["end", "mean"] | None,
        typer.Option(help="Whether a scenario's yearly or quarterly values are ends or means."),
    ] = None,
    data: DataOption = None,
    data_dir: DataDirOption = None,
    workspace: WorkspaceOption = None,
    as_json: JsonOption = False,
) -> None:
    """Project default rates, and the PDs of grades and obligors, along macro scenarios."""
    print_summary(
        lambda: entries.project(
            study,
            scenarios=scenario or (),
            weights=weight or (),
            model=model,
            obligor_model=obligor_model,
            obligors=obligors or "",
            anchor=anchor,
            clamp=clamp,
            shift=shift,
            scenario_values=scenario_values,
            data=data,
            data_dir=data_dir,
            workspace=workspace,
        ),
        as_json,
    )


@app.command()
def recalibrate(
    study: StudyArgument,
    as_of: Annotated[
        str, typer.Option(help="Use what was known on this date or period.", show_default="today")
    ] = "",
    data: DataOption = None,
    data_dir: DataDirOption = None,
    workspace: WorkspaceOption = None,
    as_json: JsonOption = False,
) -> None:
    """Validate the champion on its new outcomes, then keep, recalibrate or redevelop it."""
    print_summary(
        lambda: entries.recalibrate(
            study, as_of=as_of, data=data, data_dir=data_dir, workspace=workspace
        ),
        as_json,
    )
