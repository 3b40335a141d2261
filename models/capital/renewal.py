"""Keep a successor's capital PDs true to its grades and to the outcomes since.

A new level or slope moves obligors to other grades. The old grades' capital PDs would then follow
`pd` down, or fall behind it, so the chain is built again on the new grades with margins on top.
"""

from datetime import date

import numpy as np
import polars as pl

from ...conf.capital import YEAR, Capital
from ..assessment.review import ChampionReview, in_common
from ..assessment.validation.book import GRADE, PD, Findings
from ..data.columns import PERIOD, WEIGHT, numbers
from ..data.sample import Sample
from ..exhibits import Exhibit, Notice
from ..model.model import Model
from ..statistics.grade_tests import GroupCounts
from ..statistics.measures import Metrics
from ..statistics.traffic_lights import StatisticalTest
from ..stored import Floats
from .assets import Exposures, capital_pds
from .chain import capital_chain, long_run_tendency
from .chain_exhibits import capital_metrics
from .cohorts import GradedHistory, weighted_cohorts


def _settings(review: ChampionReview) -> Capital | None:
    """Return a one-year model's capital settings: the study's, or else still the champion's."""
    chain = review.champion.capital
    settings = review.study.capital or (chain.settings if chain else None)
    return settings if review.champion.horizon_months == YEAR else None


def _regraded(review: ChampionReview, model: Model, rows: pl.DataFrame, pd: Floats) -> list[Floats]:
    """Return how each old grade's obligors, and its defaults, spread over the new grades."""
    old, new = review.champion.scale, model.scale
    before, after = rows[GRADE].to_numpy().astype(int), new.position(pd)
    order = np.argsort(numbers(rows, PD))
    # A grade without rows goes where the nearest PDs go.
    nearest = new.position(np.interp(old.typical_pds(), numbers(rows, PD)[order], pd[order]))
    moves = []
    for weight in (numbers(rows, WEIGHT), numbers(rows, WEIGHT) * pd):
        cells = GroupCounts.of(before, after, len(new.grades), pd, weight).rows
        cells = np.pad(cells, ((0, len(old.grades) - len(cells)), (0, 0)))
        empty = ~cells.any(axis=1)
        cells[empty, nearest[empty]] = 1
        moves.append(cells / cells.sum(axis=1, keepdims=True))
    return moves


def _history(review: ChampionReview, model: Model, rows: pl.DataFrame, pd: Floats) -> GradedHistory:
    """Return the graded history, including the champion's cohorts that the file no longer holds, so
    that no bad year drops out."""
    history = GradedHistory.of(rows, pd, model.scale, review.book.frequency)
    if (chain := review.champion.capital) is None:
        return history
    periods = np.array(chain.cohorts.periods)
    gone = ~np.isin(periods, review.sample.rows[PERIOD].drop_nulls().unique().to_numpy())
    if not gone.any():
        return history
    obligors, defaults, _ = chain.cohorts.arrays
    stay, fail = _regraded(review, model, rows, pd)
    failed = defaults[gone] @ fail
    return history.joined(
        periods[gone], GroupCounts((obligors - defaults)[gone] @ stay + failed, failed)
    )


def with_renewed_capital(
    review: ChampionReview, model: Model, rows: pl.DataFrame, pd: Floats
) -> Model:
    """Return the model with a new capital chain, from its PDs `pd` on the matured `rows`."""
    if (settings := _settings(review)) is None:
        return model
    spec = review.study.specifications.get(model.specification, review.spec)
    history, limits = _history(review, model, rows, pd), review.study.thresholds
    tendency = long_run_tendency(spec)
    chain = capital_chain(history, model.scale, settings, limits, model.reference, tendency)
    return model.model_copy(update={"capital": chain})


def refit_with_capital(review: ChampionReview, refit: Model, sample: Sample, day: date) -> Model:
    """Return the refit, with a renewed capital chain if it lacks the champion's or some of its
    cohorts.

    `sample` has the refit's features.
    """
    old, new = review.champion.capital, refit.capital
    if old is None or (new and set(old.cohorts.periods) <= set(new.cohorts.periods)):
        return refit
    sample = sample.as_of(day)
    rows, theirs = in_common(review.book.matured, sample.eligible)
    return with_renewed_capital(review, refit, rows, refit.pd(theirs, sample))


def margin_findings(review: ChampionReview) -> Findings:
    """Test whether the outcomes since the fit have used up the margins of conservatism."""
    chain, rows = review.champion.capital, review.book.matured
    if chain is None or review.new.is_empty():
        return Findings()
    history = _history(review, review.champion, rows, numbers(rows, PD))
    cohorts, means = weighted_cohorts(history, chain.settings), capital_metrics(chain)
    then, now = chain.long_run_average, float(cohorts.rates @ np.array(cohorts.weights))
    # By grade, as a book that has moved to worse grades has higher capital PDs too.
    expected = float(cohorts.shares @ np.array(chain.calibrated_pd))
    used = (now / expected - 1) / (means["capital_pd"] / means["long_run_pd"] - 1)
    status = "red" if used >= 1 else "amber" if used >= 0.5 else "green"
    note = f"the long-run average default rate is {now:.2%}, from {then:.2%}"
    if status != "green":
        note += (
            f"; its gap to the grades' {expected:.2%} takes {used:.0%} of the margins. A "
            "candidate, or `obligor develop` with a later split, renews the capital PDs"
        )
    tests = [StatisticalTest("Long-run average against the margins", used, None, status, note)]
    return Findings(tests, metrics={"long_run_default_rate": now}, aspects={"Calibration": tests})


def capital_cost(
    review: ChampionReview, candidate: Model, rows: pl.DataFrame, pd: Floats
) -> tuple[Metrics, list[Exhibit]]:
    """Return how the candidate's PDs `pd` change the risk-weighted assets of these rows."""
    if (settings := _settings(review)) is None:
        return {}, []
    exposures, period = Exposures.of(rows, settings), review.book.span(rows)
    if not exposures.amounts.sum():
        return {}, [Notice(f"capital.exposure: no row of {period} has an exposure.", "amber")]
    models = {"Champion": (review.champion, numbers(rows, PD)), "Candidate": (candidate, pd)}
    pds = {
        f"{name}: {'capital_pd' if model.capital else 'pd'}": capital_pds(model, own, settings)
        for name, (model, own) in models.items()
    }
    before, after = map(exposures.assets, pds.values())
    metrics = {"candidate_rwa": after, "candidate_rwa_change": after / before - 1}
    return metrics, [exposures.table("What the candidate costs", pds, period)]
