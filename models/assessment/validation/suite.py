"""The whole validation suite, on PDs from this package or from any other system."""

from collections import Counter
from dataclasses import replace
from itertools import chain

import numpy as np
import polars as pl

from ....conf.thresholds import Thresholds
from ...exhibits import Exhibit, Level, Notice, Table
from ...model.reference import Reference
from ...statistics.discrimination import Z95
from ...statistics.measures import Metrics
from ...statistics.traffic_lights import StatisticalTest, table_of_tests
from .book import Aspect, Book, Findings
from .calibration_tests import calibration_findings
from .cycle import Basis
from .population_tests import migration_findings, stability_findings
from .ranking_tests import discrimination_findings
from .subranges import default_subranges

_UNPREFIXED = ("mobility", "asset_correlation", "long_run_default_rate")


def run_suite(
    book: Book,
    tested: pl.DataFrame,
    reference: Reference,
    limits: Thresholds,
    population: Book | None = None,
) -> Findings:
    """Run every test, holding the PDs against the outcomes of the book's `tested` rows.

    `population` is the book as one model rates it, where several have rated `book`.
    """
    basis = Basis.of(book, reference, limits)
    if tested.is_empty():
        names = ("Jeffreys, portfolio", "Binomial, portfolio", "Hosmer-Lemeshow")
        calibration, ranking = (
            Findings([StatisticalTest.skipped(name, "there is no outcome to test") for name in own])
            for own in (names, ["AUC against development"])
        )
    else:
        calibration = calibration_findings(book, tested, basis, limits)
        ranking = discrimination_findings(book, tested, reference, basis, limits)
    stability, migration = (
        stability_findings(population or book, reference, limits),
        migration_findings(book, limits),
    )
    findings = [calibration, ranking, stability, migration]
    aspects: dict[Aspect, list[StatisticalTest]] = {
        "Ranking": ranking.portfolio_tests,
        "Calibration": calibration.portfolio_tests,
        "Stability": [*stability.portfolio_tests, *stability.inputs, *migration.portfolio_tests],
    }
    if estimate := basis.cycle.estimate:
        ends = {"": estimate.value, "_lower": estimate.lower, "_upper": estimate.upper}
        findings.append(Findings(metrics={f"asset_correlation{k}": v for k, v in ends.items()}))
    sentence = "" if tested.is_empty() else basis.sentence
    whole = replace(Findings.joined(findings), basis=sentence, aspects=aspects)
    return Findings.joined([whole, default_subranges(book, tested, basis, limits)])


def _figure(aspect: Aspect, main: StatisticalTest, m: Metrics) -> str:
    if aspect == "Ranking" and "auc_lower" in m:
        return f"AUC {m['auc']:.3f} ({m['auc_lower']:.3f} to {m['auc_upper']:.3f})"
    if aspect == "Ranking" and "auc" in m:
        return f"AUC {m['auc']:.3f}"
    if aspect == "Calibration" and "defaults" in m:
        return f"mean PD {m['mean_pd']:.2%}, {m['default_rate']:.2%} defaulted"
    if aspect == "Stability" and "psi" in m:
        return f"PSI of the score {m['psi']:.3f}"
    if aspect == "Calibration" and "default_rate" in m and main.status == "not evaluated":
        return f"predicted {m['mean_pd']:.2%}, observed {m['default_rate']:.2%}"
    return "" if main.status == "not evaluated" else main.reason


def _aspect_line(aspect: Aspect, findings: Findings) -> tuple[str, str, str, str]:
    """Return an aspect's line. Green needs its main test, and the others can only add a doubt."""
    m, tests = findings.metrics, findings.aspects[aspect]
    main, named = tests[0], {s: [t.name for t in tests if t.status == s] for s in ("red", "amber")}
    if aspect == "Calibration" and (grades := findings.understated("red")):
        named["red"].append(f"PD too low in {', '.join(grades)}")
    passed, caveat = main.status, []
    if passed == "for information" and any(test.status == "green" for test in findings.inputs):
        passed = "green"  # The inputs stand in for a score that is meant to move.
    if main.status in ("not evaluated", "for information"):
        caveat = [f"{main.status.capitalize()}: {main.name}, as {main.reason}."]
    if aspect == "Ranking" and "auc_lower" in m:
        if m["auc_lower"] <= 0.5:
            named["amber"].append("the AUC is no better than chance")
        # A useless model's AUC has the variance 1 / (12 defaults), whatever its interval says.
        is_clear = (m["auc"] - 0.5) * np.sqrt(12 * m.get("defaults", np.inf)) > Z95
        if main.p_value is None and is_clear:
            passed, caveat = "green", [f"Tested only against chance, as {main.reason}."]
    said = [f"{status.title()}: {'; '.join(names)}." for status, names in named.items() if names]
    status = next((status for status, names in named.items() if names), passed)
    return aspect, status, _figure(aspect, main, m), " ".join(said + caveat)


def unconfirmed(findings: Findings) -> list[str]:
    """Return a sentence for each aspect that is not evaluated, and so bars an overall green.

    Stability bars it only if it was tested in vain, since many files have nothing to compare with.
    """
    return [
        f"{aspect} is not evaluated."
        for aspect, (main, *_) in findings.aspects.items()
        if _aspect_line(aspect, findings)[1] == "not evaluated"
        and (aspect != "Stability" or main.p_value is not None)
    ]


def at_a_glance(title: str, findings: Findings) -> list[Table]:
    """Return the table that opens every report: each aspect in the colour of its worst test."""
    lines = [_aspect_line(aspect, findings) for aspect in findings.aspects]
    columns = ["Aspect", "Status", "Figure", "Note"]
    return [Table.of(title, columns, lines, headline=True)] if lines else []


def headline(findings: Findings) -> Notice:
    """Count the tests by status, in the colour of the worst. `at_a_glance` names them."""
    statuses = Counter(test.status for test in (*findings.portfolio_tests, *findings.inputs))
    counts = [
        f"{statuses[s]} {s}" for s in ("green", "amber", "red", "not evaluated") if statuses[s]
    ]
    text = f"Tests of the portfolio: {', '.join(counts)}."
    if grades := findings.understated("red"):
        text += f" The PD is too low in {len(grades)} of {len(findings.grades)} grades."
    passed: Level = "green"
    if not findings.metrics.keys() & {"default_rate", "exact"}:
        text, passed = f"{text} There is no outcome to test the PDs against.", "info"
    elif untested := unconfirmed(findings):
        text, passed = " ".join([text, *untested]), "info"
    return Notice(
        text, "red" if findings.named("red") else "amber" if statuses["amber"] else passed
    )


def overview(findings: Findings, note: str = "") -> list[Notice | Table]:
    """Return the portfolio's tests, and notices of the grades and inputs that stand out."""
    shown: list[Notice | Table] = [
        table_of_tests("Validation tests", findings.portfolio_tests, note)
    ]
    if findings.basis:
        shown.append(Notice(findings.basis))
    # `at_a_glance` names the red ones.
    if names := findings.understated("amber"):
        shown.append(Notice(f"The PD may be too low (amber) in {', '.join(names)}.", "amber"))
    for status in ("red", "amber"):
        if tests := [test for test in findings.inputs if test.status == status]:
            listed = "; ".join(f"{t.name} ({t.reason})" if t.reason else t.name for t in tests)
            shown.append(Notice(f"Inputs have shifted ({status}): {listed}.", status))
    return shown


def suite_tables(findings: Findings, note: str) -> list[Exhibit]:
    """Return the tests without their charts, for reports that set several models side by side."""
    tables = [e for e in findings.parts.get("Calibration", []) if isinstance(e, Table)]
    note = f"{note} {findings.basis}".strip()
    tests = table_of_tests("Validation tests", [*findings.portfolio_tests, *findings.inputs], note)
    shown = (own for t, own in findings.parts.items() if t.startswith(("Agreement", "Groups")))
    return [tests, *chain(*shown), *(replace(table, folded=True) for table in tables)]


def named_metrics(findings: Findings) -> Metrics:
    """Name the metrics as a test sample's, so that MLflow lines them up with the development's."""
    return {k if k.startswith(_UNPREFIXED) else f"test_{k}": v for k, v in findings.metrics.items()}


def cycle_metrics(findings: Findings) -> Metrics:
    return {k: v for k, v in findings.metrics.items() if k.startswith("asset_correlation")}
