"""Validate a file of PDs and outcomes from any system. It needs neither Prefect nor MLflow."""

from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from ...conf.source import Source
from ...conf.thresholds import Thresholds
from ...models.assessment.records_end import records_notices
from ...models.assessment.validation.agreement_tests import benchmark_findings
from ...models.assessment.validation.book import Book, Findings
from ...models.assessment.validation.external import (
    Rated,
    books,
    development_auc,
    in_one_spelling,
    population_reference,
    rated_rows,
    repeated_rows,
    with_final_grades,
)
from ...models.assessment.validation.layout import Layout
from ...models.assessment.validation.overrides import override_notice, with_overrides
from ...models.assessment.validation.suite import (
    at_a_glance,
    headline,
    named_metrics,
    overview,
    run_suite,
)
from ...models.checks.benchmarked import check_benchmark
from ...models.checks.external_pds import check_pds, unseen_obligors
from ...models.checks.findings import DataFinding, DataVerdict
from ...models.data.columns import PERIOD, WEIGHT, where
from ...models.data.outcomes.states import worded_columns
from ...models.data.periods.reading import refuse_fiscal_years
from ...models.data.roles.outcome import key_and_rest
from ...models.exhibits import Notice
from ...models.model.reference import Reference
from ...models.values.types import ColumnType, column_type
from ..reading.identity import fingerprint_facts, fingerprints_of
from ..reading.table import read_with_notes, with_unread_keys
from ..report.document import Part, Report, stamp
from ..storage.files import about


def _read(
    source: Source, layout: Layout, inputs: dict[str, ColumnType]
) -> tuple[Rated, list[DataFinding], list[Notice]]:
    """Return a file's rows, what the data check finds in them, and how they were read."""
    periods = [layout.time] if layout.time else []
    key, condition = key_and_rest(layout.outcome)
    periods += [condition] if key == "default_date" else []
    words: dict[str, ColumnType] = dict.fromkeys(worded_columns(key and condition), "text")
    if layout.percent:
        source = source.replace(percent=[*source.percent, layout.pd])
    # The outcome is typed later, by the rule for a flag that no model vouches for.
    outcome = [] if layout.obligors else [layout.outcome, *layout.outcome_reads]
    only = [*layout.inputs, *layout.by, *outcome]
    reading = read_with_notes(source, inputs | words | layout.types, periods, only)
    spelling = reading.periods.spelling(layout.time)
    refuse_fiscal_years(layout.observed_until or "", spelling, "--observed-until")
    with about(source.path, reading.rows):
        layout = replace(layout, frequency=source.frequency)
        rated = rated_rows(reading.table, layout)
        faults = check_pds(rated, layout)
        if not (layout.id or layout.obligors):
            faults += unseen_obligors(with_unread_keys(reading.table, source), layout)
    name = Path(source.path).name
    ending = records_notices(rated.records, rated.rows, date.today(), "--observed-until")
    said = (*reading.notes, *reading.periods.guesses, *rated.notes)
    return (
        rated,
        faults,
        [
            *(Notice(f"{name}: {notice.text}", notice.level) for notice in ending),
            *(Notice(f"{name}: {note}") for note in said),
            *(
                Notice(f"{name}: {n:,} rows left out: {why}.", "amber")
                for why, n in rated.left_out.items()
            ),
        ],
    )


def _reference(book: Book, developed: Book | None, layout: Layout) -> tuple[Reference, str]:
    """Return the reference to compare the book with, and a sentence on it."""
    if developed:
        reference = population_reference(developed, developed.rows, layout.inputs)
        text = "The development file is the reference."
        return reference.model_copy(update={"auc": development_auc(developed)}), text
    if book.has_time and book.rows[PERIOD].n_unique() > 1:
        first = where(book.rows, pl.col(PERIOD) == pl.min(PERIOD))
        text = f"Without --development, {book.span(first)} stands in for it in the stability tests."
        return population_reference(book, first, layout.inputs), text
    return Reference(), "Without --development or several periods, stability is not evaluated."


def _scope(book: Book, layout: Layout) -> list[Notice]:
    tested, rated, what = book.matured.height, book.rows.height, "rows"
    if book.counted:
        tested, rated = (round(rows[WEIGHT].sum()) for rows in (book.matured, book.rows))
        what = "counted obligors"
    ranked = (
        "grades" if layout.grade else "PDs; grades are derived from them, as --grade is not set"
    )
    notices = [
        Notice(f"{tested:,} of {rated:,} {what} have an outcome. The AUC is of the {ranked}.")
    ]
    if repeats := repeated_rows(book):
        what = "an obligor and period" if book.has_time else "an obligor"
        notices.append(Notice(f"{repeats:,} rows repeat {what}, and each counts.", "amber"))
    return notices


def _benchmarked(
    source: Source, layout: Layout, limits: Thresholds
) -> tuple[Findings, list[Notice], list[DataFinding], bool]:
    """Return the findings against the benchmark, notices, faults, and whether there are PDs too."""
    reading = read_with_notes(source, layout.types, (), [*layout.by, layout.outcome])
    with about(source.path, reading.rows):
        findings, notices, compared = benchmark_findings(reading.table, layout, limits)
    table = reading.table if layout.id else with_unread_keys(reading.table, source)
    unnamed = {layout.pd, "" if layout.obligors else layout.outcome} & {"pd", "default"}
    if lacking := sorted(unnamed - set(reading.table.columns)):
        text = f"There is no column '{lacking[0]}', so no PD is tested: see --pd and --outcome."
        notices += map(Notice, [text, *reading.notes])
    return findings, notices, [*check_benchmark(table, compared, layout)], not lacking


def _tested_pds(
    data: Source, layout: Layout, limits: Thresholds, development: Source | None, auc: float | None
) -> tuple[Findings, list[Notice], list[DataFinding], str]:
    """Return the findings on a table's PDs, notices, the faults of its data, and a title."""
    rated, faults, notices = _read(data, layout, {})
    files = [rated]
    if development:
        kinds: dict[str, ColumnType] = {
            name: column_type(rated.rows[name].dtype) for name in layout.inputs
        }
        earlier, own, more = _read(development, replace(layout, final_grade=None, by=()), kinds)
        files, notices = [rated, earlier], notices + more
        name = Path(development.path).name
        faults += [replace(f, seen=f"{name}: {f.seen}") for f in own]
    files, merged = in_one_spelling(files, layout)
    notices += map(Notice, merged)
    book, *others = books(files, layout)
    reference, basis = _reference(book, others[0] if others else None, layout)
    if auc is not None:
        reference = reference.model_copy(update={"auc": auc})
    findings = run_suite(book, book.matured, reference, limits)
    scope = _scope(book, layout)
    if layout.final_grade:
        book, assumed = with_final_grades(book, layout)
        findings = with_overrides(findings, book, limits)
        scope = [override_notice(findings), *map(Notice, assumed), *scope]
    span = book.span(book.matured if book.matured.height else book.rows)
    return findings, [*scope, Notice(basis), *notices], faults, f"The PDs of {span}"


def validation_report(
    data: Source,
    layout: Layout,
    limits: Thresholds,
    development: Source | None = None,
    auc: float | None = None,
) -> tuple[Report, dict[str, Any]]:
    """Return the report on a table of PDs or ratings, and the figures that `--json` prints."""
    findings, notices, has_pds = Findings(), [], True
    faults, title = [], f"'{layout.grade}' against '{layout.benchmark}'"
    if layout.benchmark:
        findings, notices, faults, has_pds = _benchmarked(data, layout, limits)
    if has_pds:
        own, said, found, title = _tested_pds(data, layout, limits, development, auc)
        findings, notices, faults = Findings.joined([own, findings]), notices + said, found + faults
    sources = [data, development] if development and has_pds else [data]
    opening = [headline(findings), *at_a_glance(title, findings)]
    checked = DataVerdict.of(faults)
    report = Report(
        f"Validation of {Path(data.path).name}",
        False,
        checked.leading([*opening, *notices, *overview(findings)]),
        [Part(title, exhibits) for title, exhibits in findings.parts.items()],
        {
            **stamp(),
            **fingerprint_facts(fingerprints_of(sources)),
            "Thresholds": ", ".join(f"{key} {value:g}" for key, value in limits),
        },
    )
    tests = [{k: v for k, v in vars(test).items() if k != "power"} for test in findings.tests]
    return report, {"data": checked.summary(), "metrics": named_metrics(findings), "tests": tests}
