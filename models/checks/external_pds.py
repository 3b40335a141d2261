"""The data check of `validate`: a study's checks on another system's rows, and two of its PDs."""

import shlex
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import polars as pl

from ...conf.errors import InputError
from ..assessment.validation.book import PD
from ..assessment.validation.external import Rated, rated_rows
from ..assessment.validation.layout import Layout
from ..data.columns import EXCLUDED, ID, OBLIGOR, PERIOD, TIME, WEIGHT, Y, exclude, numbers
from ..data.features.inputs import Inputs
from ..data.outcomes.labelling import OUTCOME_MISSING
from ..data.periods.calendar import period_label
from ..data.records.ending import MISDATED
from ..data.roles.outcome import key_and_rest
from ..data.sample import Sample
from ..data.structure.panel import find_panel
from ..statistics.hazards import at_horizon
from .default_rate import implausible_flags
from .findings import DataFinding
from .keys import blank_keys, repeated_keys
from .lost_rows import always_in_default, losses_for
from .outcome_shape import misshapen_flag
from .scales import unit_break
from .vanishing_defaults import uneven_defaults

_FILL = (
    "Fill the column of --{0}, or if an empty cell repeats the one above, add --read fill_down={1}."
)
_HIGHEST_PD, _LOWEST_PD = 0.35, 0.0001
"""No portfolio's mean yearly PD passes the worst grade's, or lies below the best grade's."""
_OTHER_UNIT, _DEFAULTS_NEEDED = 25, 10
"""Neither a cycle nor a poor model misses so many defaults by this factor. A unit does."""
_JUMP, _GROSS_JUMP = 7, 30
"""A crisis may multiply a mean PD by the first in one period, but then the defaults follow."""
_FEWEST_OBLIGORS = 30
"""The mean PD of fewer obligors jumps when one of them does."""


def _mean(rows: pl.DataFrame, column: str) -> float:
    return float(np.average(numbers(rows, column), weights=numbers(rows, WEIGHT)))


def _implausible_pds(rated: Rated, layout: Layout) -> Iterator[DataFinding]:
    """Find a mean PD that no portfolio has, or one of another magnitude than the default rate."""
    known = rated.rows.drop_nulls(Y)
    mean = _mean(rated.rows, PD)
    yearly = float(at_horizon(mean, 12 / layout.horizon_months))
    expected, defaults = (numbers(known, name) @ numbers(known, WEIGHT) for name in (PD, Y))
    is_far = max(expected, defaults) >= max(_OTHER_UNIT * min(expected, defaults), _DEFAULTS_NEEDED)
    # A book may see no default at all, and prudent PDs expect a few.
    is_far &= expected < defaults or expected >= _OTHER_UNIT * (defaults + 2)
    if not (is_far or not _LOWEST_PD <= yearly <= _HIGHEST_PD):
        return
    is_high = expected > defaults if is_far else yearly > _HIGHEST_PD
    remedy = "Check that --pd names probabilities of default, and that --outcome marks defaults."
    if is_high != layout.percent:
        remedy += (
            f" If the PDs are {'in percent, add' if is_high else 'fractions, drop'} --percent."
        )
    yield DataFinding(
        "default-rate",
        "red" if is_far or (is_high and layout.horizon_months >= 12) else "amber",
        f"The PDs average {mean:.3%}"
        + (
            f", and expect {expected:,.1f} defaults where there are {defaults:,.0f}."
            if is_far
            else ", which hardly any portfolio's do."
        ),
        f"If they are read wrongly, they are far too {'high' if is_high else 'low'}, and the "
        "tests of their level mean nothing.",
        remedy,
    )


def _pd_breaks(rated: Rated, layout: Layout) -> Iterator[DataFinding]:
    """Find the period in which the mean PD jumps most, if the defaults do not explain that."""
    weight = pl.col(WEIGHT)
    periods = rated.rows.group_by(PERIOD).agg(
        mean=pl.col(PD).dot(weight) / weight.sum(),
        expected=(pl.col(PD) * weight).filter(pl.col(Y).is_not_null()).sum(),
        defaults=(pl.col(Y) * weight).sum(),
        size=weight.sum() if layout.obligors else pl.len(),
    )
    periods = periods.filter(pl.col("size") >= _FEWEST_OBLIGORS, pl.col("mean") > 0).sort(PERIOD)
    mean, expected, defaults = (numbers(periods, n) for n in ("mean", "expected", "defaults"))
    jumps, misses = np.diff(np.log(mean)), np.diff(np.log((expected + 1) / (defaults + 1)))
    is_gross = abs(jumps) >= np.log(_GROSS_JUMP)
    is_break = is_gross | ((abs(jumps) >= np.log(_JUMP)) & (misses * jumps > jumps**2 / 2))
    if is_break.any():
        at = int(np.argmax(abs(jumps) * is_break))
        before, after = (period_label(p, rated.frequency) for p in periods[PERIOD][at : at + 2])
        yield DataFinding(
            "scale-break",
            "red" if is_gross[at] else "amber",
            f"The mean PD of {after} {unit_break(np.exp(jumps[at])).seen} than that of {before}: "
            f"{mean[at + 1]:.3%} against {mean[at]:.3%}.",
            "If the unit or the horizon changed, the tests that pool or compare periods are wrong.",
            f"Write '{layout.pd}' in one unit and for one horizon in all periods.",
        )


def _lost_rows(rated: Rated, layout: Layout) -> Iterator[DataFinding]:
    remedies = {
        "PD missing": "Fill the column of --pd. If these rows are in default already, say so by "
        '--outcome "in_default: CONDITION".',
        "grade missing": "Fill the column of --grade, or drop that flag.",
        "id missing": _FILL.format("id", shlex.quote(layout.id or "")),
        "time missing": _FILL.format("time", shlex.quote(layout.time or "")),
        "weight missing or zero": "Fill the column of --weight, or drop that flag.",
        "number of obligors missing": "Fill the column of --obligors.",
        "days past due missing": "Fill the column of days past due.",
        MISDATED: "Correct their dates, or give --observed-until.",
        OUTCOME_MISSING: "Fill in the outcomes. If an empty cell has a meaning, give --outcome a "
        "condition, such as `COALESCE(flag, 0) = 1`.",
    }
    rows = exclude(rated.every_row, pl.col(Y).is_null(), OUTCOME_MISSING)
    inputs = Inputs(frequency=rated.frequency, columns={}, features={})
    yield from losses_for(Sample(rows, inputs, candidates=(PD,)), remedies)
    yield from always_in_default(
        rows,
        "If a date stands for no default, name it by --read missing=DATE."
        if rated.definition == "default_date"
        else 'For a label of those that ever fail, give --outcome "final_period_of: CONDITION".',
    )
    for found in blank_keys(rows):
        blank = next(
            k for k, n in (("id", ID), ("time", TIME)) if n in rows and rows[n].has_nulls()
        )
        yield replace(found, remedy=remedies[f"{blank} missing"])


def _misread_outcome(rated: Rated, layout: Layout) -> Iterator[DataFinding]:
    """Find marks that cannot mean what --outcome says, and name the form that they have."""

    def remedy(key: str) -> str:
        given = f"{key}: {key_and_rest(layout.outcome)[1]}"
        typed = shlex.quote(given) if set(given) & set('"$`\\!') else f'"{given}"'
        return f"Give --outcome {typed}{'' if layout.time else ', with --time'}."

    if (marks := rated.marks) is None or not layout.id:
        return
    if (
        rated.definition == "final_period_of"
        and marks.n_unique([OBLIGOR, Y]) == marks[OBLIGOR].n_unique()
    ):
        return  # A final status that never changes is what it should be.
    for found in misshapen_flag(marks, layout.horizon_months, remedy):
        if found.remedy != remedy(rated.definition):
            yield replace(
                found, effect="The defaults are miscounted, so the tests misjudge the PDs."
            )


def unseen_obligors(table: pl.DataFrame, layout: Layout) -> list[DataFinding]:
    """Check the outcome's shape without --id, by the column that looks like the obligor."""
    if not (panel := find_panel(table, [layout.pd, layout.outcome, *layout.outcome_reads])):
        return []
    keyed = replace(layout, id=panel.id)
    seen, flag = f"'{panel.id}' looks like the obligor.", f"Add --id {shlex.quote(panel.id)}."
    with suppress(InputError):  # A column that nobody named may not stop the run.
        return [
            replace(found, seen=f"{seen} {found.seen}", remedy=f"{found.remedy} {flag}")
            for found in _misread_outcome(rated_rows(table, keyed), keyed)
        ]
    return []


def check_pds(rated: Rated, layout: Layout) -> list[DataFinding]:
    """Return the findings on a file of PDs and outcomes, with remedies in `validate`'s flags."""
    months = layout.horizon_months
    known = rated.rows.filter(pl.col(EXCLUDED).is_null()).drop_nulls(Y)
    findings = [*_misread_outcome(rated, layout), *_lost_rows(rated, layout)]
    findings += _implausible_pds(rated, layout)
    if layout.time:
        findings += _pd_breaks(rated, layout)
    if known.is_empty():
        return findings
    findings += [
        replace(found, remedy="Keep one row for each obligor and date in the file.")
        for found in repeated_keys(known)
    ]
    remedy = "Check which value --outcome takes for default. If this is a sample, give --weight."
    if layout.obligors:
        remedy = "Check that --defaults counts all defaults among --obligors, and only those."
    # Arrears are a state, whose share does not add up over the periods of a year.
    findings += implausible_flags(
        known, 12 if rated.definition == "days_past_due" else months, remedy
    )
    if layout.time:
        remedy = (
            "Mend the records, or remove those rows. If they are the last, give --observed-until."
        )
        uneven = uneven_defaults(known, rated.definition, months, rated.frequency, layout.time)
        effect = "If the records are wrong then, the tests misjudge the level of the PDs."
        findings += [replace(found, effect=effect, remedy=remedy) for found in uneven]
    return findings
