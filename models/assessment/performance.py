"""One model on its train, validation and test rows."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from ...conf.specification import Specification
from ..data.columns import PERIOD
from ..data.features import Counts
from ..data.periods import period_start
from ..exhibits import Chart, Exhibit, Notice, Table
from ..model.calibration import Affine
from ..model.family import Scored, family_of, pool
from ..model.model import Model
from ..model.splitting import Holdout
from ..pipeline.crossvalidation import CrossValidation
from ..pipeline.fitting import Fit
from ..statistics.accuracy import Groups, hosmer_lemeshow, rate_interval
from ..statistics.measures import Metrics
from ..statistics.panels import calibration_panel, roc_panel, time_panel
from ..statistics.verdict import verdict_table
from .cycle.diagnostics import diagnose
from .distortions import missing_notices, pooled_risk_notices, spread_notices
from .rates.evaluation import assess_rates

PARTS = ("train", "validation", "test")
# The label and format of each shared metric, in the order shown.
METRICS = {
    "rows": ("Rows", ",.0f"),
    "defaults": ("Defaults", ",.0f"),
    "default_rate": ("Default rate", ".3%"),
    "mean_pd": ("Mean PD", ".3%"),
    "auc": ("AUC", ".4f"),
    "auc_lower": ("AUC, 95% DeLong interval from", ".4f"),
    "auc_upper": ("AUC, 95% DeLong interval to", ".4f"),
    "gini": ("Gini", ".4f"),
    "ks": ("KS", ".4f"),
    "brier": ("Brier score", ".5f"),
    "log_loss": ("Log loss", ".5f"),
    "rmse": ("RMSE", ".5f"),
    "mape": ("MAPE", ".1%"),
    "true_positives": ("Defaults flagged", ",.0f"),
    "false_negatives": ("Defaults missed", ",.0f"),
    "false_positives": ("Non-defaults flagged", ",.0f"),
    "true_negatives": ("Non-defaults passed", ",.0f"),
    "precision": ("Precision", ".3f"),
    "recall": ("Recall", ".3f"),
    "f1": ("F1", ".3f"),
}
_COEFFICIENT_LABELS = {
    "term": "Term",
    "estimate": "Estimate",
    "std_error": "Standard error",
    "p_value": "p-value",
    "lower": "95% from",
    "upper": "95% to",
}


@dataclass(frozen=True, eq=False)
class Assessment:
    metrics: Metrics
    exhibits: list[Exhibit]
    test: Scored


def _metric_table(metrics: Metrics, cutoff: float | None) -> Table:
    rows = [
        [label]
        + [
            format(metrics[f"{part}_{key}"], shape) if f"{part}_{key}" in metrics else "n/a"
            for part in PARTS
        ]
        for key, (label, shape) in METRICS.items()
        if any(f"{part}_{key}" in metrics for part in PARTS)
    ]
    frame = pl.DataFrame(rows, schema=["Metric", *map(str.title, PARTS)], orient="row")
    note = "n/a means not evaluated."
    if cutoff is not None:
        note += (
            f" Obligors are flagged from a PD of {cutoff:.3%}, Youden's cut-off on the training "
            "rows. Default is the positive class."
        )
    return Table("Performance", frame, note)


def _grade_table(model: Model, parts: dict[str, Scored]) -> Table:
    scale = model.scale
    columns = {"Grade": scale.grades, "PD up to": scale.upper}
    formats = {"PD up to": ".4%"}
    for part in ("train", "test"):
        position = scale.position(parts[part].pd)
        groups = Groups.by(position, *parts[part].arrays, size=len(scale.grades))
        rows = pl.Series(groups.rows)
        for label, values, shape in (
            ("rows", rows, ",.0f"),
            ("mean PD", pl.Series(groups.expected) / rows, ".2%"),
            ("default rate", pl.Series(groups.defaults) / rows, ".2%"),
        ):
            columns[f"{part.title()} {label}"] = values.fill_nan(None)
            formats[f"{part.title()} {label}"] = shape
    floored = int((parts["train"].pd <= scale.floor).sum())
    note = f"The PD floor of {scale.floor:.3%} binds for {floored:,} training rows."
    return Table("Master scale", pl.DataFrame(columns), note, formats)


def _calibration_tables(model: Model) -> list[Exhibit]:
    exhibits: list[Exhibit] = []
    for step in model.calibration:
        if isinstance(step, Affine):
            frame = pl.DataFrame({"Intercept": [step.intercept], "Slope": [step.slope]})
            note = "Log-odds of the PD = intercept + slope times the log-odds before this step."
        else:
            frame = pl.DataFrame({"Input from": [0.0, *step.cuts], "PD": step.rates})
            note = "Each PD is the default rate of all training rows in that range."
        exhibits.append(Table(f"Calibration: {step.purpose}", frame, note, folded=True))
    return exhibits


def replaced_table(counts: Counts) -> list[Exhibit]:
    frame = pl.DataFrame(
        [(*key, count) for key, count in counts.items()],
        schema={"Variable": pl.String, "Rule": pl.String, "Values": pl.Int64},
        orient="row",
    )
    note = "Counted over all rows of the file."
    return [Table("Replaced values", frame, note, folded=True)] if counts else []


def _level_notices(metrics: Metrics) -> list[Exhibit]:
    if not metrics["test_defaults"]:
        return [Notice("The test rows hold no defaults, so ranking is not evaluated.", "amber")]
    counts = (np.array(metrics[f"test_{key}"]) for key in ("defaults", "rows"))
    low, high = rate_interval(next(counts), next(counts))
    pd, rate = metrics["test_mean_pd"], metrics["test_default_rate"]
    if low <= pd <= high:
        return []
    text = (
        f"The mean test PD of {pd:.2%} is {'below' if pd < rate else 'above'} the default rate of "
        f"{rate:.2%} (95% interval {low:.2%} to {high:.2%} if defaults were independent)."
    )
    return [Notice(text, "amber")]


def _obligor_exhibits(model: Model, parts: dict[str, Scored], holdout: Holdout) -> list[Exhibit]:
    arrays = {part: scored.arrays for part, scored in parts.items()}
    limits = holdout.training.study.thresholds
    tests = [
        hosmer_lemeshow(y, pd, weight / parts[part].effect(model), limits, fitted=part == "train")
        for part, (y, pd, weight) in arrays.items()
    ]
    named = [replace(t, name=f"{t.name}, {part}") for part, t in zip(parts, tests, strict=True)]
    note = "A triangle marks a decile without defaults. Validation rows are pooled over folds."
    exhibits: list[Exhibit] = [
        Chart("ROC and calibration", [roc_panel(arrays), calibration_panel(arrays)], note),
        verdict_table(
            "Calibration tests", named, "The test assumes that obligors default independently."
        ),
        _grade_table(model, parts),
    ]
    if tests[-1].status in ("amber", "red"):
        text = f"The test rows fail the Hosmer-Lemeshow test (p = {tests[-1].p_value:.2g})."
        exhibits.insert(0, Notice(text, "amber"))
    if holdout.sample.has_time:
        both = pool([parts["train"], parts["test"]])
        y, pd, weight = both.arrays
        starts = both.rows.select(period_start(pl.col(PERIOD), model.inputs.frequency)).to_series()
        panel = time_panel(starts, y, {"Mean PD": pd}, weight)
        exhibits.append(Chart("PD and default rate over time", [panel], "Training and test rows."))
    return exhibits


def assess(
    spec: Specification, fit: Fit, validation: CrossValidation | None, holdout: Holdout
) -> Assessment:
    """The only place where the test rows are looked at."""
    model, family, sample = fit.model, family_of(spec), holdout.sample
    test = Scored(holdout.rows, model.pd(holdout.rows, sample))
    parts = {"train": fit.train, "validation": validation and validation.pooled, "test": test}
    parts = {part: scored for part, scored in parts.items() if scored}
    measured = {
        "train": family.measure(model, fit.train, sample, fitted=True),
        "validation": validation.metrics if validation else {},
        "test": family.measure(model, test, sample, fitted=False),
    }
    metrics = {f"{part}_{k}": v for part, found in measured.items() for k, v in found.items()}
    metrics |= fit.estimate.metrics | {"variables": float(len(model.predictor.features))}

    exhibits: list[Exhibit] = [*fit.estimate.notices]
    if not model.converged:
        exhibits.append(Notice("The fit did not converge, so it cannot become champion.", "red"))
    if validation is None:
        exhibits.append(Notice("The training rows are too few for a validation fold.", "amber"))
    if holdout.training.study.outcome.kind == "flag":
        exhibits += spread_notices(validation.pooled) if validation else []
        exhibits += missing_notices(model, fit.train.rows, test.rows)
        exhibits += pooled_risk_notices(model, fit.train)
    exhibits.append(_metric_table(metrics, model.cutoff))
    if holdout.training.study.outcome.kind != "rate":
        exhibits += _level_notices(metrics) + _obligor_exhibits(model, parts, holdout)
    else:
        own_metrics, own_exhibits = assess_rates(fit, validation, test, holdout)
        metrics, exhibits = metrics | own_metrics, exhibits + own_exhibits
    exhibits += family.assess(model, parts, sample)
    if fit.estimate.coefficients is not None:
        frame = fit.estimate.coefficients.rename(_COEFFICIENT_LABELS, strict=False)
        clustered = "Standard errors allow for repeated rows of an obligor. " * bool(
            model.inputs.id
        )
        note = f"{clustered}They take the bins and the choice of variables as given."
        if holdout.training.study.outcome.kind == "rate":
            note = "Newey-West standard errors. They take the choice of variables as given."
        formats = {"z": ".2f", "p-value": ".2g"}
        exhibits.append(Table("Coefficients", frame, note, formats))
    diagnosed, diagnostics = diagnose(spec, fit, test, holdout)
    metrics |= diagnosed
    exhibits += diagnostics + fit.estimate.describe(model)
    exhibits += _calibration_tables(model) + replaced_table(model.replaced(sample))
    return Assessment(metrics, exhibits, test)
