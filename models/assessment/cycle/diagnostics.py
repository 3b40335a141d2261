"""Fit statistics, factor contributions, migration, and the tests of a model's design."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl
from scipy import special

from ....conf.specification import Specification
from ...data.columns import PERIOD, numbers
from ...data.features.distance import ESTIMATED
from ...data.features.inputs import Inputs
from ...data.philosophy import distance_features, macro_features
from ...exhibits import Exhibit, Notice, Table, figure_table, under
from ...model.family import Scored
from ...model.outcome_kinds import defaults_in
from ...model.splitting import Holdout
from ...pipeline.fitting import Fit
from ...statistics.measures import Metrics, figures_of
from ...statistics.migration import Migration
from ...statistics.traffic_lights import table_of_tests
from .ratings import PD_SCALE, Ratings, tracking
from .uses import early_warning, underwriting

Diagnosis = tuple[Metrics, list[Exhibit]]
USES = {"pit": "early warning", "ttc": "underwriting"}
_FIT = figures_of("loglik", "aic", "deviance_per_df", "pseudo_r2")
# The shortest history that the Basel framework accepts for a long-run average PD.
_CYCLE_YEARS = 5


def category_of(inputs: Inputs, categories: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """Return each feature's category: the study's, or macro, distance to default or its name."""
    return (
        {name: name for name in inputs.features}
        | dict.fromkeys(macro_features(inputs), "macro")
        | dict.fromkeys(distance_features(inputs), "distance to default")
        | {name: category for category, names in categories.items() for name in names}
    )


def contribution_tables(shares: Mapping[str, float], category: Mapping[str, str]) -> list[Exhibit]:
    rows = [(name, category[name], share) for name, share in shares.items()]
    frame = pl.DataFrame(rows, ["Variable", "Category", "Contribution"], orient="row")
    frame = frame.sort("Contribution", descending=True, maintain_order=True)
    note = (
        "The covariance of a variable's part of the score with the whole score, over the score's "
        "variance, on the training rows. A negative share offsets the other variables."
    )
    formats = {"Contribution": ".1%"}
    exhibits: list[Exhibit] = [Table("Factor contributions", frame, note, formats)]
    summed = frame.group_by("Category", maintain_order=True).agg(pl.sum("Contribution"))
    if summed.height < frame.height:
        summed = summed.sort("Contribution", descending=True, maintain_order=True)
        exhibits.append(Table("Factor contributions by category", summed, formats=formats))
    return exhibits


def _fit_statistics(fit: Fit) -> Diagnosis:
    given = fit.estimate.metrics
    if not fit.estimate.binomial:
        return {}, []
    loglik, aic = given["loglik"], given["aic"]
    counts = np.array(defaults_in(fit.train.rows)) * [1, fit.estimate.kept_share]
    null = float(special.xlogy(counts, counts / counts.sum()).sum())
    metrics = {"pseudo_r2": 1 - loglik / null}
    if (freedom := float(counts.sum()) - (aic / 2 + loglik)) > 0:
        metrics["deviance_per_df"] = -2 * loglik / freedom
    note = "On the rows the model was estimated on. AIC compares only models of the same rows."
    return metrics, [figure_table("Goodness of fit", {}, [given | metrics], _FIT, note)]


def _migration_table(migration: Migration, grades: list[str], title: str, scale: str) -> Table:
    table = migration.table(grades, title)
    note = (
        f"{scale} Moves over one year, in all periods. SVD mobility is {migration.mobility:.3f}, "
        "among the obligors that are still rated."
    )
    frame = table.frame.drop("Default").rename({"Left": "Defaulted or left"})
    formats = table.formats | {"Defaulted or left": ".1%"}
    return replace(table, frame=frame, note=note, formats=formats, folded=True)


def _movement(ratings: Ratings, *, both_scales: bool) -> Diagnosis:
    metrics = tracking(numbers(ratings.periods, "pd"), numbers(ratings.periods, "rate"))
    exhibits: list[Exhibit] = []
    if migration := ratings.on_deciles():
        metrics["mobility"] = migration.mobility or 0.0
        grades = [str(number) for number in range(1, 11)]
        scale = "Each grade holds a tenth of all rows, and 1 is the safest."
        exhibits.append(_migration_table(migration, grades, "Migration between deciles", scale))
    if both_scales and (migration := ratings.on_pd_scale()):
        metrics["mobility_pd_scale"] = migration.mobility or 0.0
        grades = [*(f"{bound:.1%}" for bound in PD_SCALE), "100%"]
        scale = "Each grade is named by its highest one-year PD."
        exhibits.append(
            _migration_table(migration, grades, "Migration on a common PD scale", scale)
        )
    return metrics, exhibits


def _design_notices(spec: Specification, fit: Fit, holdout: Holdout) -> list[Exhibit]:
    inputs, used = fit.model.inputs, fit.model.predictor.features
    macro, texts = macro_features(inputs).intersection(used), []
    if spec.philosophy == "pit" and not macro:
        texts.append(
            "This point-in-time model holds no variable from a macro file: none was offered, or "
            "screening or selection dropped them."
        )
    if spec.distance_to_default and not distance_features(inputs).intersection(used):
        texts.append("Screening or selection dropped the distance to default. Force it to keep it.")
    texts += [
        f"'{name}' is rough, with {rule}."
        for name, rule in holdout.sample.counts
        if name in inputs.features and rule.startswith(ESTIMATED)
    ]
    notices: list[Exhibit] = [Notice(text, "amber") for text in texts]
    if (
        spec.philosophy
        and fit.estimate.coefficients is not None
        and macro
        and holdout.sample.has_time
    ):
        text = (
            f"Macro effects rest on {fit.train.rows[PERIOD].n_unique()} periods. Errors clustered "
            "by obligor ignore shocks common to a period, and so overstate their precision."
        )
        notices.append(Notice(text))
    return notices


def _for_its_use(
    philosophy: str, ratings: Ratings, fit: Fit, test: Scored, holdout: Holdout
) -> list[Exhibit]:
    limits, use = holdout.training.study.thresholds, USES[philosophy]
    exhibits: list[Exhibit] = []
    if philosophy == "pit":
        tests = early_warning(ratings, test, limits)
    else:
        tests = underwriting(ratings, fit.train, test, limits)
        years = fit.train.rows[PERIOD].n_unique() / ratings.per_year
        if years < _CYCLE_YEARS:
            text = f"The training rows cover {years:.3g} years: too few for a whole credit cycle."
            exhibits.append(Notice(text, "amber"))
    if failed := [each.name for each in tests if each.failed]:
        exhibits.append(Notice(f"Not confirmed for {use}: {'; '.join(failed)}.", "amber"))
    return [*exhibits, table_of_tests(f"Fitness for {use}", tests)]


def diagnose(spec: Specification, fit: Fit, test: Scored, holdout: Holdout) -> Diagnosis:
    """Return the metrics and exhibits of every diagnostic that the family and the data allow."""
    model, study, sample = fit.model, holdout.training.study, holdout.sample
    metrics, exhibits = _fit_statistics(fit)
    exhibits = [*_design_notices(spec, fit, holdout), *exhibits]
    if shares := model.predictor.variance_shares(fit.train.rows):
        exhibits += contribution_tables(shares, category_of(model.inputs, study.categories))
    exhibits = under("method", exhibits)
    if sample.has_time:
        ratings = Ratings.of(model, sample)
        moves, tables = _movement(ratings, both_scales=spec.philosophy is not None)
        metrics |= moves
        if spec.philosophy:
            exhibits += _for_its_use(spec.philosophy, ratings, fit, test, holdout)
        exhibits += tables
    elif spec.philosophy:
        text = f"Without data.time, fitness for {USES[spec.philosophy]} is not evaluated."
        exhibits.append(Notice(text, "amber"))
    return metrics, under("grades", exhibits)
