"""Tasks that project a default-rate model along scenarios."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import polars as pl

from ...conf.errors import InputError
from ...conf.source import Source
from ...conf.study import Study
from ...models.checks.findings import DataFinding
from ...models.data.periods.calendar import MONTHS
from ...models.exhibits import Notice
from ...models.model.model import Model
from ...models.projection.path_exhibits import path_exhibits, path_summary, path_table
from ...models.projection.paths import Paths, project
from ...models.projection.term_exhibits import term_exhibits, term_summary, term_warnings
from ...models.projection.term_structure import WEIGHTED, BookCurves, TermStructure, term_structure
from ...models.provisions.curves import DOUBLE_PREPAYMENT
from ...models.statistics.hazards import at_horizon
from ..monitoring.current_level import at_latest_outlook
from ..provisions.running import run_provision
from ..reading.identity import fingerprints_of
from ..reading.portfolio import load_portfolio
from ..reading.scenarios import Request, checked_scenarios, history
from ..report.development import provenance
from ..report.document import Part, Report
from ..report.projection import track_record
from ..scoring.forecasts import Obligors, gap_to_outlook, read_obligors
from ..storage.files import write_text
from ..storage.spreadsheet import write_csv
from ..storage.workspace import Workspace
from ..tracking.loading import load_model
from ..tracking.registry import CHAMPION, Registry
from ..tracking.tracker import Tracker
from .reporting import publish
from .running import Job, step


@dataclass(frozen=True, eq=False)
class Shifted:
    terms: TermStructure
    obligor_curves: Path | None = None
    notices: list[Notice] = field(default_factory=list)
    findings: list[DataFinding] = field(default_factory=list)
    """The notices and the findings concern the file of obligors, and their provision."""
    provision: dict[str, Any] | None = None


@step("Find the scenarios")
def find_scenarios(study: Study, request: Request, reference: str, data_dir: str) -> Study:
    return request.applied(study, reference, data_dir)


@step("Look for a champion")
def has_champion(study: Study, workspace: Workspace) -> bool:
    return Registry(Tracker(workspace)).find(study.name, CHAMPION) is not None


@step("Load a model", "Load {reference}")
def fetch_model(reference: str, workspace: Workspace) -> Model:
    return load_model(reference, workspace.root)


@step("Check the scenarios")
def check_scenarios(study: Study, model: Model | None) -> None:
    """Stop a strict study whose scenarios give the model's series, or any, in another unit."""
    portfolio = load_portfolio(study)
    portfolio.verdict(checked_scenarios(study, portfolio, model).findings).stop_if_strict()


@step("Project the default rate")
def project_rates(job: Job, model: Model) -> Paths:
    scenarios = checked_scenarios(job.study, job.portfolio, model).tables
    return project(model, history(job.portfolio), scenarios, job.study.projection)


def _against_outlook(job: Job, model: Model, book: Obligors, terms: TermStructure) -> list[Notice]:
    """Warn if the first year is far from the outlook. Adding that would count a recession twice."""
    year = terms.book[WEIGHTED][terms.months <= 12]
    year_pd = float(at_horizon(year[-1], 12 / (len(year) * terms.step)))
    current, said = at_latest_outlook(model, job.tracker.workspace.root, needed=False)
    gap = current and gap_to_outlook(year_pd, current, book)
    remedy = "Only the scenarios move the curves: check that they and the rates are up to date."
    return [Notice(" ".join([gap, remedy, *said.splitlines()]), "amber")] if gap else []


@step("Shift the grades")
def shift_grades(job: Job, model: Model, paths: Paths) -> Shifted:
    """Compute the PD term structures. A file of obligors is the book, and gets its own curves."""
    study, sample, inputs = job.study, history(job.portfolio), model.inputs
    same_keys = (study.data.id, study.data.time) == (inputs.id, inputs.time)
    given = model, paths, MONTHS[sample.inputs.frequency], study.projection
    series = {"window": sample.horizon or 12, "own_rate": study.outcome.aggregate and same_keys}
    if not study.projection.obligors:
        return Shifted(term_structure(*given, **series))
    obligors = read_obligors(model, study.projection.obligors, Path(study.data.path).parent)
    job.portfolio.verdict(findings := obligors.drawn.findings()).stop_if_strict()
    curves, in_book = model.curves(obligors.rows, obligors.sample), obligors.in_book
    terms = term_structure(*given, BookCurves.of_obligors(curves[in_book]), **series)
    path = job.folder / "obligor-curves.csv"
    write_csv(terms.obligor_table(obligors.keys, curves), path)
    text = f"The curves of {len(in_book):,} obligors are in {path.name}."
    if gone := (~in_book).sum():
        text += f" {gone:,} obligors without a row in the last year are no part of the book."
    notices = [Notice(text), *obligors.notices, *_against_outlook(job, model, obligors, terms)]
    return Shifted(terms, path, notices, findings)


@step("Measure the provision")
def measure_provision(
    job: Job, rates: Model, paths: Paths, model: Model, shifted: Shifted
) -> Shifted:
    """Write the provision's folder, and log its totals. No facility's row goes to MLflow."""
    study, rules = job.study, job.study.provisions
    assert rules
    if rules.prepayment_rate and model.lifetime and model.lifetime.exits:
        raise InputError(DOUBLE_PREPAYMENT)
    simulated = rules.simulated or study.data.simulated or rates.simulated or model.simulated
    rules = rules.replace(weights=rules.weights or study.projection.weights, simulated=simulated)
    found = [*checked_scenarios(study, job.portfolio, rates).findings, *shifted.findings]
    said = [*paths.notices, *shifted.notices, *term_warnings(shifted.terms, model)]
    remarks = [*job.portfolio.verdict(found).findings, *(n for n in said if n.level == "amber")]
    sources = [rules.facilities, Source(path=str(shifted.obligor_curves))]
    out = job.folder / "provision"
    _, _, summary = run_provision(sources, rules, rules.previous, out, remarks, study.checks)
    job.tracker.log(job.run_id, metrics=summary["metrics"])
    total = Notice(f"The provision is {summary['ecl']:,.0f}: see provision/report.html.")
    found = [remark for remark in remarks if isinstance(remark, DataFinding)]
    return replace(shifted, notices=[*shifted.notices, total], findings=found, provision=summary)


def _log_paths(job: Job, paths: Paths) -> None:
    series = {f"rate_{name}": rates for name, rates in paths.rates.items()}
    series |= {"rate_weighted": paths.weighted, "non_linearity_gap": paths.gap}
    steps = enumerate(pl.DataFrame(series).to_dicts(), start=1)
    job.tracker.log_series(job.run_id, [(place, metrics, None) for place, metrics in steps])
    peaks = {f"peak_{key}": float(values.max()) for key, values in series.items()}
    job.tracker.log(job.run_id, params=job.study.projection.model_dump(mode="json"), metrics=peaks)


@step("Write the report")
def report_projection(
    job: Job, model: Model, paths: Paths, obligors: Model | None, shifted: Shifted | None
) -> dict[str, Any]:
    """Write the projection's files and report, and return the flow's summary."""
    study, sample = job.study, history(job.portfolio)
    table = path_table(paths, sample)
    files = {"paths": job.folder / "paths.csv", "model": job.folder / "rate-model.json"}
    write_csv(table, files["paths"])
    write_text(files["model"], model.to_json())
    warnings = [notice.text for notice in paths.notices]
    checked = checked_scenarios(study, job.portfolio, model)
    opening, record = track_record(job.portfolio, model, paths)
    verdict = [*opening, *path_summary(paths, model, sample)]
    parts = [Part("Scenarios", path_exhibits(paths, model, sample))]
    if obligors and shifted:
        terms = shifted.terms
        files["term_structure"] = job.folder / "term-structure.csv"
        files["obligor_model"] = write_text(job.folder / "obligor-model.json", obligors.to_json())
        labels = [sample.label(int(paths.periods[0]) + n) for n in range(len(terms.months))]
        write_csv(terms.table(labels), files["term_structure"])
        parts.append(Part("PD term structures", term_exhibits(terms, study.projection)))
        text = "The grades' PD term structures are in term-structure.csv, beside the report."
        simulated = " The obligor model is simulated." if obligors.simulated else ""
        said = [*shifted.notices, *term_summary(terms, obligors)]
        verdict += [Notice(text + simulated), *said]
        warnings += [e.text for e in said if isinstance(e, Notice) and e.level == "amber"]
        if shifted.obligor_curves:
            files["obligor_curves"] = shifted.obligor_curves
        if not obligors.converged:
            verdict.append(Notice("The obligor model's fit did not converge.", "red"))
    _log_paths(job, paths)
    for key, file in files.items():
        if key != "obligor_curves" or study.log_predictions:
            job.tracker.client.log_artifact(job.run_id, str(file))
    own = filter(None, [*study.projection.scenarios.values(), study.projection.obligors])
    fingerprints = fingerprints_of([study.data, *study.joined, *own], job.fingerprints.values())
    facts = provenance(job.portfolio, job.run_id, fingerprints)
    simulated = study.data.simulated or model.simulated or bool(obligors and obligors.simulated)
    report = Report(f"Scenario projection: {study.name}", simulated, verdict, parts + record, facts)
    findings = checked.findings + (shifted.findings if shifted else [])
    return {
        **publish(job, report, checked.guesses, findings),
        **({"provisions": shifted.provision} if shifted and shifted.provision else {}),
        "run_id": job.run_id,
        **{key: str(file) for key, file in files.items()},
        "periods": table["period"].to_list(),
        "scenarios": {
            name: {"weight": paths.weights[name], "peak": path.max().item(), "rates": path.tolist()}
            | ({"band": paths.bands[name].tolist()} if paths.bands else {})
            for name, path in paths.rates.items()
        },
        "weighted": paths.weighted.tolist(),
        "non_linearity_gap": paths.gap.tolist(),
        "warnings": warnings,
    }
