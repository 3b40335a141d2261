"""`obligor provision` on a million simulated facilities, beside creditriskengine's lifetime ECL.

All take their lifetime loss, as under CECL, in three scenarios and over up to 30 years. The peer
has a function for one facility and scenario, so it gets a smaller bank, and NumPy prepares its
arrays. It checks, stages and writes nothing.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from creditriskengine.ecl.ifrs9.ecl_calc import ecl_lifetime

import obligor
from obligor.models.provisions.losses import exposures_at_default
from obligor.models.simulation.bank import simulate_bank

from ..measuring import Finding, Measured, measure, measure_peer

_PEER_FACILITIES = 20_000
_YEAR_OF_MONTH = np.minimum(np.arange(360) // 12, 9)
_RULES = {"standard": "cecl", "weights": {"upside": 0.2, "baseline": 0.55, "downside": 0.25}}


def _by_peer(loan: dict, curves: dict[tuple, np.ndarray]) -> float:
    term, rate = loan["months_left"], loan["rate"] / 12
    months = np.arange(term + 1)
    share = np.ones(term)
    if loan["schedule"] == "linear":
        share = 1 - months[:-1] / term
    elif loan["schedule"] == "annuity":
        share = 1 - ((1 + rate) ** months[:-1] - 1) / ((1 + rate) ** term - 1)
    exposure, total = loan["balance"] * share + loan["ccf"] * loan["undrawn"], 0.0
    for name, weight in _RULES["weights"].items():
        marginal = curves[loan["obligor"], name][:term]
        total += weight * ecl_lifetime(
            marginal, loan.get(f"lgd_{name}", loan["lgd"]), exposure, rate
        )
    return total


def _monthly(cumulative: list[float]) -> np.ndarray:
    """Return the marginal PDs of 360 months. The last year's hazard goes on."""
    hazards = np.diff(np.log1p(-np.array([0, *cumulative]))) / 12
    return -np.diff(np.exp(hazards[_YEAR_OF_MONTH].cumsum()), prepend=1)


def _peer(book: pl.DataFrame, curves: pl.DataFrame) -> list[float]:
    points = curves.group_by("obligor", "scenario").agg("cumulative_pd").rows()
    monthly = {(obligor, name): _monthly(pds) for obligor, name, pds in points}
    return [_by_peer(loan, monthly) for loan in book.to_dicts()]


def _bank(count: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    book, curves = next(simulate_bank(count * 20 // 19, longest=360))
    return book.drop("days_past_due"), curves


def _command(book: pl.DataFrame, curves: pl.DataFrame) -> Measured:
    with tempfile.TemporaryDirectory() as scratch:
        book.write_parquet(Path(scratch, "loans.parquet"))
        curves.write_parquet(Path(scratch, "curves.parquet"))
        Path(scratch, "rules.yaml").write_text(str(_RULES), encoding="utf-8")
        line = [sys.executable, "-c", "from obligor.flows.cli import main; main()", "provision"]
        line += ["loans.parquet", "--curves", "curves.parquet", "--rules", "rules.yaml"]
        line += ["--out", "out"]
        return measure(
            lambda: subprocess.run(line, cwd=scratch, check=True, capture_output=True), 1, True
        )


def run(scale: float) -> Iterator[Finding]:
    sample, (book, curves) = _bank(_PEER_FACILITIES), _bank(int(1_000_000 * scale))
    peer = measure_peer(lambda: _peer(*sample))
    found = obligor.provision(*sample, rules=_RULES).facilities["ecl"]
    np.testing.assert_allclose(found, peer.result, rtol=1e-8)
    command = _command(book, curves)
    frames = measure(lambda: obligor.provision(book, curves, rules=_RULES))
    losses = measure(lambda: exposures_at_default(frames.result._provision.book))
    for what, ours in {
        "a provision's losses alone": losses,
        "`obligor.provision`, with its checks and tables": frames,
        "`provision`, from files to the workbook": command,
    }.items():
        yield Finding(
            f"{what}, against creditriskengine's losses",
            (peer.seconds / len(found)) / (ours.seconds / book.height),
            "times as fast per facility",
            f"{book.height:,} in {ours.seconds:.3g} s, "
            f"against {len(found):,} in {peer.seconds:.3g} s",
            at_least=10,
        )
    yield Finding("`provision`, from files to the workbook", command.gigabytes, "GB", at_most=4)
