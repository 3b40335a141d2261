"""Features that no model should read: identifiers, marks of an exit, and the outcome restated."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from ...statistics.agreement import Agreement
from ...statistics.discrimination import Ranking
from ...stored import Floats
from ...values.agency_scales import are_agency_grades
from ..columns import ID, OBLIGOR, PERIOD, Y, numbers
from .panel import is_whole

_MOST_ROWS = 30_000
"""A larger sample is judged by some of its obligors."""
_LEAST_DEFAULTS, _ENOUGH_DEFAULTS = 10, 30
"""With under the first, an AUC means nothing. Under the second, a perfect one may be chance."""
LEAKAGE_AUC = 0.97
"""No feature that was known beforehand ranks defaults this well alone."""
_STRONG_AUC, _HINDSIGHT_AUC = 0.8, 0.93
"""A feature may predict a year's defaults with the first, but not later ones with the second."""
_SERIAL_AUC = 0.7
"""An identifier that reaches this AUC was given out in the order of the outcomes."""
_RANKED_ROWS, _PEEKED_ROWS = 10_000, 2000
"""So many rows give an AUC to two decimals, and show whether a column has few values."""
_PURE_RATE, _SINGLED_OUT, _RARE_DEFAULTS = 0.98, 0.2, 1 / 3
"""Groups with this default rate restate the outcome if they hold this share of the defaults, in a
sample whose own rate is below the third figure."""
_IN_LARGE_GROUPS = 0.9
"""Some small groups are all defaults by chance, so this share of the rows must be in large ones."""
_WIPED, _WIPED_DEFAULTS = 15, 0.25
"""Firms that file nothing are a few times riskier. This many times, and with this share of the
defaults, the value was wiped on default."""
_FEWEST_VALUES = 50
"""Fewer values may all differ by chance, and may be the grades of a scale."""
_NEIGHBOURS_A_TIE = 10
"""Among amounts, ties are about as common as values that differ by one. Serial numbers have this
many times more of the latter."""
_CODE_LENGTHS = ((8, 0.99), (10, 0.85))
"""Amounts differ in length, so numbers are codes if this share of them has so many digits."""
_NEARLY_ALL = 0.95
"""This share counts as all, which leaves room for a few faulty records."""
_FILE_END = 0.99
"""This quantile of the obligors' last periods ends the file, as a few rows may be misdated."""
_USUAL_LAST, _USUAL_LEAVES = 0.5, 0.8
"""Where such shares of all rows are last ones, or a leaver's, it is no sign that a group's are."""
_ROWS_A_CATEGORY = 10
"""A category's mean notch fits the target by construction unless it rests on so many rows."""
_SUSPECT_D, _CERTAIN_D, _LEAST_VARIED = 0.9, 0.97, 0.1
"""Two agencies reach a Somers' D of about 0.8. One on a smaller share of the pairs may be luck."""
_MOST_GROUPS = 12
"""A column of numbers with no more values than this may hold the codes of a status."""


@dataclass(frozen=True)
class Telltale:
    name: str
    kind: Literal["identifier", "exit", "outcome", "target"]
    evidence: str
    """What shows it, as a clause that follows the feature's name."""
    certain: bool
    """Whether it is all but sure to mislead a model."""


def some_obligors(rows: pl.DataFrame, most: int) -> pl.DataFrame:
    """Return about `most` rows, as the whole histories of obligors that are drawn by lot."""
    if rows.height <= most:
        return rows
    return rows.filter(pl.col(OBLIGOR).hash(0) % rows.height < most)


def is_identifier(values: pl.Series) -> bool:
    """Return whether values, one for each row or obligor, name it and measure nothing."""
    values = values.drop_nulls()
    if len(values) < _FEWEST_VALUES or not (values.dtype == pl.String or is_whole(values)):
        return False
    distinct = values.unique()
    if values.dtype == pl.String or len(distinct) < _NEARLY_ALL * len(values):
        return len(distinct) >= _NEARLY_ALL * len(values)
    ordered = distinct.cast(pl.Float64).sort().to_numpy()
    if (np.diff(ordered) == 1).sum() >= _NEIGHBOURS_A_TIE * (len(values) - len(distinct) + 1):
        return True
    digits = np.floor(np.log10(np.maximum(ordered, 1))) + 1
    longest = np.mean(digits == digits[-1])
    return any(digits[-1] >= length and longest > share for length, share in _CODE_LENGTHS)


def _by_group(values: pl.Series, y: Floats) -> pl.DataFrame:
    """Return the categories, or for numbers the missing, zeros and rest, by default rate."""
    groups = values if values.dtype == pl.String else values != 0
    return (
        pl.DataFrame({"group": groups, "y": y})
        .group_by("group")
        .agg(rows=pl.len().cast(pl.Float64), defaults=pl.sum("y"), rate=pl.mean("y"))
        .sort("rate")
    )


def auc_alone(values: pl.Series, y: Floats) -> float:
    """Return the higher AUC of a feature's values and of its groups; 0.5 on too few defaults."""
    return _best_auc(values, y, _by_group(values, y))


def _best_auc(values: pl.Series, y: Floats, counts: pl.DataFrame) -> float:
    """Return `auc_alone` for a feature whose groups are already counted."""
    defaults, auc = y.sum(), 0.5
    if min(defaults, len(y) - defaults) < _LEAST_DEFAULTS:
        return auc
    if counts.filter(pl.col("rows") >= _LEAST_DEFAULTS)["rows"].sum() > _IN_LARGE_GROUPS * len(y):
        rate, rows, bad = (counts[name].to_numpy() for name in ("rate", "rows", "defaults"))
        auc = Ranking(rate, bad, rows - bad).auc
    known = y[values.is_not_null().to_numpy()]
    if values.dtype != pl.String and max(defaults / 2, _LEAST_DEFAULTS) <= known.sum() < len(known):
        ranked = Ranking.of(known, values.drop_nulls().to_numpy(), np.ones(len(known))).auc
        auc = max(auc, ranked, 1 - ranked)
    return auc


def gives_away(values: pl.Series, y: Floats) -> str | None:
    """Return why a feature predicts too well to have been known beforehand, if it does."""
    defaults, pure = y.sum(), (pl.col("rows") >= _LEAST_DEFAULTS) & (pl.col("rate") >= _PURE_RATE)
    counts = _by_group(values, y)
    certain = counts.filter(pure)["defaults"].sum()
    if certain and certain >= _SINGLED_OUT * defaults and defaults < _RARE_DEFAULTS * len(y):
        return f"gives the outcome away: it singles out {certain / defaults:.0%} of the defaults"
    blank = y[values.is_null().to_numpy()]
    if blank.sum() >= max(_ENOUGH_DEFAULTS, _WIPED_DEFAULTS * defaults) and len(blank) < len(y):
        ratio = blank.mean() * (len(y) - len(blank)) / max(defaults - blank.sum(), 1)
        if ratio >= _WIPED:
            return f"gives the outcome away: rows without it default {ratio:.0f} times as often"
    auc = _best_auc(values, y, counts)
    return f"gives the outcome away: AUC {auc:.3f}" if auc >= LEAKAGE_AUC else None


def restated_target(values: pl.Series, notch: pl.Series) -> Telltale | None:
    """Find that a feature is another agency rating, or orders the rows just as the target does."""
    both = pl.DataFrame({"x": values, "notch": notch}).drop_nulls()
    if values.dtype == pl.String:
        if are_agency_grades(both["x"].unique().to_list()):
            return Telltale(values.name, "target", "is itself a rating", certain=True)
        if both["x"].n_unique() > min(_FEWEST_VALUES, both.height / _ROWS_A_CATEGORY):
            return None
        both = both.with_columns(x=pl.mean("notch").over("x"))
    if both.height < _ENOUGH_DEFAULTS:
        return None
    step = np.ceil(both["x"].rank().to_numpy() * _FEWEST_VALUES / both.height)
    target = both["notch"].to_numpy()
    shares, ones = np.unique(step, return_counts=True)[1] / both.height, np.ones(both.height)
    pairs = ((step, target), (target, step))
    d = max(abs(Agreement.of(*pair, ones).metrics().get("somers_d", 0)) for pair in pairs)
    if d < _SUSPECT_D or 1 - shares @ shares < _LEAST_VARIED:
        return None
    evidence = f"restates the target: Somers' D is {d:.2f}"
    return Telltale(values.name, "target", evidence, certain=d >= _CERTAIN_D)


def _exits(rows: pl.DataFrame, history: pl.DataFrame) -> pl.DataFrame:
    """Return whether each row's obligor leaves before the file ends, and does so after this row."""
    ends = history.group_by(OBLIGOR).agg(end=pl.max(PERIOD))
    placed = rows.select(OBLIGOR, PERIOD, Y).join(ends, OBLIGOR, "left", maintain_order="left")
    final = ends["end"].quantile(_FILE_END, "lower")
    before_the_end = pl.when(pl.col(PERIOD) < final)
    return placed.select(
        OBLIGOR,
        PERIOD,
        Y,
        fails=pl.max(Y).over(OBLIGOR),
        last=before_the_end.then(pl.col(PERIOD) == pl.col("end")),
        leaves=pl.col("end") < final,
    )


def _marks_exit(values: pl.Series, exits: pl.DataFrame) -> Telltale | None:
    """Find a value of a feature that only occurs where the obligor is about to leave."""
    groups = values
    if values.dtype != pl.String and values.head(_PEEKED_ROWS).n_unique() > _MOST_GROUPS:
        groups = values != 0
        if groups.all(ignore_nulls=False):
            return None
    last, leaves, rate = exits.select(pl.mean("last", "leaves", Y)).row(0)
    counts = (
        exits.with_columns(group=groups)
        .group_by("group")
        .agg(pl.mean("last", "leaves"), pl.sum(Y), pl.len(), obligors=pl.n_unique(OBLIGOR))
        .filter(pl.col("obligors") >= 2 * _LEAST_DEFAULTS)
        .sort("len", "last")
    )
    if groups is not values:
        # An amount such as the months to maturity rightly falls to zero on the last row.
        counts = counts.filter(pl.col("group").ne_missing(False))
    spared = (pl.col(Y) == 0) & (rate * pl.col("len") >= _LEAST_DEFAULTS)
    on_last = counts.filter(pl.col("last") >= _NEARLY_ALL)
    if on_last.height and last < _USUAL_LAST:
        group = on_last.row(-1, named=True)
        text = f"marks an exit: {group['last']:.0%} of {group['len']:,} rows with one of its "
        certain = on_last.select((spared | (pl.col(Y) >= _NEARLY_ALL * pl.col("len"))).any()).item()
        return Telltale(values.name, "exit", text + "values are an obligor's last", certain)
    if leaves < _USUAL_LEAVES and (gone := counts.filter(spared, pl.col("leaves") == 1)).height:
        text = f"marks an exit: all {gone['obligors'][-1]:,} obligors with one of its values leave"
        return Telltale(values.name, "exit", text + " without default", certain=False)
    return None


def _knows_the_end(values: pl.Series, exits: pl.DataFrame) -> Telltale | None:
    """Find a number that tells, years ahead, which obligors will leave or default."""
    if values.dtype == pl.String:
        return None
    rank = pl.col("value").rank() / pl.col("value").count()
    rows = exits.with_columns(value=values).gather_every(exits.height // _RANKED_ROWS + 1)
    rows = rows.with_columns(rank.over(PERIOD)).drop_nulls("value")
    # The months to maturity rightly tell who leaves, but not who defaults.
    if rows[Y].sum() < _ENOUGH_DEFAULTS or auc_alone(rows["value"], numbers(rows, Y)) < _STRONG_AUC:
        return None
    sound = rows.filter(pl.col(Y) == 0)
    for end, verb in (("leaves", "leave"), ("last", "leave"), ("fails", "default")):
        known = sound.drop_nulls(end)
        if (auc := auc_alone(known["value"], numbers(known, end))) >= _HINDSIGHT_AUC:
            text = f"tells which performing obligors will {verb} later, with an AUC of {auc:.2f}"
            return Telltale(values.name, "exit", text, certain=False)
    return None


def telltales(
    rows: pl.DataFrame, history: pl.DataFrame, names: Collection[str], states: Collection[str] = ()
) -> Iterator[Telltale]:
    """Yield those of the features `names` that the labelled `rows` show to be unfit.

    `history` has all rows of the sample, to show where obligors leave. The `states` are features
    such as a rating, which rightly predict the outcome that they define.
    """
    rows = some_obligors(rows, _MOST_ROWS)
    y, firsts = numbers(rows, Y), rows[OBLIGOR].is_first_distinct()
    has_enough = bool(y.sum() >= _ENOUGH_DEFAULTS)
    is_panel = ID in rows.columns and PERIOD in rows.columns and not firsts.all()
    exits = _exits(rows, history.select(OBLIGOR, PERIOD).drop_nulls()) if is_panel else None
    for name in names:
        values = rows[name].cast(pl.Float64) if rows[name].dtype == pl.Boolean else rows[name]
        is_fixed = is_identifier(values.filter(firsts)) and values.n_unique() <= firsts.sum() + 1
        if is_fixed or is_identifier(values):
            text = f"is an identifier: each {'obligor' if is_fixed else 'row'} has its own value"
            # A long number that predicts may be an amount after all, and a serial number may not.
            is_short = values.dtype == pl.String or (values < 10 ** (_CODE_LENGTHS[0][0] - 1)).all()
            certain = is_short and has_enough and auc_alone(values, y) > _SERIAL_AUC
            yield Telltale(name, "identifier", text, bool(certain))
        elif name in states:
            continue
        elif why := gives_away(values, y):
            yield Telltale(name, "outcome", why, has_enough)
        elif exits is not None and exits["last"].count():
            yield from filter(None, [_marks_exit(values, exits) or _knows_the_end(values, exits)])
