"""`obligor project`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from . import (
    DataDirOption,
    DataOption,
    JsonOption,
    StudyArgument,
    WorkspaceOption,
    app,
    print_summary,
)


def _absolute(reference: str | Path) -> str:
    """A file of the current folder by its full path; any other reference as it is."""
    return str(Path(reference).resolve() if Path(reference).is_file() else reference)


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
    from ...models.macro.projection import project as project_rates
    from ...models.macro.term_structure import require_obligor_model
    from ...tasks.reading.model import load_model
    from ...tasks.reading.portfolio import Portfolio
    from ...tasks.reading.scenarios import Request, history, read_scenarios
    from ..launching import launch

    files, weights = [_absolute(path) for path in scenario or ()], weight or []
    settings = {
        "obligor_model": _absolute(obligor_model),
        "anchor": anchor,
        "clamp": clamp or None,
        "shift": shift or "",
    }

    def check(portfolio: Portfolio) -> None:
        resolved = Request(files, weights, settings).applied(portfolio.study, study, data_dir)
        tables = read_scenarios(resolved, history(portfolio).inputs)
        # Registered models are checked once MLflow has started.
        graded = resolved.projection.obligor_model
        if graded and "@" not in graded:
            require_obligor_model(load_model(graded))
        if model and "@" not in model:
            project_rates(load_model(model), history(portfolio), tables, resolved.projection)

    parameters = {"model": _absolute(model), "scenarios": files, "weights": weights, **settings}
    arguments = (study, data, data_dir, workspace, check)
    print_summary(lambda: launch("projection.project", *arguments, **parameters), as_json)
