"""`python -m tests.formats.make`: write what is missing from the current format's folder.

Each study there is fitted to simulated data. Beside it go a few rows of that data and, for each
specification, NAME.json, NAME.scores.csv and, with `lifetime`, NAME.forecast.csv. A file that
exists is released, and is kept.
"""

import shutil
import tempfile
from datetime import date
from pathlib import Path

import polars as pl

from obligor.flows import develop
from obligor.models.model.model import FORMAT
from obligor.models.simulation.corporate import simulate_portfolio
from obligor.models.simulation.macro import simulate_rates
from obligor.models.simulation.register import simulate_register
from obligor.tasks.reading.study import load_study
from tests.conftest import obligor
from tests.ratings import simulate_ratings

ROW = pl.int_range(pl.len())


def changed(column, values):
    """The column with other values in some rows, by position."""
    return ROW.replace_strict(values, default=pl.col(column)).alias(column)


def some_firms(table, notable, counts):
    """Chooses so many firms that have a notable row, and so many others."""
    firms = table.filter(notable)["firm"].unique().sort().head(counts[0]).to_list()
    others = table.filter(~pl.col("firm").is_in(firms))["firm"].unique().sort().head(counts[1])
    return pl.col("firm").is_in([*firms, *others])


def corporate():
    simulated = simulate_portfolio(1000, 10, level=0.7)
    firms = simulated.firms.drop("true_pd").with_columns(
        equity=(100 * (8 * pl.col("roa")).exp()).round(1),
        coverage=pl.when(ROW % 40 == 0).then(-999).otherwise("coverage"),
    )
    early = firms.filter(pl.col("year").cast(int) < 2014)
    few = early.filter(some_firms(early, pl.col("defaulted") == 1, (3, 9)))
    awkward = few.with_columns(
        changed("leverage", {13: 0.0, 14: 25.0, 15: None}),
        changed("roa", {16: -3.0, 17: None}),
        changed("coverage", {18: -999.0, 19: None}),
        changed("industry", {20: "Mining", 21: "TRADE", 22: None, 23: "-"}),
    )
    return firms, awkward, simulated.macro


def flag():
    firms, few, macro = corporate()
    return {"data": (firms, few), "macro": (macro, macro)}


def capital():
    firms, few, _ = corporate()
    return {"data": (firms, few)}


def dated():
    firms, few, _ = corporate()
    day = pl.when(pl.col("defaulted") == 1).then(pl.date(pl.col("year").cast(int) + 1, 9, 30))
    year = pl.col("year").cast(int)
    fiscal = pl.format("{}/{}", year - 1, (year % 100).cast(str).str.zfill(2)).alias("year")
    columns = ["firm", fiscal, "leverage", "roa", "size"]
    # One fiscal year could be a month: only the model's stored spelling tells.
    few = few.filter(year == 2011)
    return {"data": (firms.select(*columns, defaulted_on=day), few.select(columns))}


def graded():
    firms, few, _ = corporate()
    day = pl.when(pl.col("defaulted") == 1).then(pl.date(pl.col("year").cast(int) + 1, 9, 30))

    def banded(column, cuts, names):
        place = sum((pl.col(column) > cut).cast(int) for cut in cuts)
        return place.replace_strict(range(len(names)), names, default=None)

    columns = {
        "rating": banded("leverage", (0.2, 0.35, 0.5, 0.7), ["AA", "A", "BBB", "BB", "B"]),
        "class": banded("size", (3.5, 5), ["high", "middle", "low"]),
        "roa": pl.format("{}%", (100 * pl.col("roa")).round(2)),
        "defaulted_on": day,
    }
    whole, few = (rows.select("firm", "year", **columns) for rows in (firms, few))
    # A grade that training never saw, and a firm that is in default.
    few = few.with_columns(
        changed("rating", {3: "CCC"}), changed("defaulted_on", {20: date(2009, 6, 30)})
    )
    return {"data": (whole, few)}


def provisions(folder):
    """Write one quarter's results, and what the next quarter makes of them."""
    if folder.exists():
        return
    folder.mkdir()
    loans = pl.DataFrame({"facility": ["L1", "L2", "L3"], "obligor": ["A", "B", "A"]}).with_columns(
        balance=1e5 * (1 + ROW), months_left=30, lgd=0.4, rate=0.05, schedule=pl.lit("annuity")
    )
    curves = pl.DataFrame({"obligor": list("AABB"), "months_ahead": [12, 36] * 2})
    quarters = {
        "first": (loans.head(2), [0.01, 0.04, 0.02, 0.07]),
        "second": (loans.tail(2).with_columns(months_left=27), [0.01, 0.05, 0.1, 0.3]),
    }
    with tempfile.TemporaryDirectory() as scratch:
        previous = []
        for name, (facilities, pds) in quarters.items():
            facilities.write_csv(folder / "loans.csv")
            curves.with_columns(cumulative_pd=pl.Series(pds)).write_csv(folder / "curves.csv")
            files = (folder / "loans.csv", "--curves", folder / "curves.csv")
            assert not obligor("provision", *files, "--out", Path(scratch, name), *previous).code
            previous = ["--previous", Path(scratch, name)]
        shutil.copy(Path(scratch, "first", "state.npz"), folder)
        shutil.copy(Path(scratch, "second", "movement.csv"), folder)


def arrears():
    simulated = simulate_register(600, 17)
    rows = simulated.arrears.select("firm", "quarter", "days_past_due", "blocked_days")
    accounts = simulated.accounts.select("firm", "year", "leverage")
    chosen = some_firms(rows, pl.col("days_past_due") > 90, (2, 2))
    few = rows.filter(chosen).with_columns(
        changed("days_past_due", {5: None}), changed("blocked_days", {7: None})
    )
    return {"data": (rows, few), "accounts": (accounts, accounts.filter(chosen))}


def annual():
    files, year = arrears(), pl.col("quarter").str.head(4).cast(int).alias("year")
    joined = (
        rows.with_columns(year).join(accounts, ["firm", "year"], "left", maintain_order="left")
        for rows, accounts in zip(files["data"], files["accounts"], strict=True)
    )
    return {"data": tuple(rows.drop("year") for rows in joined)}


def rate():
    simulated = simulate_rates()
    monthly = simulated.monthly.select("month", "unemployment", "house_prices")
    # The first rows to score lack their lags, and so have no PD.
    return {
        "data": (simulated.rates, simulated.rates.tail(36)),
        "monthly": (monthly, monthly.tail(57)),
        "quarterly": (simulated.quarterly, simulated.quarterly.tail(20)),
    }


def rating():
    firms = simulate_ratings(300, 2).drop("true_pd", "noise")
    few = firms.head(24).with_columns(
        changed("leverage", {3: 25.0, 4: None}), changed("sector", {5: "Mining", 6: None})
    )
    return {"data": (firms, few)}


def run(command, model, out):
    finished = obligor(command, model, model.with_name("data.csv"), "--out", out)
    assert not finished.code, finished.err


def complete(folder, files):
    """`files` gives each name's rows to fit on, and its rows to keep."""
    with tempfile.TemporaryDirectory() as scratch:
        for name, (whole, few) in files.items():
            whole.write_csv(Path(scratch, f"{name}.csv"))
            if not (folder / f"{name}.csv").exists():
                few.write_csv(folder / f"{name}.csv")
        study = shutil.copy(folder / "study.yaml", scratch)
        specs = load_study(study).specifications
        if not (missing := [name for name in specs if not (folder / f"{name}.json").exists()]):
            return
        developed = develop(study, workspace=Path(scratch, "workspace"))["specifications"]
        for name in missing:
            model = Path(shutil.copy(developed[name]["model"], folder / f"{name}.json"))
            run("score", model, folder / f"{name}.scores.csv")
            if getattr(specs[name], "lifetime", None):
                run("forecast", model, folder / f"{name}.forecast.csv")


if __name__ == "__main__":
    for simulate in (flag, capital, dated, graded, arrears, annual, rate, rating):
        complete(Path(__file__).parent / str(FORMAT) / simulate.__name__, simulate())
    provisions(Path(__file__).parent / str(FORMAT) / "provisions")
