"""`obligor project`."""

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
    anchor: Annotated[bool | None, typer.Option(help="Start from the last observed rate.")] = None,
    clamp: Annotated[
        bool, typer.Option("--clamp", help="Hold inputs in their training range.")
    ] = False,
    shift: Annotated[
        Literal["one_factor", "logit"] | None, typer.Option(help="How the grades move.")
    ] = None,
    data: DataOption = None,
    data_dir: DataDirOption = None,
    workspace: WorkspaceOption = None,
    as_json: JsonOption = False,
) -> None:
    """Project default rates, and the PDs of grades, along macro scenarios."""
    print_summary(
        lambda: entries.project(
            study,
            scenarios=scenario or (),
            weights=weight or (),
            model=model,
            obligor_model=obligor_model,
            anchor=anchor,
            clamp=clamp,
            shift=shift,
            data=data,
            data_dir=data_dir,
            workspace=workspace,
        ),
        as_json,
    )
