"""Tasks that project a default-rate model along scenarios."""

from pathlib import Path
from typing import Any

from ...conf.study import Study
from ...models.data.periods import MONTHS
from ...models.exhibits import Notice
from ...models.model.model import Model
from ...models.projection.path_exhibits import path_exhibits, path_summary, path_table
from ...models.projection.paths import Paths, project
from ...models.projection.term_exhibits import misfits, term_exhibits
from ...models.projection.term_structure import TermStructure, term_structure
from ..files import write_text
from ..reading.scenarios import Request, history, read_scenarios
from ..reading.table import fingerprint
from ..report.development import provenance
from ..report.document import Part, Report
from ..running import Job, step
from ..spreadsheet import write_csv
from ..tracking.loading import load_model
from ..tracking.registry import CHAMPION, Registry
from ..tracking.tracker import Tracker
from ..workspace import Workspace
from .reporting import publish


@step("Find the scenarios")
def find_scenarios(study: Study, request: Request, reference: str, data_dir: str) -> Study:
    return request.applied(study, reference, data_dir)


@step("Look for a champion")
def has_champion(study: Study, workspace: Workspace) -> bool:
    return Registry(Tracker(workspace)).find(study.name, CHAMPION) is not None


@step("Load a model", "Load {reference}")
def fetch_model(reference: str, workspace: Workspace) -> Model:
    return load_model(reference, workspace.root)


@step("Project the default rate")
def project_rates(job: Job, model: Model) -> Paths:
    scenarios = read_scenarios(job.study, model.inputs, [])
    return project(model, history(job.portfolio), scenarios, job.study.projection)


@step("Shift the grades")
def shift_grades(job: Job, obligors: Model, paths: Paths) -> TermStructure:
    months = MONTHS[history(job.portfolio).inputs.frequency]
    return term_structure(obligors, paths, months, job.study.projection)


def _log_paths(job: Job, paths: Paths) -> None:
    tracker = job.tracker
    series = {f"rate_{name}": rates for name, rates in paths.rates.items()}
    series |= {"rate_weighted": paths.weighted, "non_linearity_gap": paths.gap}
    for place in range(len(paths.periods)):
        metrics = {key: float(values[place]) for key, values in series.items()}
        tracker.log(job.run_id, metrics=metrics, step=place + 1)
    peaks = {f"peak_{key}": float(values.max()) for key, values in series.items()}
    tracker.log(job.run_id, params=job.study.projection.model_dump(mode="json"), metrics=peaks)


@step("Write the report")
def report_projection(
    job: Job, model: Model, paths: Paths, obligors: Model | None, terms: TermStructure | None
) -> dict[str, Any]:
    """Returns the flow's summary."""
    study, sample = job.study, history(job.portfolio)
    table = path_table(paths, sample)
    periods = table["period"].to_list()
    files = {"paths": job.folder / "paths.csv", "model": job.folder / "rate-model.json"}
    write_csv(table, files["paths"])
    write_text(files["model"], model.to_json())
    guesses: list[str] = []
    read_scenarios(study, model.inputs, guesses)
    verdict = [*path_summary(paths, model, sample), *map(Notice, guesses)]
    parts = [Part("Scenarios", path_exhibits(paths, model, sample))]
    if obligors and terms:
        files["term_structure"] = job.folder / "term-structure.csv"
        files["obligor_model"] = write_text(job.folder / "obligor-model.json", obligors.to_json())
        write_csv(terms.table(periods), files["term_structure"])
        parts.append(Part("PD term structures", term_exhibits(terms, obligors, study.projection)))
        text = "The grades' PD term structures are in term-structure.csv, beside the report."
        simulated = " The obligor model is simulated." if obligors.simulated else ""
        verdict.append(Notice(text + simulated))
        verdict += misfits(obligors)
        if not obligors.converged:
            verdict.append(Notice("The obligor model's fit did not converge.", "red"))
    _log_paths(job, paths)
    for file in files.values():
        job.tracker.client.log_artifact(job.run_id, str(file))
    facts = provenance(job.portfolio, job.run_id) | {
        f"SHA-256 of {Path(scenario.path).name}": fingerprint(scenario)
        for scenario in study.projection.scenarios.values()
    }
    simulated = study.data.simulated or model.simulated or bool(obligors and obligors.simulated)
    report = Report(f"Scenario projection: {study.name}", simulated, verdict, parts, facts)
    return {
        "report": str(publish(job, report)),
        "run_id": job.run_id,
        **{key: str(file) for key, file in files.items()},
        "periods": periods,
        "scenarios": {
            name: {
                "weight": paths.weights[name],
                "peak": rates.max().item(),
                "rates": rates.tolist(),
            }
            for name, rates in paths.rates.items()
        },
        "weighted": paths.weighted.tolist(),
        "non_linearity_gap": paths.gap.tolist(),
        "warnings": [notice.text for notice in paths.notices],
    }
