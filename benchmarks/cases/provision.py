"""`obligor provision` on a million simulated facilities, beside creditriskengine's lifetime ECL.

All take their lifetime loss, as under CECL, in three scenarios and over up to 30 years. The peer
has a function for one facility and scenario, so it gets a sample, and NumPy prepares its arrays.
It is given each obligor's monthly PDs ready made, and it checks, stages and writes nothing.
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
from obligor.models.simulation.bank import simulate_bank

from ..measuring import Finding, measure, measure_peer

_PEER_FACILITIES, _YEARS = 10_000, 10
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
    monthly = hazards[np.minimum(np.arange(360) // 12, _YEARS - 1)]
    return -np.diff(np.exp(monthly.cumsum()), prepend=1)


def run(scale: float) -> Iterator[Finding]:
    book, curves = simulate_bank(int(1_053_000 * scale), longest=360, years=_YEARS)[0]
    book = book.drop("days_past_due")
    sample = book.head(_PEER_FACILITIES)
    own = curves.join(sample, on="obligor", how="semi", maintain_order="left")
    points = own.group_by("obligor", "scenario").agg("cumulative_pd").rows()
    monthly, loans = {(o, name): _monthly(pds) for o, name, pds in points}, sample.to_dicts()
    peer = measure_peer(lambda: [_by_peer(loan, monthly) for loan in loans])
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        book.write_parquet(folder / "loans.parquet")
        curves.write_parquet(folder / "curves.parquet")
        (folder / "rules.yaml").write_text(str(_RULES), encoding="utf-8")
        command = [sys.executable, "-c", "from obligor.flows.cli import main; main()", "provision"]
        command += ["loans.parquet", "--curves", "curves.parquet", "--rules", "rules.yaml"]
        command += ["--out", "out"]
        whole = measure(
            lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True), 1, True
        )
        found = pl.read_csv(folder / "out" / "facilities.csv", n_rows=sample.height)["ecl"]
    np.testing.assert_allclose(found[: sample.height], peer.result, rtol=1e-8)
    frames = measure(lambda: obligor.provision(book, curves, rules=_RULES).ecl)
    for what, ours in {
        "`obligor.provision` on frames": frames,
        "`provision` on files": whole,
    }.items():
        yield Finding(
            f"{what}, against creditriskengine",
            (peer.seconds / sample.height) / (ours.seconds / book.height),
            "times as fast per facility",
            f"{book.height:,} in {ours.seconds:.3g} s, against {sample.height:,} in "
            f"{peer.seconds:.3g} s",
            at_least=10,
        )
    yield Finding("`provision` on files", whole.gigabytes, "GB", at_most=4)
