"""The content of the development report."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from importlib.metadata import version
from pathlib import Path

from ...models.assessment.comparison import best, by_group, compare
from ...models.assessment.data import describe_data
from ...models.assessment.result import Result
from ...models.cycle.designs import through_the_cycle
from ...models.exhibits import Notice, Table
from ...models.panel.description import compare_signals, describe_arrears
from ..reading.portfolio import Portfolio
from .document import Part, Report


def provenance(portfolio: Portfolio, run_id: str) -> dict[str, str]:
    study = portfolio.study
    origins = {source.origin for source in (study.data, *study.joined) if source.origin}
    return {
        "Written": f"{datetime.now().astimezone():%Y-%m-%d %H:%M %Z}",
        "obligor": version("obligor"),
        **{f"SHA-256 of {name}": digest for name, digest in portfolio.fingerprints.items()},
        **({"Data from": " ".join(sorted(origins))} if origins else {}),
        "Seed": str(study.seed),
        "MLflow run": run_id,
    }


def _figures(result: Result) -> str:
    m = result.metrics
    if "test_auc_lower" in m:
        interval = f"95% interval {m['test_auc_lower']:.3f} to {m['test_auc_upper']:.3f}"
        return f" Its test AUC is {m['test_auc']:.3f} ({interval})."
    return f" Its test RMSE is {m['test_rmse']:.5f}." if "test_rmse" in m else ""


def _verdict(results: Sequence[Result], registered: str) -> list[Notice]:
    winner = best(results)
    if winner is None:
        notices = [Notice(f"No specification of {results[0].group} can be registered.", "red")]
    else:
        validated = any(key.startswith("validation_") for key in winner.metrics)
        why = "is best on validation" if validated else "comes first, as no validation was possible"
        notices = [Notice(f"'{winner.name}' {why}.{_figures(winner)} {registered}", "green")]
    for result in results:
        if result.error:
            notices.append(Notice(f"'{result.name}' failed: {result.error}", "red"))
        # Every red finding, and the amber ones of the model that would go into use.
        levels = ("red", "amber") if result is winner else ("red",)
        notices += [
            Notice(f"{result.name}: {exhibit.text}", exhibit.level)
            for exhibit in result.exhibits
            if isinstance(exhibit, Notice) and exhibit.level in levels
        ]
    return notices


def development_report(
    portfolio: Portfolio, results: Sequence[Result], registered: Mapping[str, str], run_id: str
) -> Report:
    """`registered` says, for each group, what became of its best specification."""
    study, groups = portfolio.study, by_group(results)
    verdict: list[Notice | Table] = []
    comparison, data = [], []
    for group, members in groups.items():
        table, *others = compare(members, study)
        assert isinstance(table, Table)
        verdict += [*_verdict(members, registered.get(group, "")), table]
        comparison += others
        holdout = portfolio.holdout(members[0].name)
        title = f"Data for {group}" if len(groups) > 1 else "Data"
        horizon = Notice(f"The horizon is {holdout.sample.horizon} months.")
        read = Notice(" ".join([f"Read from {Path(study.data.path).name}.", *portfolio.notes]))
        data.append(Part(title, [read, horizon, *describe_data(holdout)]))
    if study.outcome.kind == "arrears":
        comparison += compare_signals(results, study)
        sample = portfolio.samples[results[0].name]
        data.append(Part("Arrears", describe_arrears(sample, study.outcome.threshold)))
    parts = [Part("Comparison", comparison)] if comparison else []
    if cycle := through_the_cycle(study, results, portfolio.samples):
        parts.append(Part("Through the cycle", cycle))
        verdict += [exhibit for exhibit in cycle if isinstance(exhibit, Table)]
    parts += data + [Part(f"Model: {r.name}", r.exhibits) for r in results if r.model]
    title = f"PD model development: {study.name}"
    return Report(title, study.data.simulated, verdict, parts, provenance(portfolio, run_id))
