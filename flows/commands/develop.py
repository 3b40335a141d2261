"""`obligor develop` and `obligor demo`."""

import sys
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
    from ...tasks.workspace import Workspace

    study = write_demo(name, Workspace.at(workspace).root)
    develop(str(study), workspace=workspace, as_json=as_json)
    print(f"The study and its simulated data, to copy: {study.parent}", file=sys.stderr)
