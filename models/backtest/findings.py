"""What a backtest found, in sentences and tables."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from ...conf.study import Study
from ..assessment.validation.book import Findings
from ..assessment.validation.suite import suite_tables
from ..data.periods.calendar import MONTHS
from ..data.sample import Sample
from ..exhibits import Exhibit, Notice, Table, figure_table, first_few
from ..families.arrears.panel_predictor import PanelPredictor
from ..families.arrears.signals import compare_signals
from ..model.criteria import Criterion
from ..model.level import level_rule
from ..statistics.agreement import FIGURES
from .charts import LABELS, coefficient_charts, period_chart, pooled_chart
from .record import PeriodResult, Record
from .refitting import FROZEN, NAIVE_LAST, NAIVE_MEAN, REFITTED

_GRADES = {key: FIGURES[key] for key in ("mean_notches", "within_2", "somers_d")}
_GRADES["target_pd"] = ("Mean PD of the ratings", ".2%")
_POOLED = {
    "mean_auc": ("Mean AUC", ".3f"),
    "auc": ("Pooled AUC", ".3f"),
    "brier": ("Brier", ".5f"),
    "rate_rmse": ("Rate RMSE", ".3%"),
    "rmse": ("RMSE", ".5f"),
    "mape": ("MAPE", ".1%"),
    **_GRADES,
    "mean_pd": ("Mean PD", ".2%"),
    "default_rate": ("Default rate", ".2%"),
}
_BY_PERIOD = {
    f"{REFITTED}_rows": ("Rows", ",.0f"),
    f"{REFITTED}_defaults": ("Defaults", ",.0f"),
    f"{REFITTED}_default_rate": ("Default rate", ".2%"),
    **{f"{REFITTED}_{key}": figure for key, figure in _GRADES.items()},
    f"{REFITTED}_mean_pd": ("Mean PD", ".2%"),
    f"{FROZEN}_mean_pd": ("Mean PD, never refitted", ".2%"),
    f"{REFITTED}_auc": ("AUC", ".3f"),
    f"{FROZEN}_auc": ("AUC, never refitted", ".3f"),
}


def _some(labels: Sequence[str]) -> str:
    return first_few(labels, 12)


def _listed(periods: Sequence[PeriodResult]) -> str:
    return _some([period.label for period in periods])


def design_notice(record: Record, sample: Sample, study: Study) -> Notice:
    settings, unit = study.backtest, sample.inputs.frequency
    every = f"every {settings.every} {unit}s" if settings.every > 1 else f"every {unit}"
    window = unit if settings.window == 1 else f"{settings.window} {unit}s"
    known = f"the last {window} of" if settings.window else "all"
    choices = "at each origin" if settings.choose == "each" else "once, at the first origin"
    text = (
        f"{record.group}: {record.periods[0].label} to {record.periods[-1].label}, refitted "
        f"{every} on {known} outcomes known by then. Variables and settings are chosen {choices}."
    )
    if study.outcome.rating:
        text += " The obligors that are tested take part in no fit."
    elif sample.horizon > MONTHS[unit]:
        text += (
            f" The {sample.horizon}-month outcomes of successive periods overlap, so the periods "
            "are not independent evidence."
        )
    return Notice(text)


def leader(records: Sequence[Record], criterion: Criterion) -> Record:
    """Return the best record over the predicted periods. A tie goes to the first in the study."""
    key, worst = f"{REFITTED}_{criterion.metric}", criterion.sign * float("inf")
    return min(records, key=lambda r: round(criterion.sign * r.metrics.get(key, worst), 12))


def pooled_table(records: Sequence[Record]) -> Table:
    """Tabulate each specification refitted and never refitted, and any naive forecasts."""
    lines = [(r, prefix) for r in records for prefix in r.pooled if prefix in (REFITTED, FROZEN)]
    names = [record.name if prefix == REFITTED else "" for record, prefix in lines]
    fullest = max(records, key=lambda record: len(record.predicted))
    for prefix in (NAIVE_MEAN, NAIVE_LAST):
        if prefix in fullest.pooled:
            lines.append((fullest, prefix))
            names.append("(naive)")
    columns = {
        "Specification": names,
        "Model": [LABELS[prefix] for _, prefix in lines],
        "Periods": [len(record.predicted) for record, _ in lines],
    }
    metrics = [
        {key: own.metrics[name] for key in _POOLED if (name := f"{prefix}_{key}") in own.metrics}
        for own, prefix in lines
    ]
    note = ""
    if any("rate_rmse" in line for line in metrics):
        note = (
            "Mean AUC averages the periods, weighted by their defaults. Rate RMSE compares each "
            "period's mean PD with its default rate."
        )
    return figure_table(f"Backtest of {fullest.group}", columns, metrics, _POOLED, note)


def _gain(record: Record) -> list[Notice]:
    """Say what refitting gains, over the periods in which the two models differ."""
    first = record.predicted[0].refit
    later = [period.metrics for period in record.predicted if period.refit is not first]
    if FROZEN not in record.pooled:
        text = "The never-refitted model cannot score every period, so it has no pooled figures."
        return [Notice(text, "amber")]
    if not later or f"{REFITTED}_default_rate" not in record.metrics:
        return []

    def miss(metrics: dict[str, float], prefix: str) -> float:
        return abs(metrics[f"{prefix}_mean_pd"] - metrics[f"{prefix}_default_rate"])

    closer = sum(miss(m, REFITTED) < miss(m, FROZEN) for m in later)
    text = f"Refitting comes closer to the default rate in {closer} of {len(later)} later periods"
    if ranked := [m for m in later if f"{REFITTED}_auc" in m]:
        better = sum(m[f"{REFITTED}_auc"] > m[f"{FROZEN}_auc"] for m in ranked)
        text += f", and ranks better in {better} of {len(ranked)}"
    return [Notice(f"{text}.")]


def _level(tests: Findings) -> list[Notice]:
    """Return the suite's finding on the level, and name the periods that fail the same test."""
    notices = list(tests.level)
    if low := [label for label, test in tests.periods.items() if test.failed]:
        text = f"The mean PD is too low in {_some(low)}, even allowing for the number of periods."
        notices.append(Notice(text, "amber"))
    if low := [label for label, test in tests.periods.items() if test.is_excused]:
        text = f"The mean PD is too low in {_some(low)}, though a credit cycle could explain that."
        notices.append(Notice(text))
    return notices


def record_notices(record: Record) -> list[Notice]:
    notices = _gain(record)
    if stuck := [p for p in record.periods if p.refit and not p.refit.model.converged]:
        text = f"The fit did not converge for {_listed(stuck)}; its PDs are included all the same."
        notices.append(Notice(text, "red"))
    if record.findings:
        notices += _level(record.findings)
    for prefix in (NAIVE_MEAN, NAIVE_LAST):
        naive, own = (record.metrics.get(f"{p}_rmse") for p in (prefix, REFITTED))
        if naive is not None and own is not None and naive < own:
            text = f"The {LABELS[prefix].lower()} has a lower RMSE: {naive:.5f} against {own:.5f}."
            notices.append(Notice(text, "amber"))
    reasons: dict[str, list[PeriodResult]] = {}
    for period in record.periods:
        if period.not_evaluated:
            reasons.setdefault(period.not_evaluated, []).append(period)
    return notices + [
        Notice(f"Not evaluated: {_listed(periods)}. {reason}", "amber")
        for reason, periods in reasons.items()
    ]


def _period_table(record: Record) -> Table:
    periods = record.periods
    labels = {"Period": [period.label for period in periods]}
    table = figure_table("Periods", labels, [period.metrics for period in periods], _BY_PERIOD)
    notes = pl.Series("Note", ["not evaluated" if each.not_evaluated else "" for each in periods])
    frame = table.frame.with_columns([notes] if any(notes) else [])
    return replace(table, frame=frame, folded=len(periods) > 24)


def _origin_tables(record: Record) -> list[Exhibit]:
    # The first period of each fit.
    fits = {period.refit: period.label for period in record.periods[::-1] if period.refit}
    origins = [(label, fit) for fit, label in reversed(fits.items())]
    frame = pl.DataFrame(
        {
            "First period": label,
            "Fitted as of": str(fit.model.as_of),
            "Training rows": fit.training_rows,
            "Converged": "yes" if fit.model.converged else "no",
            "Level": str(level_rule(fit.spec, has_time=True)),
            "Variables": ", ".join(fit.model.predictor.features),
        }
        for label, fit in origins
    )
    if all(fit.model.level == "pooled" for _, fit in origins):
        frame = frame.drop("Level")
    tables: list[Exhibit] = [Table("Origins", frame, folded=True)]
    estimates = [
        fit.coefficients.select(pl.lit(label).alias("period"), pl.all())
        for label, fit in origins
        if fit.coefficients is not None
    ]
    if estimates:
        frame = pl.concat(estimates, how="diagonal_relaxed")
        tables.append(Table("Coefficients by origin", frame, folded=True))
    return tables


def warning_tables(records: Sequence[Record], study: Study) -> list[Table]:
    """Return the refitted arrears models' hit rates over all their periods, side by side."""
    lines = [({"Specification": r.name, "Periods": len(r.predicted)}, r.metrics) for r in records]
    return compare_signals(lines, "refitted", study.signals)


def _warnings_by_period(record: Record) -> list[Table]:
    fit = record.predicted[0].refit
    if not fit or not isinstance(predictor := fit.model.predictor, PanelPredictor):
        return []
    lines = [({"Period": period.label}, period.metrics) for period in record.predicted]
    tables = compare_signals(lines, "by period", predictor.signals)
    unjudged = "A period without the event has no line, but its false alarms are pooled."
    return [replace(table, note=f"{table.note} {unjudged}", folded=True) for table in tables]


def backtest_exhibits(record: Record, sample: Sample) -> list[Exhibit]:
    frequency, tests = sample.inputs.frequency, record.findings
    note = "On all predicted periods."
    if record.has_defaults:
        note = (
            "On all predicted periods, graded on the first origin's scale. PSI and concentration "
            "are the never-refitted model's, with its first period of the same season in place "
            "of the development."
        )
    return [
        *record_notices(record),
        period_chart(record, frequency),
        _period_table(record),
        *_warnings_by_period(record),
        *([pooled_chart(record)] if record.has_defaults else []),
        *(suite_tables(tests, note) if tests else []),
        *coefficient_charts(record, frequency),
        *_origin_tables(record),
    ]
