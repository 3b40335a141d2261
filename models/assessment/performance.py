"""One model on its train, validation and test rows."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import polars as pl

from ...conf.outcome import OutcomeKind
from ...conf.specification import Specification
from ..data.columns import KNOWN, without_features
from ..data.features.computing import Counts
from ..exhibits import Exhibit, Notice, Table, under
from ..model.family import Choice, Scored, family_of
from ..model.outcome_kinds import OBLIGORS, kind_of
from ..model.splitting import Holdout
from ..pipeline.crossvalidation import CrossValidation
from ..pipeline.fitting import Fit
from ..statistics.measures import METRICS, Metrics
from .assessors import ASSESSORS
from .level_exhibits import level_metrics, level_notices
from .result import Addition, Assessment, Result

PARTS = ("train", "validation", "test")
_OPTIMISTIC = (
    "The validation metrics are optimistic: the rows they are measured on also chose the "
    "variables, level or settings. The test metrics are not affected. Set validation.nested to "
    "repeat the choice inside each fold."
)
_COEFFICIENT_LABELS = {
    "term": "Term",
    "estimate": "Estimate",
    "std_error": "Standard error",
    "p_value": "p-value",
    "lower": "95% from",
    "upper": "95% to",
}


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
    note = "n/a means not evaluated." if any("n/a" in row for row in rows) else ""
    if cutoff is not None:
        note += (
            f" Obligors are flagged from a PD of {cutoff:.3%}, Youden's cut-off on the training "
            "rows. Default is the positive class."
        )
    return Table.of("Performance", ["Metric", *map(str.title, PARTS)], rows, note.strip())


def replaced_table(counts: Counts) -> list[Exhibit]:
    columns, rows = ["Variable", "Rule", "Values"], [(*key, n) for key, n in counts.items()]
    note = "Counted over all rows of the file."
    return [Table.of("Replaced values", columns, rows, note, folded=True)] if rows else []


def assess(
    spec: Specification, fit: Fit, validation: CrossValidation | None, holdout: Holdout
) -> Assessment:
    """Judge a fitted model. This is the only place where the test rows are looked at."""
    model, family, sample = fit.model, family_of(spec), holdout.sample
    test = Scored.of(model, holdout.rows, sample)
    parts = {"train": fit.train, "validation": validation and validation.pooled, "test": test}
    parts = {part: scored for part, scored in parts.items() if scored}
    measured = {
        "train": family.measure(model, fit.train, sample, fitted=True),
        "validation": validation.metrics if validation else {},
        "test": family.measure(model, test, sample, fitted=False),
    }
    judged = ASSESSORS[holdout.training.study.outcome.kind].judge(
        spec, fit, validation, test, holdout
    )
    metrics = {f"{part}_{k}": v for part, own in measured.items() for k, v in own.items()}
    metrics |= fit.estimate.metrics | {"variables": float(len(model.predictor.features))}
    metrics |= judged.metrics

    exhibits: list[Exhibit] = [*under("method", fit.estimate.notices)]
    if family.kind is OBLIGORS:
        metrics |= level_metrics(parts)
        exhibits += under("calibration", level_notices(fit, test, holdout))
    if not model.converged:
        text = "The fit did not converge, so it cannot become champion."
        exhibits.append(Notice(text, "red", "method"))
    if validation is None:
        exhibits.append(Notice("The training rows are too few for a validation fold.", "amber"))
    exhibits += [_metric_table(metrics, model.cutoff), *judged.exhibits]
    exhibits = under("performance", [*exhibits, *family.assess(model, parts, sample)])
    if fit.estimate.coefficients is not None:
        frame = fit.estimate.coefficients.rename(_COEFFICIENT_LABELS, strict=False)
        note = "They take the choice of variables, and any bins, as given."
        if model.inputs.id:
            note = f"Standard errors allow for repeated rows of an obligor. {note}"
        formats = {"z": ".2f", "p-value": ".2g"}
        exhibits.append(Table("Coefficients", frame, fit.estimate.errors or note, formats))
    exhibits += [*fit.estimate.describe(model), *(step.table() for step in model.calibration)]
    exhibits = under("method", exhibits) + under("data", replaced_table(model.replaced(sample)))
    return Assessment(metrics, exhibits, test, judged.findings)


def with_reference(fit: Fit, validation: CrossValidation | None, kind: OutcomeKind) -> Fit:
    """Return the fit with the reference for its monitoring, which folds and trials never need."""
    changes: dict[str, object] = {"reference": ASSESSORS[kind].reference(fit, validation)}
    if fit.model.as_of and not fit.model.horizon_months:
        # The first test row's outcome is known on the day of the split, yet new to the model.
        changes["as_of"] = fit.train.rows.select(pl.max(KNOWN)).item()
    return replace(fit, model=fit.model.model_copy(update=changes))


def result_of(
    fit: Fit,
    choice: Choice,
    validation: CrossValidation | None,
    holdout: Holdout,
    judges: Sequence[Callable[[Fit, Scored, Holdout], Addition]] = (),
) -> Result:
    """Judge a finished fit on the test rows. `judges` assess what was added on top of it."""
    study, judged = holdout.training.study, assess(choice.spec, fit, validation, holdout)
    notices, optimistic = [], bool(choice.searched and validation and not study.validation.nested)
    if optimistic:
        notices.append(Notice(_OPTIMISTIC, "amber"))
    elif choice.searched and validation:
        notices.append(
            Notice("Each validation fold repeats these choices on its own training rows.")
        )
    additions = [judge(fit, judged.test, holdout) for judge in judges]
    figures = {key: value for each in additions for key, value in each.metrics.items()}
    added = [exhibit for each in additions for exhibit in each.exhibits]
    exhibits = [*judged.exhibits, *added, *under("method", choice.exhibits)]
    return Result(
        fit.model.specification,
        study.registered_name(choice.spec),
        fit.model,
        judged.metrics | figures | choice.metrics,
        [*exhibits, *under("performance", notices)],
        Scored(without_features(holdout.rows), judged.test.pd),
        replace(choice, exhibits=[]),
        judged.findings,
        optimistic,
        kind_of(study).champion_criterion(study),
        sections={each.section: each.exhibits for each in additions if each.section},
        coefficients=fit.estimate.coefficients,
        factor_weights=fit.model.predictor.variance_shares(fit.train.rows),
    )
