"""The whole validation suite, on PDs from this package or from any other system."""

from dataclasses import replace

import polars as pl

from ....conf.thresholds import Thresholds
from ...exhibits import Exhibit, Notice, Table, table_of
from ...model.reference import Reference
from ...statistics.measures import Metrics
from ...statistics.verdict import Verdict, verdict_table
from .book import Aspect, Book, Findings
from .calibration_tests import calibration_findings
from .cycle import Basis
from .population_tests import migration_findings, stability_findings
from .ranking_tests import discrimination_findings

_UNPREFIXED = ("mobility", "asset_correlation", "long_run_default_rate")


def run_suite(
    book: Book, tested: pl.DataFrame, reference: Reference, limits: Thresholds
) -> Findings:
    """`tested` are the book's rows whose outcomes the PDs are held against."""
    basis = Basis.of(book, reference, limits)
    if tested.is_empty():
        names = ("Jeffreys, portfolio", "Binomial, portfolio", "Hosmer-Lemeshow")
        calibration, ranking = (
            Findings([Verdict.skipped(name, "there is no outcome to test") for name in own])
            for own in (names, ["AUC against development"])
        )
    else:
        calibration = calibration_findings(book, tested, basis, limits)
        ranking = discrimination_findings(book, tested, reference, basis, limits)
    stability, migration = (
        stability_findings(book, reference, limits),
        migration_findings(book, limits),
    )
    findings = [calibration, ranking, stability, migration]
    aspects: dict[Aspect, list[Verdict]] = {
        "Ranking": ranking.verdicts,
        "Calibration": calibration.verdicts,
        "Stability": [*stability.verdicts, *stability.inputs, *migration.verdicts],
    }
    if estimate := basis.cycle.estimate:
        ends = {"": estimate.value, "_lower": estimate.lower, "_upper": estimate.upper}
        findings.append(Findings(metrics={f"asset_correlation{k}": v for k, v in ends.items()}))
    sentence = "" if tested.is_empty() else basis.sentence
    return replace(Findings.joined(findings), basis=sentence, aspects=aspects)


def at_a_glance(title: str, findings: Findings) -> list[Table]:
    """Ranking, calibration and stability, each in the colour of its gravest test."""
    m, figures, lines = findings.metrics, {}, []
    if "auc" in m:
        figures["Ranking"] = f"AUC {m['auc']:.3f}"
    if "default_rate" in m:
        figures["Calibration"] = f"mean PD {m['mean_pd']:.2%}, {m['default_rate']:.2%} defaulted"
    if "psi" in m:
        figures["Stability"] = f"PSI {m['psi']:.3f}"
    for aspect, tests in findings.aspects.items():
        named = {s: [t.name for t in tests if t.status == s] for s in ("red", "amber", "green")}
        if aspect == "Calibration":
            named["red"] += [f"PD too low in {grade}" for grade in findings.understated("red")]
        if aspect == "Ranking" and m.get("auc_lower", 1) <= 0.5:
            named["amber"].append("The AUC's interval includes 0.5")
        status = next((status for status, names in named.items() if names), "not evaluated")
        doubts = "; ".join([*named["red"], *named["amber"]])
        lines.append((aspect, status, figures.get(aspect, ""), doubts))
    return table_of(title, ["Aspect", "Status", "Figure", "Note"], lines)


def headline(findings: Findings) -> Notice:
    """The portfolio's gravest tests, with its ranking and level."""
    m = findings.metrics
    tests = [test for test in findings.verdicts if test.status != "for information"]
    named = {status: findings.named(status) for status in ("red", "amber")}
    said = [f"{status.title()}: {'; '.join(names)}." for status, names in named.items() if names]
    green = sum(test.status == "green" for test in tests)
    said.append(f"{green} of the portfolio's {len(tests)} tests are green.")
    if "auc" in m:
        said.append(f"The AUC is {m['auc']:.3f}.")
    if "default_rate" not in m:
        said.append("There is no outcome to test the PDs against.")
    else:
        said.append(f"The mean PD is {m['mean_pd']:.2%} where {m['default_rate']:.2%} defaulted.")
    passed = "green" if "default_rate" in m else "info"
    return Notice(" ".join(said), "red" if named["red"] else "amber" if named["amber"] else passed)


def overview(findings: Findings) -> list[Notice | Table]:
    """The portfolio's tests, and the grades and inputs that stand out."""
    shown: list[Notice | Table] = [verdict_table("Validation tests", findings.verdicts)]
    if findings.basis:
        shown.append(Notice(findings.basis))
    for status in ("red", "amber"):
        if names := findings.understated(status):
            text = f"The PD is too low ({status}) in {', '.join(names)}."
            shown.append(Notice(text, status))
        if tests := [test for test in findings.inputs if test.status == status]:
            listed = "; ".join(f"{t.name} ({t.reason})" if t.reason else t.name for t in tests)
            shown.append(Notice(f"Inputs have shifted ({status}): {listed}.", status))
    return shown


def suite_tables(findings: Findings, note: str) -> list[Exhibit]:
    """The tests without their charts, for reports that set several models side by side."""
    tables = [e for e in findings.parts["Calibration"] if isinstance(e, Table)]
    note = f"{note} {findings.basis}"
    tests = verdict_table("Validation tests", [*findings.verdicts, *findings.inputs], note)
    return [tests, *(replace(table, folded=True) for table in tables)]


def named_metrics(findings: Findings) -> Metrics:
    """Under the names of a test sample, so that MLflow lines them up with the development's."""
    return {k if k.startswith(_UNPREFIXED) else f"test_{k}": v for k, v in findings.metrics.items()}


def cycle_metrics(findings: Findings) -> Metrics:
    return {k: v for k, v in findings.metrics.items() if k.startswith("asset_correlation")}
