"""Label another system's rows by any form of outcome, with the code that labels a study's."""

import re

import polars as pl

from ....conf.errors import InputError
from ....conf.outcome import Outcome
from ...data.arrears import add_arrears_outcome, with_worst_rows
from ...data.expressions import quoted
from ...data.features.inputs import Inputs
from ...data.outcomes.labelling import add_outcome
from ...data.records.ending import Records
from ...data.roles.keys import KeyedTable
from ...data.roles.outcome import guess_outcome, key_and_rest

_MARKED = ("flag", "in_default", "final_period_of")
_AS_FLAGS = {
    r"; or if the rows are dated actions, set data\.carry_forward: true": "",
    r"outcome\.observed_until": "--observed-until",
    r"outcome\.(\w+)": r'--outcome "\1"',
    r"horizon_months": "--horizon-months",
    r"data\.frequency": "--read frequency=NAME",
}
"""A study's keys, as the labelling's errors name them, and how `validate` spells them."""


def stated_outcome(keyed: KeyedTable, given: str) -> tuple[Outcome | None, list[str]]:
    """Return the outcome that `KEY: ...` states, as `init` reads it, and what that assumed.

    Without a key it is a plain flag, for which None is returned.
    """
    key, rest = (None, given) if given in keyed.table.columns else key_and_rest(given)
    if key is None:
        return None, []
    if key == "rate":
        raise InputError("--outcome: a rate cannot be tested. Give --obligors and --defaults.")
    if key == "rating":
        raise InputError("--outcome is a default. Give a rating to compare with as --benchmark.")
    if key != "flag" and not (keyed.time and (keyed.id or key == "default_date")):
        needed = "--time" if key == "default_date" else "--id and --time"
        raise InputError(f"--outcome: {key} follows obligors over time, so give {needed}.")
    values = keyed.table.get_column(rest, default=pl.Series([""]))
    if (
        key in _MARKED
        and (values.dtype.is_numeric() or values.dtype == pl.Boolean)
        and not values.sum()
    ):
        # A model needs defaults, so `init` refuses such a column. Tests can do without.
        given = f"{key}: CAST({quoted(rest)} AS INTEGER) = 1"
    guess = guess_outcome(keyed, given)
    return Outcome.model_validate(guess.keys), guess.warnings


def labelled(
    rows: pl.DataFrame, outcome: Outcome, keys: Inputs, read: list[str]
) -> tuple[pl.DataFrame, Records | None]:
    """Return the rows with Y and KNOWN, and where the records end.

    Of days past due, an obligor's worst row of a period counts, with its values of `read`.
    """
    months, frequency = outcome.horizon_months, keys.frequency
    try:
        if not outcome.days_past_due:
            return add_outcome(rows, outcome, months, frequency)
        columns = dict.fromkeys([outcome.days_past_due, *read], "number")
        rows, _ = with_worst_rows(rows, keys.model_copy(update={"columns": columns}))
        return add_arrears_outcome(rows, outcome, months, frequency)
    except InputError as error:
        for key, flag in _AS_FLAGS.items():
            error.args = tuple(
                re.sub(key, flag, a) if isinstance(a, str) else a for a in error.args
            )
        raise
