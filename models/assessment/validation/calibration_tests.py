"""The suite's tests of calibration. Each comes for independent defaults and for a credit cycle."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import polars as pl

from ....conf.thresholds import Thresholds
from ...data.columns import PERIOD
from ...data.periods.calendar import period_label, period_starts
from ...exhibits import Axis, Chart, Exhibit, Notice, Panel, Series, Table
from ...statistics.accuracy import (
    FEWEST_EXPECTED,
    Groups,
    brier_decomposition,
    goodness_of_fit,
    shape_test,
)
from ...statistics.cycle import damping
from ...statistics.grades import (
    binomial,
    jeffreys,
    median_rate,
    one_factor_binomial,
    one_factor_cdf,
    one_factor_interval,
)
from ...statistics.multi_period import normal_test, traffic_lights
from ...statistics.panels import time_chart
from ...statistics.power import GROSS_MULTIPLE, GrossError, gross_rate
from ...statistics.traffic_lights import StatisticalTest
from .book import Book, Findings, arrays
from .cycle import Basis, grade_correlations

_RATES = ("Mean PD", "Default rate", "One-factor from", "One-factor to")
_P_VALUES = ("Jeffreys p", "Binomial p", "One-factor p")
_FORMATS = (
    {"Rows": ",.0f", "Defaults": ",.0f"}
    | dict.fromkeys(_RATES, ".2%")
    | dict.fromkeys(_P_VALUES, ".3g")
)


@dataclass(frozen=True, eq=False)
class _LevelTests:
    """The tests of the PD level of one grade, one period or the portfolio."""

    rows: float
    defaults: float
    pd: float
    interval: tuple[float, float]
    jeffreys: StatisticalTest
    binomial: StatisticalTest
    one_factor: StatisticalTest
    below: Callable[[float, bool], float]
    """The chance of at most a default rate, under the cycle or else for independent defaults."""
    lowest: tuple[float, float]
    """The typical rate if the PDs are grossly too high, without and with the cycle."""
    basis: Basis
    limits: Thresholds

    @classmethod
    def of(
        cls,
        label: str,
        cells: Groups,
        effect: float,
        inflation: float,
        basis: Basis,
        limits: Thresholds,
    ) -> Self:
        """Test `cells`, by period and grade. `inflation` widens the independent tests alone."""
        rows, defaults, expected = (float(n.sum()) for n in vars(cells).values())
        cycle = basis.cycle
        pd, correlations = expected / rows if rows else 0.0, cycle.correlations
        count, failed, interval = rows / effect, defaults / effect, (0.0, 0.0)
        name, centre = f"One-factor binomial, {label}", pd
        if rows:
            grades = cells.total(axis=0)
            damped = damping(grades.rows, grades.expected)
            correlations = cycle.pooled(cells.rows.sum(axis=1), pd, damped)
            centre = cycle.centre(pd, damped)
            interval = one_factor_interval(count, centre, correlations, cycle.chances)

        def below(rate: float, cyclical: bool) -> float:
            if cyclical:
                return one_factor_cdf(rate * count, count, centre, correlations, cycle.chances)
            size = count / inflation
            return 1 - (jeffreys("", size, rate * size, pd, limits).p_value or 0)

        lowest = gross_rate(pd, 1 / GROSS_MULTIPLE)
        counts = (count / inflation, failed / inflation, pd, limits)
        return cls(
            rows,
            defaults,
            pd,
            interval,
            jeffreys(f"Jeffreys, {label}", *counts),
            binomial(f"Binomial, {label}", *counts),
            one_factor_binomial(name, count, failed, centre, limits, correlations, cycle.chances),
            below,
            (lowest, median_rate(lowest, correlations, cycle.chances)),
            basis,
            limits,
        )

    @property
    def deciding_test(self) -> StatisticalTest:
        return self.basis.deciding_test(self.jeffreys, self.one_factor)

    @property
    def tests(self) -> list[StatisticalTest]:
        return self.basis.coloured([self.jeffreys, self.binomial], [self.one_factor])

    def as_one_of(self, count: int) -> StatisticalTest:
        """Return the deciding test with Bonferroni's correction for `count` tests."""
        both = (test.bonferroni(count, self.limits) for test in (self.jeffreys, self.one_factor))
        return self.basis.deciding_test(*both)

    def not_too_high(self, size: float, *, cyclical: bool) -> StatisticalTest:
        """Test whether the PDs are too high. That may be prudence, so a p under `size` is amber."""
        rate = self.defaults / self.rows
        p_value, gross = (self.below(each, cyclical) for each in (rate, self.lowest[cyclical]))
        name, status = "PDs not too high, portfolio", "amber" if p_value < size else "green"
        test = StatisticalTest(name, rate, p_value, status, "a small p means too few defaults")
        return test.with_power(GrossError.LEVEL, gross, size)

    def line(self) -> dict[str, Any]:
        rates = (self.pd, self.defaults / self.rows, *self.interval) if self.rows else [None] * 4
        p_values = (test.p_value for test in (self.jeffreys, self.binomial, self.one_factor))
        return (
            {"Rows": self.rows, "Defaults": self.defaults}
            | dict(zip(_RATES, rates, strict=True))
            | dict(zip(_P_VALUES, p_values, strict=True))
            | {"Status": self.deciding_test.status}
        )


def _inflation(cells: Groups, effect: float, basis: Basis) -> float:
    """Return the variance inflation for the fit's chance error, or 1 for long-run PDs."""
    return 1.0 if basis.long_run else basis.cycle.fit_inflation(cells.expected.sum() / effect)


def _whole(book: Book, rows: pl.DataFrame, basis: Basis, limits: Thresholds) -> _LevelTests:
    """Return the tests of the level of all these rows together."""
    effect, cells = book.effect(rows), book.cells(rows)
    inflation = _inflation(cells, effect, basis)
    return _LevelTests.of("portfolio", cells, effect, inflation, basis, limits)


def level_test(book: Book, rows: pl.DataFrame, basis: Basis, limits: Thresholds) -> StatisticalTest:
    """Test whether the mean PD of the rows is too low, by the test that the suite colours."""
    return _whole(book, rows, basis, limits).deciding_test


def _table(by: str, levels: dict[str, _LevelTests]) -> pl.DataFrame:
    lines = [{by: label} | level.line() for label, level in levels.items()]
    return pl.DataFrame(lines, infer_schema_length=None)


def _with_bonferroni(levels: dict[str, _LevelTests]) -> dict[str, StatisticalTest]:
    """Return each level's test with Bonferroni's correction, as one of many fails by chance."""
    used = {label: level for label, level in levels.items() if level.rows}
    return {label: level.as_one_of(len(used)) for label, level in used.items()}


def level_among(
    book: Book, rows: pl.DataFrame, basis: Basis, limits: Thresholds, count: int
) -> StatisticalTest:
    """Return whether a group's PDs are too low, or far too high, as one of `count` tests."""
    own, size = _whole(book, rows, basis, limits), limits.red_p / count
    low = own.as_one_of(count)
    high = basis.deciding_test(*(own.not_too_high(size, cyclical=each) for each in (False, True)))
    test = replace(high, p_value=min((high.p_value or 0) * count, 1)) if high.failed else low
    said = f"PD {own.pd:.2%}, and {own.defaults / own.rows:.2%} of {own.rows:,.0f} rows defaulted"
    return test.adding(said)


def _portfolio_tests(whole: _LevelTests, basis: Basis, limits: Thresholds) -> list[StatisticalTest]:
    """Return the main test of the level first, and last the test that the PDs are not too high.

    The main test is blind to PDs that are too high, so it is not green beside a doubtful excess.
    """
    first, *others = whole.tests
    plain, cyclical = (whole.not_too_high(limits.red_p, cyclical=each) for each in (False, True))
    high, rate = basis.deciding_test(plain, cyclical), whole.defaults / whole.rows
    is_doubtful = plain.failed and not high.failed and (basis.excused or rate < whole.lowest[0])
    if first.status == "green" and is_doubtful:
        first = first.undecided(
            "the PDs are well above the default rate, which a credit cycle could explain"
        )
    figures = "PD {:.2%}, default rate {:.2%}, one-factor interval {:.2%} to {:.2%}"
    return [first.adding(figures.format(whole.pd, rate, *whole.interval)), *others, high]


def _level_notices(whole: _LevelTests, high: StatisticalTest, basis: Basis) -> list[Notice]:
    low, (least, most) = whole.deciding_test, whole.interval
    rate = whole.defaults / whole.rows
    figures = (
        f"mean PD of {whole.pd:.2%} is {'below' if whole.pd < rate else 'above'} the default rate "
        f"of {rate:.2%}"
    )
    cycle = f"a credit cycle would give {least:.2%} to {most:.2%}"
    failed = next((test for test in (low, high) if test.failed), None)
    if failed and basis.long_run:
        text = f"The {figures}, by more than a cycle explains (p = {failed.p_value:.2g}; {cycle})."
        return [Notice(text, "amber")]
    if failed:
        text = f"The {figures} (p = {failed.p_value:.2g} for a point-in-time PD; {cycle})."
        if basis.excused == "amber":
            text += " The level is out of date, and `obligor recalibrate` renews it."
        return [Notice(text, "amber")]
    if whole.jeffreys.failed:
        return [Notice(f"The {figures}. A point-in-time PD would fail, but {cycle}.")]
    return []


def _over_periods(periods: Groups, overlap: int, limits: Thresholds) -> list[StatisticalTest]:
    """Run the multi-period tests on the latest window and earlier ones that do not overlap."""
    apart = np.arange(len(periods.rows))[::-overlap][::-1]
    used = periods[apart[periods.rows[apart] > 0]]
    tests = (
        normal_test(used.defaults / used.rows, used.pd, limits),
        traffic_lights(used.rows, used.defaults, used.pd, limits),
    )
    return [test.for_information() for test in tests]


def _fit_tests(
    book: Book, rows: pl.DataFrame, effect: float, basis: Basis, limits: Thresholds
) -> list[StatisticalTest]:
    y, pd, weight = arrays(rows)
    weight = weight / effect
    deciles = Groups.by_quantile(y, pd, weight).merged_to_expect(FEWEST_EXPECTED)
    groups = Groups(*(n / _inflation(deciles, 1, basis) for n in vars(deciles).values()))
    plain = goodness_of_fit("Hosmer-Lemeshow", groups, len(groups.rows), limits)
    correlations = np.linspace(0, basis.cycle.correlations.max(), 7)
    weight = weight / basis.cycle.fit_inflation(deciles.expected.sum())
    shape = shape_test(y, pd, weight, book.periods(rows), correlations, limits)
    return basis.coloured([plain], [shape])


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
    note = "Brier score = miscalibration - discrimination + uncertainty. Lower is better."
    return Table.of("Brier decomposition", dict.fromkeys(names, ".6f"), [[*parts.values()]], note)


def _by_period(
    book: Book, rows: pl.DataFrame, cells: Groups, basis: Basis, limits: Thresholds
) -> dict[str, _LevelTests]:
    """Test each period's level. There is no design effect, as no default marks two of its rows."""
    if len(cells.rows) < 2:
        return {}
    first = rows.select(pl.min(PERIOD)).item()
    filled = np.flatnonzero(cells.rows.any(axis=1)).tolist()
    labels = {period_label(first + at, book.frequency): at for at in filled}
    return {
        label: _LevelTests.of(
            label, cells[at : at + 1], 1, _inflation(cells[at], 1, basis), basis, limits
        )
        for label, at in labels.items()
    }


def calibration_findings(
    book: Book, rows: pl.DataFrame, basis: Basis, limits: Thresholds
) -> Findings:
    y, pd, weight = arrays(rows)
    effect, cells = book.effect(rows), book.cells(rows)
    inflation = _inflation(cells, effect, basis)
    grades = {
        grade: _LevelTests.of(
            f"grade {grade}", cells[:, at : at + 1], effect, inflation, basis, limits
        )
        for at, grade in enumerate(book.grades)
    }
    whole = _LevelTests.of("portfolio", cells, effect, inflation, basis, limits)
    periods, rate = _by_period(book, rows, cells, basis, limits), whole.defaults / whole.rows
    of_level = _portfolio_tests(whole, basis, limits)
    tests = [
        *of_level,
        *(_over_periods(cells.total(axis=1), book.overlap, limits) if periods else []),
        *_fit_tests(book, rows, effect, basis, limits),
    ]
    note = (
        "A small p says that the PD is too low. The status is that of "
        f"{'the one-factor binomial' if basis.long_run else 'Jeffreys'}; Jeffreys and the binomial "
        "take defaults as independent. If the PD is right over a cycle, 95% of the default rates "
        "of so many periods lie in the one-factor interval. Each line is tested alone; the "
        "verdict allows for the number of grades, and so may name fewer."
    )
    if inflation > 1:
        note += (
            " As the PDs were fitted with a chance error of their own, Jeffreys, the binomial and "
            f"Hosmer-Lemeshow divide the counts by {inflation:.2f}."
        )
    lines = [_table("Grade", grades), _table("Grade", {"portfolio": whole})]
    table = pl.concat(lines, how="vertical_relaxed")
    parts = brier_decomposition(y, pd, weight)
    exhibits: list[Exhibit] = [
        Table("Calibration by grade", table, note, _FORMATS),
        _grade_chart(table),
        _brier_table(parts),
    ]
    if effect > 1:
        text = (
            "One default can mark several rows, as outcome windows overlap or as it lasts. The "
            f"tests and the intervals count {effect:.2f} rows as one."
        )
        exhibits.insert(0, Notice(text))
    if periods:
        exhibits += [
            time_chart(period_starts(rows[PERIOD], book.frequency), y, pd, weight),
            Table("Calibration by period", _table("Period", periods), "", _FORMATS, True),
        ]
    if len(periods) >= limits.min_cycle_years * book.periods_a_year:
        exhibits.append(grade_correlations(book, rows))
    totals = {"rows": whole.rows, "defaults": whole.defaults}
    return Findings(
        tests,
        details=[test for level in grades.values() for test in level.tests],
        metrics=totals | {"default_rate": rate, "mean_pd": whole.pd} | parts,
        parts={"Calibration": exhibits},
        grades=_with_bonferroni(grades),
        periods=_with_bonferroni(periods),
        level=_level_notices(whole, of_level[-1], basis),
    )
