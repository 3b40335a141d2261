"""The half of the validation suite that needs outcomes: calibration and discrimination."""

from dataclasses import replace

import numpy as np
import polars as pl

from ....conf.thresholds import Thresholds
from ...data.columns import PERIOD
from ...data.periods import period_starts
from ...exhibits import Axis, Chart, Exhibit, Notice, Panel, Series, Table
from ...model.reference import Reference
from ...statistics.accuracy import Groups, brier_decomposition, hosmer_lemeshow
from ...statistics.discrimination import Ranking, auc_interval
from ...statistics.grades import auc_test, binomial, jeffreys, one_factor_interval
from ...statistics.panels import calibration_panel, roc_panel, time_panel
from ...statistics.verdict import Verdict
from .book import GRADE, SCORE, Book, Findings, arrays

_RATES = ("Mean PD", "Default rate", "One-factor from", "One-factor to")
_FORMATS = {"Rows": ",.0f", "Defaults": ",.0f", "Jeffreys p": ".3g", "Binomial p": ".3g"}


def _grade_tests(
    labels: list[str], groups: Groups, effect: float, limits: Thresholds
) -> tuple[list[Verdict], pl.DataFrame]:
    verdicts, lines = [], []
    counts = (groups.rows.tolist(), groups.defaults.tolist(), groups.expected.tolist())
    for label, rows, defaults, expected in zip(labels, *counts, strict=True):
        pd = expected / rows if rows else 0.0
        first, second = (
            test(f"{name}, {label}", rows / effect, defaults / effect, pd, limits)
            for name, test in (("Jeffreys", jeffreys), ("Binomial", binomial))
        )
        verdicts += [first, second]
        rates = (None,) * len(_RATES)
        if rows:
            rates = (
                pd,
                defaults / rows,
                *one_factor_interval(rows / effect, pd, limits.correlation),
            )
        lines.append(
            {"Grade": label.removeprefix("grade "), "Rows": rows, "Defaults": defaults}
            | dict(zip(_RATES, rates, strict=True))
            | {"Jeffreys p": first.p_value, "Binomial p": second.p_value, "Status": first.status}
        )
    return verdicts, pl.DataFrame(lines, infer_schema_length=None)


def _grade_chart(table: pl.DataFrame) -> Chart:
    used = table.head(-1).filter(pl.col("Rows") > 0)
    x = used["Grade"].to_list()
    pd, rate, low, high = (used[name].to_numpy() for name in _RATES)
    bottom = max(min(pd.min(), rate[rate > 0].min(initial=1)) / 3, 1e-6)
    series = [
        Series("line", x, pd, "Mean PD, 95% one-factor interval", np.maximum(low, bottom), high),
        Series("points", x, rate, "Default rate"),
    ]
    panel = Panel(series, Axis("Grade"), Axis("Rate over the horizon", percent=True, log=True))
    return Chart("Default rate by grade", [panel], "A triangle marks a grade without defaults.")


def _brier_table(parts: dict[str, float]) -> Table:
    names = ("Brier score", "Miscalibration", "Discrimination", "Uncertainty")
    frame = pl.DataFrame([dict(zip(names, parts.values(), strict=True))])
    note = "Brier score = miscalibration - discrimination + uncertainty. Lower is better."
    return Table("Brier decomposition", frame, note, dict.fromkeys(names, ".6f"))


def calibration_findings(book: Book, rows: pl.DataFrame, limits: Thresholds) -> Findings:
    y, pd, weight = arrays(rows)
    effect = book.effect(rows)
    graded = Groups.by(rows[GRADE].to_numpy(), y, pd, weight, len(book.grades))
    groups = Groups(*(np.r_[n, n.sum()] for n in (graded.rows, graded.defaults, graded.expected)))
    labels = [*(f"grade {grade}" for grade in book.grades), "portfolio"]
    tests, table = _grade_tests(labels, groups, effect, limits)
    count, defaults, expected = (float(n[-1]) for n in vars(groups).values())
    rate, mean_pd = defaults / count, expected / count
    low, high = one_factor_interval(count / effect, mean_pd, limits.correlation)
    level = (
        f"PD {mean_pd:.2%}, default rate {rate:.2%}, one-factor interval {low:.2%} to {high:.2%}"
    )
    verdicts = [
        replace(tests[-2], reason=level),
        tests[-1],
        hosmer_lemeshow(y, pd, weight / effect, limits, fitted=False),
    ]
    note = (
        "A small p says that the PD is too low, if defaults are independent; the status is "
        "Jeffreys'. The one-factor interval holds 95% of single periods' default rates if the PD "
        f"is right and assets correlate at {limits.correlation:g}."
    )
    parts = brier_decomposition(y, pd, weight)
    exhibits: list[Exhibit] = [
        Table("Calibration by grade", table, note, _FORMATS | dict.fromkeys(_RATES, ".2%")),
        _grade_chart(table),
        _brier_table(parts),
    ]
    if effect > 1:
        text = (
            "One default can mark several rows, as outcome windows overlap or as it lasts. The "
            f"tests and the one-factor interval count {effect:.2f} rows as one."
        )
        exhibits.insert(0, Notice(text))
    if book.has_time and rows[PERIOD].n_unique() > 1:
        starts = period_starts(rows[PERIOD], book.frequency)
        panel = time_panel(starts, y, {"Mean PD": pd}, weight)
        exhibits.append(Chart("PD and default rate over time", [panel]))
    metrics = {"rows": count, "defaults": defaults, "default_rate": rate, "mean_pd": mean_pd}
    grades = dict(zip(book.grades, tests[:-2:2], strict=True))
    return Findings(verdicts, tests[:-2], [], metrics | parts, {"Calibration": exhibits}, grades)


def discrimination_findings(
    book: Book, rows: pl.DataFrame, reference: Reference, limits: Thresholds
) -> Findings:
    scored, effect = arrays(rows, SCORE), book.effect(rows)
    ranking = Ranking.of(*scored)
    verdict = auc_test(
        ranking, reference.auc, limits, effect=effect, initial_variance=reference.auc_variance
    )
    if not ranking.has_both_classes:
        notice = Notice("The outcomes are of one class, so ranking is not evaluated.", "amber")
        return Findings([verdict], parts={"Discrimination": [notice]})
    interval = auc_interval(ranking.auc, ranking.variance * effect)
    metrics = {"auc": ranking.auc, "gini": 2 * ranking.auc - 1, "ks": ranking.ks} | interval
    figures = {
        "AUC": ranking.auc,
        "95% from": interval.get("auc_lower"),
        "95% to": interval.get("auc_upper"),
        "AUC at development": reference.auc,
        "Gini": metrics["gini"],
        "KS": ranking.ks,
    }
    panels = [roc_panel({"Observed": scored}), calibration_panel({"Observed": arrays(rows)})]
    exhibits: list[Exhibit] = [
        Table("Discrimination", pl.DataFrame([figures]), "", dict.fromkeys(figures, ".4f")),
        Chart("ROC and calibration", panels, "A triangle marks a decile without defaults."),
    ]
    return Findings([verdict], metrics=metrics, parts={"Discrimination": exhibits})
