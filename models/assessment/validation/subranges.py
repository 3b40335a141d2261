"""Ranking and level within the groups of a column, such as industries, countries or sizes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import polars as pl

from ....conf.thresholds import Thresholds
from ...data.columns import BY
from ...exhibits import Exhibit, Table
from ...model.reference import Reference
from ...statistics.discrimination import Ranking
from ...statistics.verdict import Verdict
from ...values.spellings import spelt_alike
from ...values.storage import as_text
from .book import SCORE, Aspect, Book, Findings, arrays
from .calibration_tests import level_among
from .cycle import Basis
from .ranking_tests import auc_against_development

SUBRANGES = "Sub-ranges"
GroupTests = Callable[[pl.DataFrame, int], tuple[dict[str, float | None], Verdict, Verdict]]
"""From a group's rows and the number of all tests: its figures, and its ranking and level tests."""
_MOST_GROUPS = 50
_SIZE_CLASSES = [0.25, 0.5, 0.75]
_LEAST_PROMISED_AUC = 0.6
"""PDs that promise less hardly differ, so meeting their promise shows nothing."""
_MOST_SHARED_SHORTFALL = 0.05
"""Up to so much of the AUC that the whole book lacks is not held against each of its groups."""
_FORMATS = {"Rows": ",.0f", "Defaults": ",.0f", "Mean PD": ".2%", "Default rate": ".2%"}


def _groups(values: pl.Series) -> pl.Series:
    """Return each row's group: its value, the quartile of an amount, or one for rare values."""
    if values.dtype.is_numeric() and values.n_unique() > _MOST_GROUPS:
        values = values.cast(pl.Float64).fill_nan(None)
        cuts = sorted({float(f"{values.quantile(share, 'lower'):.4g}") for share in _SIZE_CLASSES})
        labels = [*(f"up to {cut:g}" for cut in cuts), f"above {cuts[-1]:g}"]
        place = pl.Series(np.searchsorted(cuts, values.to_numpy())).set(values.is_null(), None)
        values = pl.Series([f"{n}: {label}" for n, label in enumerate(labels, 1)]).gather(place)
    text = spelt_alike([as_text(values)])[0].fill_null("(missing)").alias("group")
    largest = text.value_counts().sort("count", "group", descending=[True, False])["group"]
    return text.set(~text.is_in(largest.head(_MOST_GROUPS).implode()), "(others)")


def subrange_findings(rows: pl.DataFrame, judge: GroupTests, against: str, note: str) -> Findings:
    """Test each group of each BY column. Those that fail join the portfolio's tests by name."""
    columns = {n.removeprefix(BY): _groups(rows[n]) for n in rows.columns if n.startswith(BY)}
    count = 2 * sum(groups.n_unique() for groups in columns.values())
    note += f" The p-values are corrected for all {count} tests (Bonferroni)."
    failed: dict[Aspect, list[Verdict]] = {"Ranking": [], "Calibration": []}
    others, summaries = [], []
    tables: list[Exhibit] = []
    for column, groups in columns.items():
        lines = []
        for group in groups.unique().sort():
            figures, *tests = judge(rows.filter(groups == group), count)
            for aspect, label, test in zip(failed, ("Ranking", "Level"), tests, strict=True):
                named = replace(test, name=f"{label} against {against}, {column} = {group}")
                (failed[aspect] if test.failed else others).append(named)
                figures |= {f"{label} p": test.p_value}
            statuses = [test.status for test in tests]
            status = min(statuses, key=["red", "amber", "not evaluated", "green"].index)
            said = f"Ranking is {statuses[0]}, and level is {statuses[1]}."
            lines.append({"Group": group, **figures, "Status": status, "Note": said})
        frame = pl.DataFrame(lines, infer_schema_length=None)
        formats = dict.fromkeys(frame.columns[1:-2], ".3f") | _FORMATS
        tables.append(Table(f"By {column}, against {against}", frame, note, formats))
        if not frame["Status"].is_in(["red", "amber"]).any():
            passed = int((frame["Status"] == "green").sum())
            why = f"none fails, and {passed} of {frame.height} are large enough for both tests"
            colour = "green" if passed == frame.height else "not evaluated"
            summaries.append(
                Verdict(f"Groups of {column}, against {against}", None, None, colour, why)
            )
    verdicts = [*failed["Ranking"], *failed["Calibration"], *summaries]
    parts = {f"{SUBRANGES} against {against}": tables} if tables else {}
    aspects: dict[Aspect, list[Verdict]] = {key: tests for key, tests in failed.items() if tests}
    return Findings(verdicts, others, parts=parts, aspects=aspects)


def _aucs(rows: pl.DataFrame) -> tuple[Ranking, float]:
    """Return the ranking of the defaults, and the AUC that it would have if the PDs were right."""
    (y, score, weight), pd = arrays(rows, SCORE), arrays(rows)[1]
    promised = Ranking.of(pd, score, weight)
    return Ranking.of(y, score, weight), promised.auc if promised.has_both_classes else 0.5


def default_subranges(book: Book, rows: pl.DataFrame, basis: Basis, limits: Thresholds) -> Findings:
    """Hold each group's defaults against its PDs, by the tests that suit the whole book."""
    if rows.is_empty() or not any(name.startswith(BY) for name in rows.columns):
        return Findings()
    whole, promised = _aucs(rows)
    shortfall = promised - whole.auc if whole.has_both_classes else 0.0
    allowed = min(max(shortfall, 0), _MOST_SHARED_SHORTFALL)

    def judge(own: pl.DataFrame, count: int) -> tuple[dict[str, float | None], Verdict, Verdict]:
        (ranking, promised), (y, pd, weight) = _aucs(own), arrays(own)
        reference = Reference(auc=promised - allowed if promised > allowed else 0)
        test = auc_against_development(book, own, ranking, reference, basis, limits)
        auc = ranking.auc if ranking.has_both_classes else None
        if test.p_value is not None:
            test = replace(test, reason=f"AUC {auc:.3f}, where the PDs promise {promised:.3f}")
        test = test.among(count, limits)
        if promised < _LEAST_PROMISED_AUC and test.status == "green":
            test = test.undecided("the group's PDs hardly differ")
        total = float(weight.sum())
        figures = {"Rows": total, "Defaults": y @ weight, "Mean PD": pd @ weight / total}
        figures |= {"Default rate": y @ weight / total, "AUC": auc, "Promised AUC": promised}
        return figures, test, level_among(book, own, basis, limits, count)

    note = (
        "Ranking fails if the AUC is below the one that the group's own PDs promise. Level fails "
        "if the mean PD is too low, or far too high."
    )
    return subrange_findings(rows, judge, "defaults", note)
