"""The movement of the provision and of the balances between two dates, by stage and cause."""

from dataclasses import replace

import numpy as np
import polars as pl

from ..stored import Floats
from .losses import LoanBook, exposures_at_default

CAUSES = ("remeasurement", "model and scenarios", "exposure and time", "PD", "LGD")


def _in_turn(opening: LoanBook, closing: LoanBook) -> list[Floats]:
    """Return the ECL after each cause. Both books have the same facilities, in one order."""
    old, new = opening.facilities, closing.facilities
    # Weights apply to the opening curves only if the scenarios still have the same names.
    same = set(opening.weights) == set(closing.weights)
    weights = {name: closing.weights[name] for name in opening.weights} if same else opening.weights
    restaged = replace(opening, facilities=old.with_columns(new["stage"]))
    reweighted = replace(restaged, weights=weights, rules=closing.rules)
    aged = replace(reweighted, facilities=new.with_columns(old["line"]), balances=closing.balances)
    amounts = [
        book.weigh(np.add(*exposures_at_default(book)) * book.lgds(old))
        for book in (restaged, reweighted, aged)
    ]
    exposures = np.add(*exposures_at_default(closing))
    amounts += [closing.weigh(exposures * closing.lgds(own)) for own in (old, new)]
    # A facility that cures may have had no curve. It is remeasured on the closing one.
    return [np.where(np.isnan(amount), amounts[-2], amount) for amount in amounts]


def movements(
    opening: LoanBook, closing: LoanBook, written_off: pl.Series
) -> dict[str, pl.DataFrame]:
    """Return the tables from opening to closing, of the `ecl` and of the `balance`."""
    before, after = opening.facilities, closing.facilities
    stays = pl.col("facility").is_in(after["facility"].implode())
    stayed = pl.col("facility").is_in(before["facility"].implode())
    is_lost = pl.col("facility").is_in(written_off.implode())
    old, new = before.filter(stays).sort("facility"), after.filter(stayed).sort("facility")
    amounts = _in_turn(replace(opening, facilities=old), replace(closing, facilities=new))
    changes = {
        "ecl": dict(zip(CAUSES, np.diff([old["ecl"].to_numpy(), *amounts], axis=0), strict=True)),
        "balance": {"drawings less repayments": (new["balance"] - old["balance"]).to_numpy()},
    }

    def by_stage(rows: pl.DataFrame, values: Floats | str) -> Floats:
        values = rows[values].to_numpy() if isinstance(values, str) else values
        return np.bincount(rows["stage"].to_numpy() - 1, values, 3).astype(float)

    def table(name: str) -> pl.DataFrame:
        lines = {
            "opening": by_stage(before, name),
            "transfer": by_stage(new, old[name].to_numpy()) - by_stage(old, name),
            **{cause: by_stage(new, change) for cause, change in changes[name].items()},
            "new": by_stage(after.filter(~stayed), name),
            "repaid": -by_stage(before.filter(~stays & ~is_lost), name),
            "written off": -by_stage(before.filter(is_lost), name),
            "closing": by_stage(after, name),
        }
        # Rounding far below a cent turns the floating-point dust of an empty line into 0.
        cells = np.array([[*line, line.sum()] for line in lines.values()]).round(6) + 0
        cells[:, :3] *= np.nan if closing.rules.standard == "cecl" else 1
        frame = pl.DataFrame(cells, ["stage_1", "stage_2", "stage_3", "total"], orient="row")
        return frame.fill_nan(None).insert_column(0, pl.Series("line", list(lines)))

    return {name: table(name) for name in changes}
