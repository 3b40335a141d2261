"""400 trees as exported SQL in DuckDB, beside `score` on the same simulated rows in memory."""

import duckdb
import numpy as np

import obligor
from obligor.models.export.sql.query import model_sql
from obligor.models.simulation.corporate import RATIOS, simulate_portfolio

from ..measuring import Finding, measure, speedup

ROWS, PERIODS, FITTED_ROWS, TREES = 1_000_000, 10, 20_000, 400


def run(scale: float) -> list[Finding]:
    rows = int(ROWS * scale)
    firms = simulate_portfolio(rows // 5, PERIODS).firms.head(rows).with_row_index("row")
    study = {
        "name": "benchmark",
        "data": {"id": "firm", "time": "year", "simulated": True},
        "outcome": {"flag": "defaulted"},
        "features": [*RATIOS, "industry"],
        "specifications": {"trees": {"model": "xgboost", "trees": TREES}},
    }
    model = obligor.fit(firms.gather_every(max(1, rows // FITTED_ROWS)), study).models["trees"]
    query = measure(lambda: model_sql(model, "duckdb", "portfolio", ["row"]))
    python = measure(lambda: model.score(firms)["pd"], 2)
    with duckdb.connect() as database:
        database.register("given", firms.to_arrow())
        database.execute("CREATE TABLE portfolio AS SELECT * FROM given")
        sql = measure(lambda: database.sql(query.result).pl(), 2)
    np.testing.assert_allclose(sql.result.sort("row")["pd"], python.result, rtol=1e-9, atol=0)
    splits = query.result.count("WHEN")
    written = f"{splits:,} tests, written in {query.seconds:.1f} s"
    return [
        speedup(f"{TREES} trees on {firms.height:,} rows in DuckDB, against `score`", sql, python),
        Finding("The size of that query", len(query.result) / 1e3, "kB", written),
    ]
