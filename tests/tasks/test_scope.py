"""A model remembers the population that it was developed on."""

import polars as pl

from obligor.models.simulation.corporate import simulate_portfolio
from tests.conftest import obligor
from tests.studies import fit_first, study_of


def test_score_recalls_the_filters_and_still_scores_every_row(tmp_path):
    firms = simulate_portfolio(600, 12, level=1).firms
    firms.write_csv(tmp_path / "firms.csv")
    fit, _ = fit_first(firms, study_of(population={"filters": {"large": "size > 3"}}))
    (tmp_path / "model.json").write_text(fit.model.to_json())
    out = tmp_path / "pd.csv"
    done = obligor("score", tmp_path / "model.json", tmp_path / "firms.csv", "--out", out)
    assert "developed only where: size > 3." in done.err
    assert pl.read_csv(out)["pd"].count() == firms.height
