"""One reporting date's provision, from checked facilities and curves."""

from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from ...conf.errors import InputError
from ..checks.findings import DataFinding
from ..exhibits import Notice
from .curves import CurveGrid
from .facilities import Remarks, counted, refuse
from .losses import LoanBook, exposures_at_default
from .movement import movements
from .staging import CARRIED, with_origination, with_stages

_HIGH_PD = 0.2
"""A performing book whose median 12-month PD is above this probably has its PDs in percent."""
_MOST_LEAVING = 0.5
"""If a larger share of the facilities leaves between two dates, their ids probably changed."""
_RESULTS = (
    *("facility", "obligor", "stage", "rules", "^ecl.*$", "curve_months"),
    *("balance", "undrawn", "ccf", "schedule", "months_left", "rate", "effective_rate", "^lgd.*$"),
    *("days_past_due", "pd_12m", "lifetime_pd", "origination_pd", "origination_known"),
)


@dataclass(frozen=True, eq=False)
class Provision:
    """One reporting date's stages and expected credit losses."""

    book: LoanBook
    """Its facilities have their stages and losses."""
    origination: CurveGrid
    """The curves that the facilities' `kept_line` refers to."""
    movements: dict[str, pl.DataFrame] = field(default_factory=dict)
    """The movement of the `ecl` and of the `balance`, if there was a previous provision."""

    @property
    def results(self) -> pl.DataFrame:
        """Return each facility's stage and loss, with the terms and PDs that they come from."""
        stage = pl.when(pl.lit(self.book.rules.standard == "ifrs9")).then("stage")
        return self.book.facilities.select(_RESULTS).with_columns(stage)

    @property
    def metrics(self) -> dict[str, float]:
        """Return the totals, under the names that `--json` and MLflow give them."""
        frame = self.book.facilities
        totals = frame.select(pl.col("^ecl.*$", "balance").sum()).row(0, named=True)
        totals["coverage"] = totals["ecl"] / totals["balance"] if totals["balance"] else 0.0
        for stage in (1, 2, 3) if self.book.rules.standard == "ifrs9" else ():
            totals[f"ecl_stage_{stage}"] = float(frame.filter(stage=stage)["ecl"].sum())
        return totals


def _with_previous(
    book: LoanBook, previous: Provision | None, remarks: Remarks
) -> tuple[pl.DataFrame, int]:
    """Return the facilities with what they carry over, and the months since then."""
    if previous is None:
        empty = (pl.lit(None, pl.Int64).alias(f"{name}_before") for name in CARRIED)
        return book.facilities.with_columns(empty), 0
    if (standard := previous.book.rules.standard) != book.rules.standard:
        raise InputError(f"The previous provision has `standard: {standard}`. Keep to it.")
    carried = pl.col(*CARRIED, "months_left").name.suffix("_before")
    before = previous.book.facilities.select("facility", carried)
    frame = book.facilities.join(before, on="facility", how="left", maintain_order="left")
    if (gone := before.height - frame["stage_before"].count()) > _MOST_LEAVING * before.height:
        seen = f"{gone:,} of the previous {before.height:,} facilities are gone."
        effect = "If their ids changed, they now count as new and have lost their origination PDs."
        remarks.append(DataFinding("keys", "amber", seen, effect, "Write the ids as before."))
    if (elapsed := book.rules.months_since_previous) is None:
        fall = pl.col("months_left_before") - pl.col("months_left")
        # The stated life of a revolving facility often stays the same.
        typical = fall.filter(pl.col("schedule") != "revolving").median().fill_null(fall.median())
        elapsed, key = round(frame.select(typical).item() or 0), "`months_since_previous`"
        if elapsed < 0:
            raise InputError(f"By months_left, the previous provision is later. If not, set {key}.")
        remarks.append(Notice(f"By months_left, {elapsed} months have passed. {key} overrules it."))
    return frame, elapsed


def _reservations(frame: pl.DataFrame, is_staged: bool) -> Remarks:
    performs, pd = pl.col("stage") < 3, pl.col("pd_12m")
    short = performs & (pl.col("curve_months") < pl.col("months_left"))
    unknown = performs & ~pl.col("origination_known") & is_staged
    risky = performs & (pd > _HIGH_PD) & (pd.filter(performs).median() > _HIGH_PD)
    free = (pl.col("ecl") == 0) & (pl.col("balance") > 0)
    cases = [
        (short, "outlast their curves, which are extended at the hazard of their last step"),
        (unknown, "lack a PD from origination, so only a rise since their first provision counts"),
        (risky, f"have a PD above {_HIGH_PD:.0%}", "It may be in percent.", "Write 0.5% as 0.005."),
        (free, "have a PD or an LGD of 0", "Their ECL is 0.", "Write no 0 for a missing value."),
    ]
    return [remark for case in cases for remark in counted(frame, *case)]


def provide(
    book: LoanBook, previous: Provision | None, written_off: pl.Series, remarks: Remarks
) -> Provision:
    """Stage the facilities once, on the weighted curve, and weigh the scenarios' losses."""
    frame, elapsed = _with_previous(book, previous, remarks)
    today = book.curves.weighted(book.weights, frame["months_left"].to_numpy().max())
    frame, origination = with_origination(frame, today, previous and previous.origination, elapsed)
    frame = with_stages(frame, book.rules, elapsed).drop("^.*_before$", "^flag .*$")
    remedy = "Write ids alike, with any leading zeros. If it is in default, use stage_3_flags."
    lacks_curve = (pl.col("curve_months") == 0) & (pl.col("stage") < 3)
    refuse(frame, lacks_curve, "The obligor lacks a curve in some scenario", remedy, "obligor")
    exposures = exposures_at_default(replace(book, facilities=frame))
    drawn, undrawn = (part * book.lgds(frame) for part in exposures)
    alone = dict(zip(book.weights, np.add(drawn, undrawn), strict=True))
    frame = frame.with_columns(
        ecl=book.weigh(drawn + undrawn),
        ecl_drawn=book.weigh(drawn),
        ecl_undrawn=book.weigh(undrawn),
        **{f"ecl_in_{name}": losses for name, losses in alone.items() if len(alone) > 1},
    )
    remarks += _reservations(frame, book.rules.standard == "ifrs9")
    book = replace(book, facilities=frame)
    if previous is None:
        return Provision(book, origination)
    known = pl.col("facility").is_in(pl.concat([frame["facility"], written_off]).implode())
    gone = "of the previous date were in default and are gone, so they count as repaid"
    doubt = "Write-offs may be too low.", "Keep a write-off's row, and mark it written_off."
    remarks += counted(previous.book.facilities, ~known & (pl.col("stage") == 3), gone, *doubt)
    return Provision(book, origination, movements(previous.book, book, written_off))
