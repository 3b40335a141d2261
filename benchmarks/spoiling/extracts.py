"""The shapes in which a bank extracts a book, each with the study that reads it rightly."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
import polars as pl
from scipy import special

from .books import (
    FAILS,
    FIRST_YEAR,
    GRADE_CUTS,
    GRADES,
    LEFT,
    QUARTER,
    Book,
    cycle,
    quarter_end,
    simulate,
)

Random = np.random.Generator
RATIOS = ["leverage", "roa", "sales"]
FEATURES = [*RATIOS, "age", "sector"]
WITHIN_A_YEAR = FAILS & LEFT.is_between(0, 3)

_COLUMNS = "firm period default leverage roa sales age sector rating unemployment performing"
LANGUAGES = {
    "English": "firm_id date default leverage roa sales age sector rating unemployment performing",
    "German": "Kunde Stichtag Ausfall Verschuldung Rendite Umsatz Alter Branche Note ALQ Bestand",
    "Finnish": "yritys kausi konkurssi velka tuotto myynti ika toimiala luokka tyottomyys kanta",
    "meaningless": "V1 V2 V3 V4 V5 V6 V7 V8 V9 V10 V11",
}
"""The names of the columns. Those that a fault adds have meaningless names in every language."""


@dataclass(frozen=True, eq=False)
class Extract:
    rows: pl.DataFrame
    study: dict[str, Any]
    """The keys that a modeller would write."""
    step: int = 4
    """The number of quarters from one row of a firm to its next."""
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    """The study's other files, by their path."""
    outcome: str = "default"
    """What the modeller tells the short form of `fit`."""

    def changed(self, *columns: pl.Expr | pl.Series, **named: pl.Expr | pl.Series) -> Self:
        return replace(self, rows=self.rows.with_columns(*columns, **named))

    def where(self, condition: pl.Expr, **values: Any) -> Self:
        """Return the extract with new values in the rows that meet a condition."""
        chosen = pl.when(condition)
        given = {k: v if isinstance(v, pl.Expr) else pl.lit(v) for k, v in values.items()}
        return self.changed(**{k: chosen.then(v).otherwise(k) for k, v in given.items()})

    def without(self, condition: pl.Expr) -> Self:
        return replace(self, rows=self.rows.filter(~condition.fill_null(False)))

    def plus(self, rows: pl.DataFrame) -> Self:
        return replace(self, rows=pl.concat([self.rows, rows], how="diagonal_relaxed"))

    def stating(self, **keys: Any) -> Self:
        return replace(self, study=self.study | keys)

    def with_table(self, path: str, change: Callable[[pl.DataFrame], pl.DataFrame]) -> Self:
        return replace(self, tables=self.tables | {path: change(self.tables[path])})

    def delivered(self, language: str) -> Self:
        """Return the extract as the product gets it: renamed, and without the truth."""
        names = dict(zip(_COLUMNS.split(), LANGUAGES[language].split(), strict=True))
        frames = [self.rows, *self.tables.values()]
        added = sorted({c for frame in frames for c in frame.columns if c[0] != "_"} - set(names))
        names |= {name: f"X{number}" for number, name in enumerate(added, start=1)}

        def renamed(value: Any) -> Any:
            if isinstance(value, pl.DataFrame):
                return value.drop("^_.*$").rename(names, strict=False)
            if isinstance(value, dict):
                return {key: renamed(item) for key, item in value.items()}
            if isinstance(value, list):
                return [renamed(item) for item in value]
            if isinstance(value, str):
                return re.sub(r"\w+", lambda word: names.get(word[0], word[0]), value)
            return value

        parts = ("rows", "study", "tables", "outcome")
        return replace(self, **{part: renamed(getattr(self, part)) for part in parts})


def _study(book: Book, outcome: dict[str, Any], **more: Any) -> dict[str, Any]:
    return {
        "data": {"id": "firm", "time": "period", "simulated": True},
        "outcome": outcome,
        "split": {"test_from": FIRST_YEAR + book.years - max(2, book.years * 3 // 8)},
        "specifications": {"plain": {"model": "logit", "encoding": "woe"}},
    } | more


def period(step: int) -> pl.Expr:
    return (FIRST_YEAR + QUARTER // 4 if step == 4 else quarter_end(QUARTER)).alias("period")


def _panel(rows: pl.DataFrame, step: int, outcome: pl.Expr, in_default: int = 0) -> pl.DataFrame:
    """Return a row for each firm and period, of which a defaulter has `in_default` in default."""
    rows = rows.filter(QUARTER % step == step - 1, -in_default * step <= LEFT)
    return rows.select("firm", period(step), *FEATURES, outcome.alias("default"), "^_.*$")


def flags(book: Book, random: Random, step: int) -> Extract:
    rows = _panel(simulate(book, random)[0], step, WITHIN_A_YEAR.cast(int))
    return Extract(rows, _study(book, {"flag": "default"}), step)


def cross_section(book: Book, random: Random) -> Extract:
    rows = flags(replace(book, firms=book.firms * 6, years=1), random, 4).rows.drop("period")
    keys = {"data": {"id": "firm", "simulated": True}, "split": {"test_share": 0.3}}
    return Extract(rows, _study(book, {"flag": "default"}, **keys))


def states(book: Book, random: Random, step: int) -> Extract:
    rows = _panel(simulate(book, random)[0], step, (LEFT < 0).cast(int), in_default=3)
    return Extract(rows, _study(book, {"in_default": "default"}), step)


def _day_in(quarter: pl.Expr) -> pl.Expr:
    """Return a day of the quarter, which is the same for all rows of a firm."""
    return quarter_end(quarter) - pl.duration(days=(pl.col("firm").cast(int) + 31 * quarter) % 89)


def default_dates(book: Book, random: Random, step: int) -> Extract:
    ends = QUARTER + LEFT + 1
    day = pl.when(FAILS, ends < 4 * book.years).then(_day_in(ends))
    rows = _panel(simulate(book, random)[0], step, day, in_default=1)
    return Extract(rows, _study(book, {"default_date": "default"}), step)


def ever_failed(book: Book, random: Random) -> Extract:
    failed = FAILS & (4 * book.years + 3 > QUARTER + LEFT)
    status = pl.when(failed).then(pl.lit("failed")).otherwise(pl.lit("alive"))
    rows, outcome = _panel(simulate(book, random)[0], 4, status), "default = 'failed'"
    return Extract(rows, _study(book, {"final_period_of": outcome}), outcome=outcome)


def ratings(book: Book, random: Random) -> Extract:
    """Return dated rating actions. A rating is reviewed once a year, and listed if it changes."""
    rows = simulate(book, random)[0].filter(LEFT >= -1)
    left = rows.filter(~FAILS, LEFT == 0, 4 * book.years - 1 > QUARTER)
    rows = pl.concat([rows, left.with_columns(QUARTER + 1, LEFT - 1)]).sort("firm", "_quarter")
    due = (pl.col("firm").cast(int) % 4 == QUARTER % 4) | pl.col("firm").is_first_distinct()
    grade = pl.lit(pl.Series(GRADES)).gather(sum(pl.col("_risk") > cut for cut in GRADE_CUTS))
    ending = pl.when(FAILS).then(pl.lit("D")).otherwise(pl.lit("NR"))
    rows = rows.filter(due | (LEFT < 0)).select(
        "firm",
        _day_in(QUARTER).alias("period"),
        pl.when(LEFT < 0).then(ending).otherwise(grade).alias("rating"),
        "sector",
        "^_.*$",
    )
    rows = rows.filter(pl.col("rating").ne_missing(pl.col("rating").shift().over("firm")))
    study = _study(book, {"in_default": "rating = 'D'", "withdrawn": "rating = 'NR'"})
    study["data"] |= {"carry_forward": True, "frequency": "year"}
    return Extract(rows, study, outcome="rating")


def arrears(book: Book, random: Random) -> Extract:
    rows = simulate(book, random)[0]
    late = pl.Series(random.random(rows.height)) < (pl.col("_risk") - 3).exp() + 0.5 * (
        FAILS & (LEFT == 0)
    )
    days = pl.Series(random.integers(1, 90, rows.height))
    days = pl.when(LEFT < 0).then(days - 90 * LEFT).when(late).then(days).otherwise(0)
    rows = _panel(rows.with_columns(_days=days), 1, pl.col("_days"), in_default=3)
    # Means over whole histories would hold the defaults, and put the reference's PDs far off.
    plain = {"model": "panel_probit", "pooled": True, "dynamic": True, "means": "running"}
    model = {"plain": plain}
    return Extract(rows, _study(book, {"days_past_due": "default"}, specifications=model), 1)


def _economy(factor: np.ndarray, random: Random) -> pl.DataFrame:
    rate = 7 + 1.2 * factor + 0.3 * random.standard_normal(len(factor))
    economy = pl.DataFrame({"_quarter": range(len(factor)), "unemployment": rate.round(1)})
    return economy.with_columns(period(1))


def joined(book: Book, random: Random) -> Extract:
    """Return quarterly flags, with annual statements and a macro series in files of their own."""
    rows, factor = simulate(book, random)
    # A firm brings its last statement when it joins the book.
    first = rows.filter(pl.col("firm").is_first_distinct()).with_columns(QUARTER // 4 * 4 - 1)
    statements = pl.concat([first, rows.filter(QUARTER % 4 == 3, LEFT >= 0)])
    tables = {
        "statements.csv": statements.select("firm", period(1), *RATIOS, "^_.*$"),
        "economy.csv": _economy(factor[: 4 * book.years], random),
    }
    study = _study(
        book,
        {"flag": "default"},
        join=[{"path": "statements.csv", "time": "period"}],
        macro=[{"path": "economy.csv", "time": "period"}],
        features=[*FEATURES, "unemployment"],
    )
    return Extract(_panel(rows, 1, WITHIN_A_YEAR.cast(int)).drop(RATIOS), study, 1, tables)


def rate_series(book: Book, random: Random, counts: bool) -> Extract:
    """Return a portfolio's default rate over the year after each quarter, or its counts."""
    book = replace(book, years=2 * book.years, correlation=max(book.correlation, 0.02))
    factor, firms = cycle(random, 4 * book.years), 5 * book.firms
    centre = special.ndtri(book.pd) + np.sqrt(book.correlation) * factor
    defaults = random.binomial(firms, special.ndtr(centre / np.sqrt(1 - book.correlation)))
    economy = _economy(factor, random)
    rows = economy.select("period", "_quarter", default=pl.Series(defaults / firms))
    outcome = {"rate": "default"}
    if counts:
        rows = rows.with_columns(default=pl.Series(defaults), performing=firms + 3 * QUARTER)
        outcome = {"defaults": "default", "performing": "performing"}
    study = _study(
        book,
        outcome,
        data={"time": "period", "simulated": True},
        macro=[{"path": "economy.csv", "time": "period"}],
        specifications={"plain": {"model": "macro_linear"}},
    )
    return Extract(rows, study, 1, {"economy.csv": economy})


SHAPES: dict[str, Callable[[Book, Random], Extract]] = {
    "yearly flags": partial(flags, step=4),
    "quarterly flags": partial(flags, step=1),
    "cross-section": cross_section,
    "yearly states": partial(states, step=4),
    "quarterly states": partial(states, step=1),
    "default dates": partial(default_dates, step=4),
    "ever failed": ever_failed,
    "ratings": ratings,
    "arrears": arrears,
    "joined": joined,
    "rates": partial(rate_series, counts=False),
    "counts": partial(rate_series, counts=True),
}
