"""`obligor serve`."""

from typing import Annotated

import typer

from . import DataDirOption, DataOption, WorkspaceOption, app

Studies = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[STUDY]...",
        help="Study files or ready studies; by default those already run in the workspace.",
    ),
]


@app.command()
def serve(
    studies: Studies = None,
    prefect_port: Annotated[int, typer.Option(min=1, max=65535, help="Prefect's port.")] = 4200,
    mlflow_port: Annotated[int, typer.Option(min=1, max=65535, help="MLflow's port.")] = 5000,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    allow_remote: Annotated[
        bool,
        typer.Option(
            "--allow-remote",
            help="Accept a --host that other machines can reach. Needs OBLIGOR_AUTH=USER:PASSWORD.",
        ),
    ] = False,
    data: DataOption = None,
    data_dir: DataDirOption = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Start the MLflow UI and the Prefect dashboard, with each study's deployments and schedule."""
    from ...conf.errors import InputError
    from ...tasks.serving.access import Access, credentials
    from ...tasks.serving.studies import StudyLocation
    from ...tasks.storage.workspace import Workspace
    from .. import serving

    access, studies = Access(host, allow_remote, credentials()), studies or []
    if (data and len(studies) != 1) or (data_dir and not studies):
        raise InputError("--data needs exactly one STUDY, and --data-dir at least one.")
    references = [StudyLocation.of(study, data, data_dir) for study in studies]
    ports = (prefect_port, mlflow_port)
    raise typer.Exit(serving.serve(references, Workspace.at(workspace), access, ports))
