"""A simulated rate in percent is divided by 100 once, with or without a percent sign."""

import polars as pl
import pytest

from obligor.conf.source import Source
from obligor.conf.study import Study
from obligor.models.data.columns import Y
from obligor.tasks.reading.portfolio import read_portfolio
from obligor.tasks.scoring.scores import tables_to_score
from tests.rate_studies import SIMULATED, fit_rates

RATES = SIMULATED.monthly.select("month", "oil_price", odr=(pl.col("unemployment") / 2).round(2))


def write(path):
    odr = pl.col("odr")
    if path.suffix == ".xlsx":
        RATES.with_columns(odr / 100).write_excel(path, column_formats={"odr": "0.00%"})
    else:
        RATES.with_columns(odr.cast(pl.String) + "%").write_csv(path)
    return str(path)


@pytest.mark.parametrize("unit", ["percent", "fraction"])
@pytest.mark.parametrize("name", ["rates.csv", "rates.xlsx"])
def test_a_rate_is_read_alike_for_fitting_and_for_scoring(tmp_path, name, unit):
    path, terms = write(tmp_path / name), [{"feature": "oil_price", "lag_months": 0}]
    study = Study(
        name="rates",
        data={"path": path, "time": "month"},
        outcome={"rate": "odr", "unit": unit},
        specifications={"own": {"model": "macro_linear", "terms": terms, "own_lags": 1}},
    )
    sample = read_portfolio(study).samples["own"]
    assert sample.rows.sort("__period")[Y].to_numpy() == pytest.approx(RATES["odr"] / 100)
    model = fit_rates()[0].model.model_copy(update={"inputs": sample.inputs})
    (table,) = tables_to_score(model, Source(path=path), [])
    expected = RATES["odr"] / (1 if unit == "percent" else 100)
    assert table["odr"].to_numpy() == pytest.approx(expected)
