"""The `project` flow: default rates and grade PDs along macro scenarios."""

from typing import Annotated, Any, Literal

from prefect import flow
from pydantic import Field

from ..tasks.reading.scenarios import Request
from ..tasks.serving.run_names import run_name
from ..tasks.steps.preparation import read_data, read_study
from ..tasks.steps.projection import (
    check_scenarios,
    fetch_model,
    find_scenarios,
    has_champion,
    measure_provision,
    project_rates,
    report_projection,
    shift_grades,
)
from ..tasks.steps.running import open_job
from ..tasks.storage.workspace import Workspace
from .development import develop
from .parameters import DataFile, DataFolder, StudyName, WorkspaceFolder

RateModel = Annotated[
    str, Field(description="A JSON file or NAME@VERSION; empty for the champion.")
]
ObligorModel = Annotated[str, Field(description="The model whose grades to shift, or empty.")]
Obligors = Annotated[str, Field(description="A file of obligors for that model, or empty.")]
Scenarios = Annotated[
    tuple[str, ...], Field(description="Files in place of the study's scenarios.")
]
Weights = Annotated[tuple[float, ...], Field(description="One for each scenario, or none.")]
Anchor = Annotated[bool | None, Field(description="Start from the last observed rate.")]
Clamp = Annotated[bool | None, Field(description="Hold inputs within their training range.")]
Shift = Annotated[Literal["", "one_factor", "logit"], Field(description="How the grades move.")]
ScenarioValues = Annotated[
    Literal["", "end", "mean"], Field(description="What a year's or a quarter's value stands for.")
]


@flow(name="project", flow_run_name=run_name, persist_result=False)
def project(
    study: StudyName,
    model: RateModel = "",
    obligor_model: ObligorModel = "",
    scenarios: Scenarios = (),
    weights: Weights = (),
    anchor: Anchor = None,
    clamp: Clamp = None,
    shift: Shift = "",
    obligors: Obligors = "",
    data: DataFile = "",
    data_dir: DataFolder = "",
    workspace: WorkspaceFolder = "",
    scenario_values: ScenarioValues = "",
) -> dict[str, Any]:
    """Project the default rate along each scenario. Without a champion, develop one first."""
    settings = {"obligor_model": obligor_model, "anchor": anchor, "clamp": clamp, "shift": shift}
    settings |= {"obligors": obligors, "scenario_values": scenario_values}
    request = Request(scenarios, weights, settings)
    place = Workspace.at(workspace)
    resolved = find_scenarios(read_study(study, data, data_dir), request, study, data_dir)
    graded = resolved.projection.obligor_model
    grades = fetch_model(graded, place) if graded else None
    if not model and not has_champion(resolved, place):
        check_scenarios(resolved, None)
        develop(study=study, data=data, data_dir=data_dir, workspace=workspace)
    rates = fetch_model(model or f"{resolved.name}@champion", place)
    files = read_data(resolved)
    check_scenarios(resolved, rates)
    with open_job(resolved, files, place, "project") as job:
        paths = project_rates(job, rates)
        shifted = shift_grades(job, grades, paths) if grades else None
        if resolved.provisions and grades and shifted:
            shifted = measure_provision(job, rates, paths, grades, shifted)
        return report_projection(job, rates, paths, grades, shifted)
