"""Which test colours a finding, and what the lesser tests let pass."""

import numpy as np
import polars as pl
import pytest
from scipy import special

from obligor.conf.thresholds import Thresholds
from obligor.models.assessment.validation.book import SCORE, arrays
from obligor.models.assessment.validation.cycle import Basis
from obligor.models.assessment.validation.external import (
    Layout,
    books,
    population_reference,
    rated_rows,
)
from obligor.models.assessment.validation.population_tests import _summary, stability_findings
from obligor.models.assessment.validation.ranking_tests import auc_against_development
from obligor.models.assessment.validation.suite import headline, named_metrics, run_suite
from obligor.models.model.reference import Reference
from obligor.models.statistics.correlation import conditional_pd
from obligor.models.statistics.discrimination import Ranking
from obligor.models.statistics.migration import Migration

LIMITS = Thresholds()
PDS = special.expit(np.linspace(-6.5, -2, 6))


def book_of(counts, philosophy=None):
    columns = {"grade": "grade", "time": "year", "obligors": "obligors", "defaults": "defaults"}
    layout = Layout("pd", "default", philosophy=philosophy, observed_until="2100", **columns)
    return books([rated_rows(counts, layout)], layout)[0]


def counts_of(factors, obligors=2000, periods=None):
    """The expected defaults of right long-run PDs, in periods with these factors."""
    return pl.concat(
        pl.DataFrame(
            {"year": str(period), "grade": list("ABCDEF"), "pd": PDS, "obligors": obligors}
            | {"defaults": (obligors * conditional_pd(PDS, 0.12, z)).round()}
        )
        for period, z in zip(periods or range(2000, 2000 + len(factors)), factors, strict=True)
    )


def suite(counts, philosophy=None):
    book = book_of(counts, philosophy)
    return run_suite(book, book.matured, Reference(), LIMITS)


@pytest.mark.parametrize(("share", "colour"), [(1, "green"), (1 / 3, "red")])
def test_long_run_pds_pass_on_the_sp_history_and_a_third_of_them_fail(public_data, share, colour):
    counts = pl.read_csv(
        public_data / "sp_defaults_1981_2000.csv", schema_overrides={"year": pl.String}
    )
    long_run = (pl.col("defaults") / pl.col("obligors")).mean().over("grade")
    findings = suite(counts.with_columns(pd=share * long_run), "ttc")
    assert named_metrics(findings)["asset_correlation"] == pytest.approx(0.055, abs=5e-4)
    assert (headline(findings).level, findings.portfolio_tests[0].status) == (colour, colour)
    assert "estimated from 20 years" in findings.basis


@pytest.mark.parametrize(
    ("philosophy", "colour"), [("pit", "red"), (None, "red"), ("ttc", "green")]
)
def test_a_bad_year_fails_only_pds_that_should_have_followed_it(philosophy, colour):
    findings = suite(counts_of([-1.2]), philosophy)
    assert headline(findings).level == colour
    assert [notice.level for notice in findings.level] == ["amber" if colour == "red" else "info"]
    assert "taken as 0.12" in findings.basis
    assert ("a guess" in findings.basis) == (philosophy is None)
    assert "asset_correlation" not in findings.metrics


def test_a_cycle_that_the_history_shows_is_allowed_for_unless_the_pds_claim_to_follow_it():
    counts = counts_of([1, -1.5, 0.3, -1.2, 1.4, -1, 0.5, -1.6])
    assert [headline(suite(counts, given)).level for given in (None, "pit")] == ["green", "red"]


def test_a_cycle_excuses_no_wrong_shape():
    counts = counts_of([-1.2]).with_columns(pd=pl.col("pd").sqrt() / 4.5)
    assert "Hosmer-Lemeshow apart from the level" in suite(counts, "ttc").named("red")


def test_quarterly_counts_of_yearly_defaults_overlap():
    book = book_of(counts_of([0] * 4, periods=[f"2020Q{quarter}" for quarter in "1234"]))
    assert book.effect(book.rows) == pytest.approx((4 + 2 * (3 * 0.75 + 2 * 0.5 + 0.25)) / 4)


@pytest.mark.parametrize(("factor", "status"), [(-1.2, "green"), (-1.9, "amber"), (-2.8, "red")])
def test_the_auc_of_a_large_book_is_as_unusual_as_its_year(factor, status):
    usual, book = (book_of(counts_of([z], 200_000), "ttc") for z in (0, factor))
    reference = Reference(auc=Ranking.of(*arrays(usual.rows, SCORE)).auc)
    ranking, basis = Ranking.of(*arrays(book.rows, SCORE)), Basis.of(book, reference, LIMITS)
    assert reference.auc - ranking.auc > 4 * ranking.variance**0.5
    test = auc_against_development(book, book.rows, ranking, reference, basis, LIMITS)
    assert test.status == status


def test_a_psi_that_only_follows_the_cycle_is_no_finding():
    before = book_of(counts_of([0]))
    book = book_of(counts_of([0]).with_columns(obligors=pl.Series([5, 7, 9, 11, 13, 15]) * 200))
    reference = population_reference(before, before.rows, ())
    swinging = reference.score.model_copy(update={"usual_psi": 0.2})
    statuses = [
        stability_findings(book, reference.model_copy(update=change), LIMITS)
        .portfolio_tests[0]
        .status
        for change in ({}, {"score": swinging}, {"cyclical": ["unemployment"]})
    ]
    assert statuses == ["amber", "green", "for information"]


@pytest.mark.parametrize(("stayers", "status"), [(5000, "green"), (300, "red")])
def test_moves_that_skip_a_grade_count_unless_they_end_in_a_larger_one(stayers, status):
    moves = np.array([[300.0, 10, 50], [10, 300, 10], [0, 40, stayers]])
    assert _summary("", Migration(moves, np.zeros(3), np.zeros(3)), LIMITS).status == status


@pytest.mark.parametrize("grade", ["grade", None])
def test_a_total_line_is_not_counted_again(grade):
    counts = counts_of([0])
    total = counts.select(
        pl.first("year"),
        pl.lit("Total").alias("grade"),
        pl.mean("pd"),
        pl.sum("obligors", "defaults"),
    )
    layout = Layout("pd", "default", grade, time="year", obligors="obligors", defaults="defaults")
    rated = rated_rows(pl.concat([counts, total], how="vertical_relaxed"), layout)
    assert rated.left_out == {"a total of other lines": 1}
    assert arrays(rated.rows)[2].sum() == 12_000
