"""`obligor score` against optbinning's scorecard: simulated data, from file to file."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from optbinning import BinningProcess, Scorecard
from sklearn.linear_model import LogisticRegression

from obligor.conf.study import Study
from obligor.models.data.building.portfolio import build_sample
from obligor.models.families.flag.index import IndexPredictor
from obligor.models.model.model import Model
from obligor.models.model.splitting import split_sample
from obligor.models.pipeline.fitting import fit
from obligor.models.preparation.encoding import Woe
from obligor.models.simulation.corporate import RATIOS, simulate_portfolio

from ..measuring import Finding, Measured, measure, measure_peer, speedup

ROWS, COLUMNS, PERIODS, FITTED_ROWS = 2_143_012, 57, 12, 100_000
VARIABLES = [*RATIOS, *(f"noise_{n}" for n in range(1, 16))]
OURS = "from obligor.flows.cli import main; main()"
PEER = """
import sys
import pandas as pd
from optbinning import Scorecard

model, data, out = sys.argv[1:]
card = Scorecard.load(model)
columns = ["firm", "year", *card.binning_process_.variable_names]
if data.endswith(".csv"):
    frame = pd.read_csv(data, usecols=columns, engine="pyarrow")
else:
    frame = pd.read_parquet(data, columns=columns)
scores = frame[["firm", "year"]].assign(pd=card.predict_proba(frame)[:, 1])
scores.to_csv(out, index=False) if out.endswith(".csv") else scores.to_parquet(out)
"""


def _firms(rows: int) -> pl.DataFrame:
    firms = simulate_portfolio(rows // PERIODS + 1, PERIODS, noise_columns=COLUMNS - 9, level=-1)
    return firms.firms.drop("true_pd").head(rows)


def _scorecards(firms: pl.DataFrame) -> tuple[Model, Scorecard]:
    """Ours, and the peer's with the same cuts fitted to the same rows."""
    spec = {"model": "logit", "encoding": "woe", "screening": {"min_iv": 0}}
    study = Study.model_validate(
        {
            "name": "benchmark",
            "data": {"path": "firms", "simulated": True},
            "outcome": {"flag": "defaulted"},
            "features": VARIABLES,
            "scale": {"floor": 0},
            "specifications": {"card": spec | {"binning": {"method": "quantile", "max_bins": 5}}},
        }
    )
    training = split_sample(build_sample(firms, study), study).training
    model = fit("card", study.specifications["card"], training).model
    assert isinstance(model.predictor, IndexPredictor)
    rules = {
        v.name: {"user_splits": v.cuts, "user_splits_fixed": [True] * len(v.cuts)}
        | {"monotonic_trend": None}
        for v in model.predictor.encoding.variables
        if isinstance(v, Woe) and v.cuts
    }
    peer = Scorecard(
        BinningProcess(list(rules), binning_fit_params=rules),
        LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-10),
    )
    rows = training.rows
    peer.fit(rows[list(rules)].to_pandas(), rows["__y"].to_numpy(), metric_missing="empirical")
    return model, peer


def _command(code: str, *arguments: object) -> Measured:
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return measure(lambda: subprocess.run(command, check=True, capture_output=True), 2, True)


def run(scale: float) -> list[Finding]:
    firms = _firms(int(ROWS * scale))
    model, peer = _scorecards(firms.gather_every(max(1, firms.height // FITTED_ROWS)))
    frame = firms[VARIABLES].to_pandas()
    ours = measure(lambda: model.score(firms[VARIABLES])["pd"].to_numpy(), 3)
    theirs = measure_peer(lambda: peer.predict_proba(frame)[:, 1])
    np.testing.assert_allclose(ours.result, theirs.result, rtol=1e-5)
    findings = [speedup("score a frame in memory, against optbinning", ours, theirs, 5)]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (card := folder / "card.json").write_text(model.to_json(), encoding="utf-8")
        peer.save(str(folder / "card.pkl"))
        for kind in ("csv", "parquet"):
            data, out = folder / f"firms.{kind}", folder / f"pd.{kind}"
            getattr(firms.head(firms.height // 4), f"write_{kind}")(data)
            quarter = _command(OURS, "score", card, data, "--out", out)
            getattr(firms, f"write_{kind}")(data)
            whole = _command(OURS, "score", card, data, "--out", out)
            np.testing.assert_array_equal(getattr(pl, f"read_{kind}")(out)["pd"], ours.result)
            other = _command(PEER, folder / "card.pkl", data, out)
            growth = f"{quarter.gigabytes:.2f} GB, then {whole.gigabytes:.2f} GB"
            findings += [
                speedup(f"`score` of a {kind} file, against optbinning", whole, other, 4),
                Finding(
                    f"`score` of four times the {kind} rows",
                    whole.gigabytes / quarter.gigabytes,
                    "times the memory",
                    growth,
                    at_most=1.25,
                ),
            ]
    return findings
