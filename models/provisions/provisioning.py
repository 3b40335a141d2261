"""One reporting date's provision, from checked facilities and curves."""

from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from ...conf.errors import InputError
from ..checks.findings import DataFinding
from ..exhibits import Notice
from .curves import CurveGrid
from .facilities import Remarks, refuse
from .losses import LoanBook, exposures_at_default
from .movement import movements
from .staging import CARRIED, FIRST_SEEN, with_origination, with_stages

_HIGH_PD = 0.2
"""A performing book whose median 12-month PD is above this probably has its PDs in percent."""
_MOST_LEAVING = 0.5
"""If a larger share of the facilities leaves between two dates, their ids probably changed."""
_RESULTS = (
    *("facility", "obligor", "stage", "rules", "ecl", "ecl_drawn", "ecl_undrawn", "^ecl_in_.*$"),
    *("balance", "undrawn", "ccf", "schedule", "months_left", "rate", "effective_rate", "^lgd.*$"),
    *("days_past_due", "pd_12m", "lifetime_pd", "origination_pd", "origination", "curve_months"),
)


@dataclass(frozen=True, eq=False)
class Provision:
    book: LoanBook
    """Its facilities have their stages and losses."""
    origination: CurveGrid
    """The curves that the facilities' `kept_line` refers to."""
    movements: dict[str, pl.DataFrame] = field(default_factory=dict)
    """The movement of the `ecl` and of the `balance`, if there was a previous provision."""

    @property
    def results(self) -> pl.DataFrame:
        """Each facility's stage and loss, with the terms and PDs that they come from."""
        frame = self.book.facilities.select(_RESULTS)
        if self.book.rules.standard == "cecl":
            return frame.with_columns(stage=pl.lit(None, pl.Int8))
        return frame

    @property
    def metrics(self) -> dict[str, float]:
        """The totals, under the names that `--json` and MLflow give them."""
        frame = self.book.facilities
        totals = frame.select(pl.col("^ecl.*$", "balance").sum()).row(0, named=True)
        totals["coverage"] = totals["ecl"] / totals["balance"] if totals["balance"] else 0.0
        for stage in (1, 2, 3) if self.book.rules.standard == "ifrs9" else ():
            totals[f"ecl_stage_{stage}"] = float(frame.filter(stage=stage)["ecl"].sum())
        return totals


def _with_previous(
    book: LoanBook, previous: LoanBook | None, remarks: Remarks
) -> tuple[pl.DataFrame, int]:
    """Return the facilities with what they carry over, and the months since then."""
    if previous is None:
        empty = (pl.lit(None, kind).alias(f"{name}_before") for name, kind in CARRIED.items())
        return book.facilities.with_columns(empty), 0
    if previous.rules.standard != book.rules.standard:
        raise InputError(
            f"The previous provision is under {previous.rules.standard}, and this one under "
            f"{book.rules.standard}. Give both the same `standard` in the rules."
        )
    carried = pl.col(*CARRIED, "months_left").name.suffix("_before")
    before = previous.facilities.select("facility", carried)
    frame = book.facilities.join(before, on="facility", how="left", maintain_order="left")
    if (gone := before.height - frame["stage_before"].count()) > _MOST_LEAVING * before.height:
        seen = f"{gone:,} of the previous {before.height:,} facilities are gone."
        effect = "If their ids changed, they now count as new and have lost their origination PDs."
        remarks.append(DataFinding("keys", "amber", seen, effect, "Write the ids as before."))
    if (elapsed := book.rules.months_since_previous) is None:
        fall = pl.col("months_left_before") - pl.col("months_left")
        # The stated life of a revolving facility often stays the same.
        typical = pl.coalesce(
            fall.filter(pl.col("schedule") != "revolving").median(), fall.median()
        )
        elapsed = round(frame.select(typical).item() or 0)
        key = "`months_since_previous` in the rules"
        if elapsed < 0:
            raise InputError(
                "Most facilities have more months left than in the previous provision, which "
                f"seems to be the later one. If it is not, set {key}."
            )
        remarks.append(Notice(f"By months_left, {elapsed} months have passed. {key} overrules it."))
    return frame, elapsed


def _remark_on_results(frame: pl.DataFrame, book: LoanBook, remarks: Remarks) -> None:
    performing = frame.filter(pl.col("stage") < 3)
    of_all = f"of {performing.height:,} performing facilities"
    if short := (performing["curve_months"] < performing["months_left"]).sum():
        text = "outlast their curves, which are extended at the hazard of their last step"
        remarks.append(Notice(f"{short:,} {of_all} {text}."))
    if book.rules.standard == "ifrs9" and (
        lacking := (performing["origination"] == FIRST_SEEN).sum()
    ):
        text = (
            f"{lacking:,} {of_all} lack a PD from origination. Their curve at the first provision "
            "stands in, so an earlier rise in risk moves none to stage 2. Give origination_pd."
        )
        remarks.append(Notice(text, "amber"))
    if (typical := performing.select(pl.median("pd_12m")).item() or 0) > _HIGH_PD:
        seen = f"The median 12-month PD of the performing facilities is {typical:.0%}."
        effect = "If the curves are in percent, the provision is far too high."
        remedy = "Then add `percent: [cumulative_pd]` to the rules."
        remarks.append(DataFinding("default-rate", "amber", seen, effect, remedy))
    if free := frame.select(((pl.col("ecl") == 0) & (pl.col("balance") > 0)).sum()).item():
        seen = f"{free:,} facilities with a balance have a PD or an LGD of 0."
        remedy = "Check that no 0 stands for a missing value."
        remarks.append(DataFinding("facility-terms", "amber", seen, "Their ECL is 0.", remedy))


def provide(
    book: LoanBook, previous: Provision | None, written_off: pl.Series, remarks: Remarks
) -> Provision:
    """Stage the facilities once, on the weighted curve, and weigh the scenarios' losses."""
    frame, elapsed = _with_previous(book, previous.book if previous else None, remarks)
    today, kept = book.curves.weighted(book.weights), previous.origination if previous else None
    frame, origination = with_origination(frame, today, kept, elapsed)
    frame = with_stages(frame, book.rules, elapsed).drop("^.*_before$", "^flag .*$", "certain")
    remedy = (
        "Each obligor needs one in every scenario, under the same id, leading zeros included. If "
        "it is in default, mark it in a column that the rules name under `stage_3_flags`."
    )
    lacks_curve = (pl.col("curve_months") == 0) & (pl.col("stage") < 3)
    refuse(frame, lacks_curve, "There is no PD curve of the obligor", remedy, "obligor")
    exposures = exposures_at_default(replace(book, facilities=frame))
    drawn, undrawn = (part * book.lgds(frame) for part in exposures)
    alone = dict(zip(book.weights, np.add(drawn, undrawn), strict=True))
    frame = frame.with_columns(
        ecl=book.weigh(drawn + undrawn),
        ecl_drawn=book.weigh(drawn),
        ecl_undrawn=book.weigh(undrawn),
        **{f"ecl_in_{name}": losses for name, losses in alone.items() if len(alone) > 1},
    )
    _remark_on_results(frame, book, remarks)
    book = replace(book, facilities=frame)
    if previous is None:
        return Provision(book, origination)
    known = pl.col("facility").is_in(pl.concat([frame["facility"], written_off]).implode())
    if gone := previous.book.facilities.filter(~known, stage=3).height:
        text = f"{gone:,} facilities in default are gone, and count as repaid."
        remarks.append(Notice(f"{text} Keep a write-off's row, and mark it written_off.", "amber"))
    return Provision(book, origination, movements(previous.book, book, written_off))
