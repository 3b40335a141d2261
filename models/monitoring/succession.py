"""What a candidate would change, and the gates between it and automatic promotion."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from ..assessment.review import ChampionReview, Gate, in_common
from ..assessment.validation.book import GRADE, PD, Findings
from ..capital.renewal import capital_cost
from ..data.columns import WEIGHT, numbers
from ..data.sample import Sample
from ..exhibits import Exhibit, Notice, Table
from ..model.model import Model
from ..statistics.measures import Metrics
from ..stored import Floats, Integers


@dataclass(frozen=True, eq=False)
class Impact:
    sentence: str
    metrics: Metrics
    exhibits: list[Exhibit]


def _grade_moves(old: Model, new: Model, before: Integers, pd: Floats, weight: Floats) -> Table:
    shape = (len(old.scale.grades), len(new.scale.grades))
    cells = np.bincount(before * shape[1] + new.scale.position(pd), weight, shape[0] * shape[1])
    ends = [f"To {grade}" for grade in new.scale.grades]
    frame = pl.DataFrame(
        {"From": old.scale.grades} | dict(zip(ends, cells.reshape(shape).T, strict=True))
    )
    note = "The newest rows, by the champion's grade and the candidate's."
    if new.scale.upper != old.scale.upper:
        note += " The two master scales differ."
    return Table("Grades under the candidate", frame, note, dict.fromkeys(ends, ",.0f"))


def impact(review: ChampionReview, candidate: Model, sample: Sample) -> Impact:
    """Compare the candidate with the champion on the newest rows. `sample` has its features."""
    rows, theirs = in_common(review.book.newest, sample.rows)
    old, new, weight = numbers(rows, PD), candidate.pd(theirs, sample), numbers(rows, WEIGHT)

    def mean(values: np.ndarray) -> float:
        return float(np.average(values, weights=weight))

    change = mean(new) / mean(old) - 1
    metrics = {"candidate_mean_pd": mean(new), "candidate_pd_change": change}
    sentence = (
        f"On the rows of {review.book.span(rows)} the candidate moves the mean PD from "
        f"{mean(old):.2%} to {mean(new):.2%} ({change:+.0%})"
    )
    if not review.kind.has_obligors:
        return Impact(f"{sentence}.", metrics, [Notice(f"{sentence}.")])
    before = rows[GRADE].to_numpy()
    notches = review.champion.scale.position(new) - before
    down, up = mean(notches > 0), mean(notches < 0)
    metrics |= {"candidate_downgraded": down, "candidate_upgraded": up}
    sentence += f", downgrades {down:.0%} of obligors and upgrades {up:.0%}."
    moves = _grade_moves(review.champion, candidate, before, new, weight)
    cost, tables = capital_cost(review, candidate, rows, new)
    if cost:
        sentence += f" Risk-weighted assets change by {cost['candidate_rwa_change']:+.1%}."
        if review.champion.capital and candidate.capital:
            sentence += " They follow the renewed long-run average and margins, not the mean PD."
    return Impact(sentence, metrics | cost, [Notice(sentence), moves, *tables])


def shared_gates(
    review: ChampionReview, findings: Findings, shift: Impact, stale: bool
) -> list[Gate]:
    """Return the gates for any candidate. A broken feed looks like a broken model, so a person must
    look at it first."""
    limit, change = review.study.recalibration.max_pd_change, shift.metrics["candidate_pd_change"]
    shifted = [test.name for test in findings.inputs if test.status == "red"]
    return [
        Gate("The data is fresh", not stale),
        Gate("No input is red", not shifted, ", ".join(shifted)),
        Gate(f"The mean PD moves by at most {limit:.0%}", abs(change) <= limit, f"{change:+.1%}"),
    ]


def gate_table(gates: Sequence[Gate]) -> Table:
    lines = [(gate.name, gate.status, gate.note) for gate in gates]
    note = "Automatic promotion needs all of them."
    return Table.of("Gates for the candidate", ["Gate", "Status", "Note"], lines, note)
