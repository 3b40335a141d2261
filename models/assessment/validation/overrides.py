"""Overrides of a model's grades: how many, which way, how far, and whether they helped."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from ....conf.thresholds import Thresholds
from ...data.columns import PERIOD, WEIGHT, Y, numbers
from ...data.periods.calendar import period_label
from ...exhibits import Chart, Exhibit, Notice, Table, figure_table
from ...statistics.discrimination import Ranking
from ...statistics.paired import auc_difference, paired_delong
from ...statistics.panels import roc_panel
from ...statistics.traffic_lights import StatisticalTest
from .book import GRADE, PD, Book, Findings, arrays
from .ranking_tests import RANKING_FIGURES

FINAL = "__final_grade"
"""The position of the grade after any override, from 0 for the best."""
_TEST, _PART = "AUC after overrides", "Overrides"
_MOVE = pl.col(FINAL).cast(pl.Int64) - pl.col(GRADE).cast(pl.Int64)
_GROUPS = {
    "Upgraded": _MOVE < 0,
    "Downgraded": _MOVE > 0,
    "All overridden": _MOVE != 0,
    "Not overridden": _MOVE == 0,
}
_FORMATS = (
    dict.fromkeys(["Rows", "With an outcome", "Defaults"], ",.0f")
    | dict.fromkeys(["Share", "Override rate", "Upgraded", "Downgraded"], ".1%")
    | dict.fromkeys(["Default rate", "PD before", "PD after"], ".2%")
    | {"Mean notches": ".2f", "Notches": "+d"}
)


def _mean(values: pl.Expr, chosen: pl.Expr | None = None) -> pl.Expr:
    """Return the weighted mean. It is null if no row is chosen, or a chosen one is NaN."""
    weight, total = pl.col(WEIGHT), values * pl.col(WEIGHT)
    if chosen is not None:
        weight, total = weight.filter(chosen), total.filter(chosen)
    return (total.sum() / weight.sum()).fill_nan(None)


def _grade_pds(book: Book) -> pl.Series:
    """Return each grade's mean PD, from the rows not overridden if it has any; NaN if empty."""
    mean_pd = _mean(pl.col(PD), _MOVE == 0).fill_null(_mean(pl.col(PD)))
    known = dict(book.rows.group_by(GRADE).agg(mean_pd).rows())
    return pl.Series(
        [known.get(grade, np.nan) for grade in range(len(book.grades))], dtype=pl.Float64
    )


def _outcomes(book: Book) -> list[pl.Expr]:
    matured, pds = pl.col(Y).is_not_null(), pl.lit(_grade_pds(book))
    return [
        pl.col(WEIGHT).filter(matured).sum().alias("With an outcome"),
        (pl.col(Y) * pl.col(WEIGHT)).sum().alias("Defaults"),
        _mean(pl.col(Y), matured).alias("Default rate"),
        _mean(pds.gather(pl.col(GRADE)), matured).alias("PD before"),
        _mean(pds.gather(pl.col(FINAL)), matured).alias("PD after"),
    ]


def _by_direction(book: Book) -> Table:
    figures = [
        pl.sum(WEIGHT).alias("Rows"),
        (pl.sum(WEIGHT) / book.rows[WEIGHT].sum()).alias("Share"),
        _mean(_MOVE.abs()).alias("Mean notches"),
        *_outcomes(book),
    ]
    slim = book.rows.select(GRADE, FINAL, WEIGHT, Y)
    frame = pl.concat(
        slim.filter(chosen).select(pl.lit(label).alias("Grade"), *figures)
        for label, chosen in _GROUPS.items()
    )
    note = (
        "The PDs are those of the model's grade and of the final grade, on the rows with an "
        "outcome. A grade's PD is the mean of its rows that were not overridden."
    )
    return Table("Overrides and their defaults", frame, note, _FORMATS)


def _by_size(book: Book) -> Table:
    sizes = (
        book.rows.filter(_MOVE != 0)
        .group_by(_MOVE.alias("Notches"))
        .agg(Rows=pl.sum(WEIGHT), Defaults=(pl.col(Y) * pl.col(WEIGHT)).sum())
        .sort("Notches")
        .select("Notches", "Rows", (pl.col("Rows") / pl.sum("Rows")).alias("Share"), "Defaults")
    )
    note = f"An upgrade is negative. The scale, best first, is {', '.join(book.grades)}."
    return Table("Size of the overrides", sizes, note, _FORMATS)


def _rates(book: Book, key: str, name: str, labels: Sequence[str] = ()) -> Table:
    rates = book.rows.group_by(key).agg(
        pl.sum(WEIGHT).alias("Rows"),
        _mean(_MOVE != 0).alias("Override rate"),
        *(_mean(_GROUPS[label]).alias(label) for label in ("Upgraded", "Downgraded")),
    )
    rates = rates.sort(key)
    names = [labels[at] if labels else period_label(at, book.frequency) for at in rates[key]]
    frame = rates.select(pl.Series(name, names), pl.exclude(key))
    return Table(f"Overrides by {name.lower()}", frame, "", _FORMATS, folded=frame.height > 30)


def _before_and_after(book: Book, limits: Thresholds) -> Findings:
    rows = book.matured
    scored = {"Model's grade": arrays(rows, GRADE), "Final grade": arrays(rows, FINAL)}
    y, before, weight = scored["Model's grade"]
    if not 0 < y.sum() < len(y):
        return Findings([StatisticalTest.skipped(_TEST, "it needs both defaults and non-defaults")])
    effect = book.effect(rows)
    lines = [Ranking.of(*each).metrics(effect) for each in scored.values()]
    difference = auc_difference(y, numbers(rows, FINAL), before, weight, effect)
    test = paired_delong(*difference, limits)
    reason = test.reason or "paired DeLong; only a fall is coloured"
    labels = {"Ranked by": list(scored)}
    exhibits: list[Exhibit] = [
        figure_table("Ranking before and after overrides", labels, lines, RANKING_FIGURES),
        Chart("ROC before and after overrides", [roc_panel(scored)]),
    ]
    test = replace(test, name=_TEST, reason=reason)
    return Findings([test], metrics={"final_auc": lines[1]["auc"]}, parts={_PART: exhibits})


def with_overrides(findings: Findings, book: Book, limits: Thresholds) -> Findings:
    """Add the findings on overrides, for a book whose rows also have a FINAL grade."""
    rates = book.rows.select(
        override_rate=_mean(_MOVE != 0),
        upgrade_rate=_mean(_MOVE < 0),
        downgrade_rate=_mean(_MOVE > 0),
        override_notches=_mean(_MOVE.abs(), _MOVE != 0),
    ).row(0, named=True)
    metrics = {key: value for key, value in rates.items() if value is not None}
    ranked = _before_and_after(book, limits)
    exhibits: list[Exhibit] = []
    if metrics["override_rate"]:
        exhibits += [_by_direction(book), _by_size(book)]
        exhibits.append(_rates(book, GRADE, "Model's grade", book.grades))
        exhibits += [_rates(book, PERIOD, "Period")] if book.has_time else []
        exhibits += ranked.parts.get(_PART, [])
    own = Findings(
        ranked.portfolio_tests,
        metrics=metrics | ranked.metrics,
        parts={_PART: exhibits} if exhibits else {},
        aspects={"Ranking": ranked.portfolio_tests} if ranked.portfolio_tests else {},
    )
    return Findings.joined([findings, own])


def override_notice(findings: Findings) -> Notice:
    m = findings.metrics
    if not m["override_rate"]:
        return Notice("No grade was overridden.")
    text = (
        f"{m['override_rate']:.1%} of the grades were overridden: {m['upgrade_rate']:.1%} up and "
        f"{m['downgrade_rate']:.1%} down, by {m['override_notches']:.2f} notches on average."
    )
    if "final_auc" in m:
        text += f" The AUC goes from {m['auc']:.3f} to {m['final_auc']:.3f}."
    return Notice(f"{text} The other tests are of the model's grades.")
