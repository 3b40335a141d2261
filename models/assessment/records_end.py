"""What every verdict says of the end of the records."""

from datetime import date

import polars as pl

from ..data.columns import EXCLUDED, KNOWN, Y, without_features
from ..data.records.ending import MISDATED, OPEN_WINDOW, EndEvidence, Records
from ..exhibits import Notice

_WHY = {
    EndEvidence.STATED: "as stated",
    EndEvidence.AS_OF: "the date of this run",
    EndEvidence.LAST_OUTCOME: "where the window of the last outcome ends",
    EndEvidence.LAST_PERIOD: "going by the last well-filled period",
    EndEvidence.DEFAULT_DATES: "going by the default dates, which run on after the last row",
    EndEvidence.LONE_DEFAULT_DATE: "going by a lone default date",
    EndEvidence.BLANKS: "as later outcomes are largely blank",
    EndEvidence.COLLAPSE: "as defaults all but stop there",
}
_SURPRISING = (EndEvidence.DEFAULT_DATES, EndEvidence.BLANKS, EndEvidence.COLLAPSE)


def _warnings(records: Records, rows: pl.DataFrame, today: date | None) -> list[str]:
    said, closed = [], without_features(rows).filter(pl.col(Y).is_not_null())
    if misdated := (rows[EXCLUDED] == MISDATED).sum():
        said.append(f"Rows left out as {MISDATED}: {misdated:,}. Check their dates.")
    if records.lone_defaults and records.basis is not EndEvidence.LONE_DEFAULT_DATE:
        said.append(
            "Default dates after it, too few or too late to show that the records go on: "
            f"{records.lone_defaults:,}."
        )
    if open_rate := records.open_rate:
        said.append(
            f"The latest rows have already defaulted at {open_rate.rate:.2%}, against "
            f"{open_rate.usual:.2%} before, so the PDs may be too low without them."
        )
    if doubtful := closed.filter(records.doubtful).height:
        fall = records.fall if records.basis is not EndEvidence.COLLAPSE else None
        sign = f", as the default rate falls by {1 - fall.rate / fall.usual:.0%}" if fall else ""
        said.append(
            f"It is unclear whether the records are complete after {records.doubtful_after}{sign}. "
            f"The {doubtful:,} rows whose windows end later are kept, but lower no PD."
        )
    if today and (early := closed.filter(pl.col(KNOWN) > today).height):
        said.append(f"{early:,} rows count as matured although their windows end after today.")
    return said


def records_notices(
    records: Records | None,
    rows: pl.DataFrame,
    today: date | None = None,
    key: str = "outcome.observed_until",
) -> list[Notice]:
    """Say where the records end, what is in doubt, and which key overrules it. `today` can only add
    a warning."""
    if records is None:
        return []
    why = f"as {key} says" if records.basis is EndEvidence.STATED else _WHY[records.basis]
    said = [f"Defaults are taken to be recorded up to {records.until}, {why}."]
    if count := (rows[EXCLUDED] == OPEN_WINDOW).sum():
        said.append(f"{count:,} rows whose windows end later are left out.")
    warnings = _warnings(records, rows, today)
    remedy = (
        [] if records.basis is EndEvidence.STATED else [f"If the records end elsewhere, set {key}."]
    )
    surprising = warnings or (count and records.basis in _SURPRISING)
    return [Notice(" ".join([*said, *warnings, *remedy]), "amber" if surprising else "info")]
