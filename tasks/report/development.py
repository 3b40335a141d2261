"""The content of the development report."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

from ...models.assessment.assessors import ASSESSORS
from ...models.assessment.candidates import variables_by_horizon
from ...models.assessment.comparison import best, by_group
from ...models.assessment.records_end import records_notices
from ...models.assessment.result import Result
from ...models.assessment.sample_exhibits import describe_data
from ...models.assessment.side_by_side import coefficients_side_by_side
from ...models.assessment.validation.suite import at_a_glance, unconfirmed
from ...models.capital.chain_exhibits import capital_sentence
from ...models.exhibits import Exhibit, Level, Notice, Table, under
from ...models.export.document.settings import study_exhibits
from ...models.export.results import Results
from ...models.model.criteria import PATH_RMSE
from ...models.statistics.traffic_lights import table_of_tests
from ..reading.identity import fingerprint_facts
from ..reading.portfolio import Portfolio
from .document import Part, Report, stamp, winners_first
from .findings import reservations

_LONGEST_OPEN = 25
"""A model's table with more lines fills a screen, and so is folded."""


def provenance(
    portfolio: Portfolio, run_id: str, fingerprints: dict[str, str] | None = None
) -> dict[str, str]:
    """Return the facts that identify a run. Give `fingerprints` if it read further sources."""
    study = portfolio.study
    origins = {source.origin for source in (study.data, *study.joined) if source.origin}
    return {
        **stamp(),
        **fingerprint_facts(fingerprints or portfolio.fingerprints),
        **({"Data from": " ".join(sorted(origins))} if origins else {}),
        "Seed": str(study.seed),
        **({"MLflow run": run_id} if run_id else {}),
    }


def _figures(result: Result) -> str:
    """Word the test figures. The level joins the AUC, which cannot show if PDs are high enough."""
    m, text = result.metrics, ""
    if "test_auc_lower" in m:
        interval = f"95% interval {m['test_auc_lower']:.3f} to {m['test_auc_upper']:.3f}"
        text = f" Its test AUC is {m['test_auc']:.3f} ({interval})."
    elif result.criterion == PATH_RMSE and "test_path_rmse" in m:
        # The mean of one-step predictions meets the mean rate whatever the model is worth.
        return (
            f" The RMSE of its test paths is {m['test_path_rmse']:.5f}, against "
            f"{m['test_path_rmse_no_change']:.5f} for no change."
        )
    elif "test_within_2" in m:
        text = (
            f" It puts {m['test_within_2']:.1%} of test ratings within two notches, with a mean "
            f"PD of {m['test_mean_pd']:.2%} where the ratings' is {m['test_target_pd']:.2%}."
        )
    elif "test_rmse" in m:
        text = f" Its test RMSE is {m['test_rmse']:.5f}."
    if "test_mean_pd" in m and "test_default_rate" in m:
        text += (
            f" It predicts {m['test_mean_pd']:.2%} where {m['test_default_rate']:.2%} defaulted."
        )
    return text


def _findings(result: Result, levels: Collection[Level]) -> list[Notice]:
    return [
        Notice(f"{result.name}: {exhibit.text}", exhibit.level)
        for exhibit in result.exhibits
        if isinstance(exhibit, Notice) and exhibit.level in levels
    ]


def development_verdict(results: Sequence[Result], registered: str) -> list[Notice]:
    """Return every red finding, and the amber ones of the model that would go into use.

    Its failed tests are left to `at_a_glance`.
    """
    winner = best(results)
    if winner is None:
        notices = [Notice(f"No specification of {results[0].group} can be registered.", "red")]
    else:
        doubts = _findings(winner, ["red"]) + _findings(winner, ["amber"])
        validated = any(key.startswith("validation_") for key in winner.metrics)
        why = "is best on validation" if validated else "comes first, as no validation was possible"
        text = f"'{winner.name}' {why}.{_figures(winner)}"
        # The best of several models may still be a poor one.
        colour: Level = "info" if doubts or winner.findings.named("amber") else "green"
        if any(notice.level in ("amber", "red") for notice in winner.findings.level):
            text, colour = f"{text} Its level fails on the test rows.", "amber"
        elif winner.findings.named("red"):
            text, colour = f"{text} Not all its tests pass.", "amber"
        elif untested := unconfirmed(winner.findings):
            text, colour = " ".join([text, *untested]), "info"
        notices = [Notice(f"{text} {registered}".strip(), colour), *doubts]
        if winner.model and winner.model.capital:
            notices.insert(1, Notice(f"{winner.name}: {capital_sentence(winner.model)}"))
    if reused := [f"'{result.name}'" for result in results if result.reused]:
        notices.append(
            Notice(f"Unchanged since an earlier run, and not refitted: {', '.join(reused)}.")
        )
    for result in results:
        if result.error:
            notices.append(Notice(f"'{result.name}' failed: {result.error}", "red"))
        elif result is not winner:
            notices += _findings(result, ["red"])
    return notices


def _data(portfolio: Portfolio, name: str) -> list[Exhibit]:
    holdout = portfolio.holdout(name)
    horizon = f"The horizon is {holdout.sample.horizon} months."
    source = f"Read from {Path(portfolio.study.data.path).name}."
    return [Notice(" ".join([source, *portfolio.notes, horizon])), *describe_data(holdout)]


def _context(portfolio: Portfolio, result: Result, data: Sequence[Exhibit]) -> list[Exhibit]:
    """Return what a model's document needs from the parts of the report that are not its own."""
    sample = portfolio.holdout(result.name).sample
    ending = records_notices(sample.records, sample.rows, date.today())
    opening, *described = data
    origin = portfolio.study.data.origin
    credit = [Notice(f"Data from: {origin}")] if origin else []
    exhibits = under(
        "data", [opening, *credit, *ending, *map(Notice, portfolio.guesses), *described]
    )
    exhibits = [*portfolio.verdict().notices, *exhibits]
    exhibits += study_exhibits(portfolio.study, result.choice.spec)
    if figures := _figures(result):
        exhibits.append(Notice(figures.strip(), topic="performance"))
    exhibits += under("performance", reservations([], result.findings))
    if result.findings.grades:
        text = "The tests by grade and by period are on the test rows."
        exhibits.append(Notice(text, topic="calibration"))
    # The capital chain makes this comparison itself.
    if (inputs := result.findings.inputs) and not (result.model and result.model.capital):
        note = "The latest test rows against the training rows."
        exhibits += under("representativeness", [table_of_tests("Stability", inputs, note)])
    return exhibits


def _with_detail_folded(exhibit: Exhibit) -> Exhibit:
    """Fold a model's long tables, and those on how it was chosen and fitted, for the page alone."""
    if not isinstance(exhibit, Table):
        return exhibit
    is_method = exhibit.topic == "method" and exhibit.title != "Coefficients"
    is_detail = is_method or exhibit.frame.height > _LONGEST_OPEN
    return replace(exhibit, folded=True) if is_detail else exhibit


def _model_parts(result: Result, folded: bool) -> list[Part]:
    apart = [exhibit for exhibits in result.sections.values() for exhibit in exhibits]
    sections = {"Model": [e for e in result.exhibits if e not in apart]} | result.sections
    return [
        Part(
            f"{title}: {result.name}",
            [*map(_with_detail_folded, exhibits)],
            logged=False,
            folded=folded,
        )
        for title, exhibits in sections.items()
    ]


def development_report(
    portfolio: Portfolio, results: Sequence[Result], registered: Mapping[str, str], run_id: str
) -> Report:
    """Build the report. `registered` says what became of each group's best specification."""
    study, groups = portfolio.study, by_group(results)
    openings: list[Notice | Table] = []
    verdict: list[Notice | Table] = []
    context: dict[str, list[Exhibit]] = {}
    assessor, comparison, data = ASSESSORS[study.outcome.kind], [], []
    for group, members in groups.items():
        table, others = assessor.compare(members, study)
        holdout = portfolio.holdout(members[0].name)
        ending = records_notices(holdout.sample.records, holdout.sample.rows, date.today())
        opening, *doubts = development_verdict(members, registered.get(group, ""))
        openings.append(opening)
        if winner := best(members):
            openings += at_a_glance(f"'{winner.name}' on the test rows", winner.findings)
        verdict += doubts
        verdict += [*(notice for notice in ending if notice not in verdict), table]
        comparison += others
        title = f"Data for {group}" if len(groups) > 1 else "Data"
        described = _data(portfolio, members[0].name)
        warns = any(isinstance(each, Notice) and each.level != "info" for each in described)
        data.append(Part(title, described, folded=bool(data) and not warns))
        for result in (member for member in members if member.model):
            is_shared = portfolio.holdout(result.name) is holdout
            own = described if is_shared else _data(portfolio, result.name)
            context[result.name] = [*_context(portfolio, result, own), table, *others]
    whole = assessor.sections(study, results, portfolio.samples)
    across = coefficients_side_by_side(results)
    across += variables_by_horizon([portfolio.holdout(r.name).training for r in results if r.model])
    comparison += across
    shared = [*across, *(exhibit for exhibits in whole.values() for exhibit in exhibits)]
    sections = {"Comparison": comparison} | whole
    parts = [Part(title, exhibits) for title, exhibits in sections.items() if exhibits]
    verdict += [e for part in parts for e in part.exhibits if isinstance(e, Table) and e.headline]
    winners = [winner.name for members in groups.values() if (winner := best(members))]
    models = [p for r in results if r.model for p in _model_parts(r, r.name not in winners)]
    parts = winners_first(models, parts + data)
    title = f"PD model development: {study.name}"
    facts, data_line = provenance(portfolio, run_id), portfolio.verdict().notices[0]
    context = {name: under("alternatives", [*own, *shared]) for name, own in context.items()}
    stored = {
        r.name: Results(r.metrics, r.exhibits, context[r.name], facts, data_line=data_line)
        for r in results
        if r.model
    }
    return Report(title, study.data.simulated, openings + verdict, parts, facts, stored)
