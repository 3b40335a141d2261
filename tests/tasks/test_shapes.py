"""Files as banks keep them are read, fitted on and scored like a plain table."""

import sqlite3
from contextlib import closing
from datetime import date

import numpy as np
import polars as pl
import pyreadstat
import pytest
import xlsxwriter

from obligor.conf.data import Macro
from obligor.conf.errors import InputError
from obligor.conf.source import Source
from obligor.models.assessment.validation.external import Layout, rated_rows
from obligor.models.data.building.portfolio import build_sample
from obligor.models.data.columns import ID, TIME
from obligor.models.data.joined.macro import join_macro
from obligor.models.data.periods.calendar import guess_frequency, span_of
from obligor.models.export.sql.query import model_sql
from obligor.models.model.model import Model
from obligor.models.pipeline.fitting import fit
from obligor.tasks.reading.joined import read_macro
from obligor.tasks.reading.portfolio import load_portfolio
from obligor.tasks.reading.study import load_study, source_from
from obligor.tasks.reading.table import read_table, read_with_notes
from obligor.tasks.scoring.scores import score_file
from tests.studies import study_of, write_study

RANDOM = np.random.default_rng(1)
FIRMS = pl.DataFrame(
    {
        "firm": np.repeat([f"F{n:03d}" for n in range(200)], 6),
        "year": np.tile(np.arange(2015, 2021), 200),
        "x": RANDOM.normal(size=1200).round(3),
        "sector": np.repeat(RANDOM.choice(["Trade", "Mining"], 200), 6),
    }
).with_columns(
    defaulted=(pl.col("x") + (pl.col("sector") == "Mining") > RANDOM.logistic(2, 1, 1200)).cast(int)
)
KEYS = {"path": "firms.csv", "id": "firm", "time": "year"}


def developed(folder, table, **changes):
    """The model as a file gives it back, and the portfolio."""
    plain = {"features": ["x", "sector"], "specifications": {"s": {"model": "logit"}}}
    portfolio = load_portfolio(load_study(write_study(folder, table, **plain | changes)))
    model = fit("s", portfolio.study.specifications["s"], portfolio.holdout("s").training).model
    return Model.from_json(model.to_json()), portfolio


def scored(folder, model, table=None):
    path = folder / ("firms.csv" if table is None else "new.csv")
    if table is not None:
        table.write_csv(path)
    notes = score_file(model, Source(path=str(path)), folder / "out.csv").notes
    return pl.read_csv(folder / "out.csv"), " ".join(notes)


@pytest.fixture(scope="module")
def plain_pds(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    return pytest.approx(scored(folder, developed(folder, FIRMS)[0])[0]["pd"].to_list())


def text_file(folder, text, **keys):
    (folder / "in.csv").write_text(text, encoding="utf-8")
    return Source(path=str(folder / "in.csv"), **keys)


@pytest.mark.parametrize(
    ("label", "spellings"),
    [
        ("2015", "FY2015|FY15|fy 2015|2015FY|FY2014/15|FY14-15|CY2015|FY'15"),
        ("2015Q3", "3Q15|3Q2015|Q3 15|Q3'15|Q3-2015|Q32015|15Q3|2015.Q3|2015_Q3|2015-3Q|2015T3"),
        ("2015Q3", "Q3 FY15|FY15Q3|Qtr 3, 2015|3rd quarter 2015|2015 Q03"),
        ("2015H2", "2015H2|2015-H2|H2 2015|2H15|2015S2|S2/2015|2nd half 2015"),
        ("2015-03", "2015M03|2015m3|2015 M03|M03 2015|2015-Mar|2015_03|Mar'15|March, 2015"),
    ],
)
def test_spellings_of_periods(label, spellings):
    assert {text: span_of(text).label for text in spellings.split("|")} == dict.fromkeys(
        spellings.split("|"), label
    )


@pytest.mark.parametrize("text", ["Q5 2015", "2015H3", "FY2014/16", "Q1", "T100", "M12", "S115"])
def test_near_misses_are_no_periods(text):
    assert span_of(text) is None


YEAR = pl.col("year")
STEP = YEAR - 2015


@pytest.mark.parametrize(
    ("written", "keys", "test_from", "months", "last"),
    [
        (STEP + 1, {"frequency": "year"}, 6, 12, "6"),
        (pl.format("FY{}", YEAR), {}, 2020, 12, "2020"),
        (pl.format("FY{}", YEAR), {"fiscal_year_end": 3}, 2020, 12, "2020"),
        (pl.format("{}Q{}", STEP % 4 + 1, STEP // 4 + 15), {}, "2Q16", 3, "2016Q2"),
        (pl.format("H{} {}", STEP % 2 + 1, STEP // 2 + 2015), {}, "2017H2", 6, "2017H2"),
        ((pl.date(YEAR, 12, 31) - date(1960, 1, 1)).dt.total_days(), {}, 2020, 12, "2020"),
        (pl.format("{}2015", STEP + 7), {"date_format": "%m%Y"}, "2015-12", 1, "2015-12"),
    ],
)
def test_periods_give_the_same_model(tmp_path, plain_pds, written, keys, test_from, months, last):
    table = FIRMS.with_columns(written.alias("year"))
    outcome = {"flag": "defaulted", "horizon_months": months}
    model, portfolio = developed(
        tmp_path, table, data=KEYS | keys, outcome=outcome, split={"test_from": test_from}
    )
    sample = portfolio.samples["s"]
    assert sample.label(sample.rows["__period"].max()) == last
    assert sample.rows[TIME].max().month == keys.get("fiscal_year_end", 6 if months == 3 else 12)
    assert scored(tmp_path, model)[0]["pd"].to_list() == plain_pds
    assert scored(tmp_path, model, table.tail(1))[0]["pd"][0] == model.score(table)["pd"][-1]


def test_numbered_periods_need_their_length(tmp_path):
    with pytest.raises(InputError, match="frequency: year"):
        developed(tmp_path, FIRMS.with_columns(year=STEP))
    with pytest.raises(InputError, match="one is numbered, the other dated"):
        developed(tmp_path, FIRMS, population={"filters": ["year >= 17"]})
    (tmp_path / "m.csv").write_text("year,gdp\n2015,1\n2016,2\n")
    with pytest.raises(InputError, match="one is numbered, the other dated"):
        developed(
            tmp_path,
            FIRMS.with_columns(year=STEP),
            data=KEYS | {"frequency": "year"},
            macro=[{"path": "m.csv", "time": "year"}],
            features=["gdp"],
        )


@pytest.mark.parametrize("numbered", [False, True])
def test_a_rate_for_each_half_year(tmp_path, numbered):
    def label(n):
        return str(n + 1) if numbered else f"{n % 2 + 1}H{n // 2:02d}"

    jobless = np.random.default_rng(2).normal(6, 1, 48)
    rate = (1 + 0.5 * np.roll(jobless, 1) + np.random.default_rng(3).normal(0, 0.02, 48)).round(3)
    periods = pl.Series("t", [label(n) for n in range(48)])
    keys = {"time": "t"} | ({"frequency": "half-year"} if numbered else {})
    pl.DataFrame({"t": periods, "jobless": jobless}).write_csv(tmp_path / "m.csv")
    table = pl.DataFrame({"t": periods, "odr": rate})
    model, _ = developed(
        tmp_path,
        table,
        data={"path": "firms.csv"} | keys,
        outcome={
            "rate": "odr",
            "unit": "percent",
            "horizon_months": 6,
            "observed_until": label(48),
        },
        macro=[{"path": "m.csv"} | keys],
        features=None,
        split={"test_from": label(40), "windows": {"late": [label(44), label(47)]}},
        specifications={
            "s": {"model": "macro_linear", "terms": [{"feature": "jobless", "lag_months": 6}]}
        },
    )
    assert scored(tmp_path, model)[0]["pd"][-8:].to_list() == pytest.approx(
        rate[-8:] / 100, rel=0.05
    )


def test_validation_counts_numbered_periods():
    layout = Layout(
        "pd", "defaulted", id="firm", time="year", observed_until="8", frequency="quarter"
    )
    rated = rated_rows(FIRMS.with_columns(year=STEP + 1, pd=0.1), layout)
    assert rated.rows["__y"].count() == 4 * 200


def test_dates_six_months_apart_are_half_years_but_a_study_still_counts_them_in_quarters():
    dates = pl.Series([date(2015, 6, 30), date(2015, 12, 31), date(2016, 6, 30)])
    assert guess_frequency(dates) == "half-year"
    rows = pl.DataFrame({"t": dates, "x": [1.0, 2.0, 3.0], "defaulted": [0, 1, 0]})
    for stated, counted in ((None, "quarter"), ("half-year", "half-year")):
        study = study_of(data={"path": "-", "time": "t", "frequency": stated}, features=["x"])
        assert build_sample(rows, study).inputs.frequency == counted


@pytest.mark.parametrize("kind", ["dta", "sav", "xport"])
def test_statistical_files(tmp_path, kind):
    table = pl.DataFrame(
        {
            "firm": ["007", "b", "c"],
            "day": [date(2015, 3, 31)] * 3,
            "x": [0.7, None, -99.0],
            "sector": [1.0, 2, 2],
            "bad": [0.0, 1, 0],
            "q": [220.0, 221, 224],
        }
    )
    labels = {"sector": {1: "Trade", 2: "Mining"}, "bad": {0: "fine", 1: "bust"}, "x": {-99: "?"}}
    options = {} if kind == "xport" else {"variable_value_labels": labels}
    if kind == "dta":
        options["variable_format"] = {"q": "%tq"}
    getattr(pyreadstat, f"write_{kind}")(table, path := tmp_path / "extract", **options)
    read = read_table(Source(path=str(path)), {"firm": "text"})
    assert read["firm", "day", "x", "bad"].equals(table["firm", "day", "x", "bad"])
    assert read["sector"].to_list() == (
        [1, 2, 2] if kind == "xport" else ["Trade", "Mining", "Mining"]
    )
    if kind == "dta":
        assert read["q"].to_list() == ["2015Q1", "2015Q2", "2016Q1"]
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match="Is it whole"):
        read_table(Source(path=str(path)))


def test_merged_headers_and_cells(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "firms.xlsx") as book:
        sheet = book.add_worksheet()
        merged = {"B2:F2": "Extract", "B4:B5": "firm", "C4:C5": "year", "D4:E4": "Ratios"}
        merged |= {"F4:F5": "bad", "B6:B7": "a", "B8:B9": "b", "B11:F11": "Source: ledger"}
        for cells, text in merged.items():
            sheet.merge_range(cells, text)
        sheet.write_row("D5", ["debt", "roa"])
        for n in range(4):
            sheet.write_row(5 + n, 2, [2015 + n % 2, n, None if n == 1 else 0.5, 0])
    for names in ((), ("firm", "year", "bad"), ("debt", "roa")):
        table = read_table(Source(path=str(path)), names=names)
        assert table.columns == ["firm", "year", "debt", "roa", "bad"]
        assert table["firm"].to_list() == ["a", "a", "b", "b"]
        assert table["roa"].to_list() == [0.5, None, 0.5, 0.5]


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("firm,Debt,,Sales,\n,2015,2016,2015,2016", "Debt 2015|Debt 2016|Sales 2015|Sales 2016"),
        (",Debt,,Sales,\nfirm,old,new,old,new", "Debt old|Debt new|Sales old|Sales new"),
        ("firm,2015,,2016,\n,a,b,a,b", "2015 a|2015 b|2016 a|2016 b"),
        ("firm,All,,,\n,Debt,,Sales,\n,a,b,c,d", "a|b|c|d"),
        ("Extract,,,,\nfirm,a,b,c,d", "a|b|c|d"),
        ("Extract,,today,,\nfirm,a,b,c,d", "a|b|c|d"),
        ("firm,a,b,c,d\n----,-,--,-,-", "a|b|c|d"),
        ("firm,a,b,c,d\n,%,EUR m,[days],-", "a|b|c|d"),
    ],
)
def test_headers_of_several_rows(tmp_path, header, names):
    table = read_table(text_file(tmp_path, header + "\nx,1,2,3,4.5\ny,5,6,7,8.5\n", missing=["-"]))
    assert table.columns == ["firm", *names.split("|")]
    assert table.rows() == [("x", 1, 2, 3, 4.5), ("y", 5, 6, 7, 8.5)]


def test_ids_that_stand_on_their_first_row_alone(tmp_path, plain_pds):
    table = FIRMS.with_columns(pl.when(year=2015).then("firm"))
    portfolio = load_portfolio(load_study(write_study(tmp_path, table, features=["x"])))
    assert "fill_down: firm" in " ".join(portfolio.guesses)
    model, _ = developed(tmp_path, table, data=KEYS | {"fill_down": "firm"})
    scores, _ = scored(tmp_path, model)
    assert scores["firm"].equals(FIRMS["firm"]) and scores["pd"].to_list() == plain_pds


def test_several_columns_are_filled_down_from_the_command_line(tmp_path):
    path = text_file(tmp_path, "firm,sector,x\na,Trade,1\n,,2\n").path
    table = read_table(source_from(path, ["fill_down=firm", "fill_down=sector"]))
    assert table.row(1) == ("a", "Trade", 2)


def test_a_full_row_of_totals_is_left_out_but_not_a_firm_named_so(tmp_path):
    assert (
        read_table(text_file(tmp_path, "t,x\n2015Q1,1\n2015Q2,2\nTotal,3\nMean,1.5\n")).height == 2
    )
    assert read_table(text_file(tmp_path, "firm,x\nShell,1\nEni,2\nTotal,4\n")).height == 3
    assert read_table(text_file(tmp_path, "firm,x\nShell,1\nEni,2\nTotal,3\n")).height == 2


def test_a_column_for_each_year(tmp_path, plain_pds):
    wide = FIRMS.pivot("year", index=["firm", "sector"], values=["x", "defaulted"])
    model, portfolio = developed(tmp_path, wide)
    assert portfolio.guesses[0].endswith("read as rows, dated in 'year'.")
    assert scored(tmp_path, model)[0]["pd"].to_list() == plain_pds
    latest, _ = scored(tmp_path, model, wide["firm", "sector", "x_2020"])
    assert latest.equals(scored(tmp_path, model, FIRMS.filter(year=2020))[0])


def test_one_flag_beside_a_column_for_each_year_is_pointed_out(tmp_path):
    wide = pl.DataFrame({"firm": ["a", "b"], "x_2015": 1, "x_2016": 2, "defaulted": [0, 1]})
    study = load_study(write_study(tmp_path, wide, features=["x"]))
    assert "final_period_of" in load_portfolio(study).guesses[0]


def test_columns_that_are_bare_years(tmp_path):
    text = "firm,2015,2016\na,B,D\nb,,A\n"
    with pytest.raises(InputError, match="wide: NAME"):
        read_table(text_file(tmp_path, text, wide=True))
    table = read_table(text_file(tmp_path, text, wide="rating"), periods=["t"])
    assert table.rows() == [("a", "2015", "B"), ("a", "2016", "D"), ("b", "2016", "A")]


def test_columns_of_fiscal_years_go_on_where_they_could_be_months_no_longer(tmp_path):
    source = text_file(tmp_path, "firm,x_2010/11,x_2011/12,x_2012/13\na,1,2,3\n", wide=True)
    rows = read_table(source, periods=["t"]).rows()
    assert rows == [("a", "2011", 1), ("a", "2012", 2), ("a", "2013", 3)]


def test_a_fiscal_year_in_a_setting_is_not_taken_for_a_month(tmp_path):
    table = FIRMS.with_columns(year=pl.format("{}/{}", YEAR - 6, YEAR - 2005))
    with pytest.raises(InputError, match=r"capital\.since: write the fiscal year 2010/11 as 2011"):
        developed(tmp_path, table, capital={"since": "2010/11"})


def test_long_series_of_two_frequencies_look_no_quarter_ahead(tmp_path):
    lines = [f"Jobless,2015-{m:02d}-01,{m}" for m in range(1, 8)]
    lines += ["GDP,2015-01-01,10", "GDP,2015-04-01,20"]
    path = text_file(tmp_path, "series,date,value\n" + "\n".join(lines)).path
    table = read_macro(Macro(path=path, time="date"), ["gdp"], said := [])
    assert "long form" in said[0]
    rows = pl.DataFrame({TIME: [date(2015, m, d) for m, d in ((2, 28), (3, 31), (5, 31), (7, 31))]})
    joined = join_macro(rows.with_row_index("__row"), table, ["gdp", "Jobless"])
    assert joined["gdp", "Jobless"].rows() == [(None, 2), (10, 3), (10, 5), (20, 7)]


def test_a_long_macro_file_is_read_again_to_score(tmp_path):
    years = FIRMS.select(YEAR.unique().sort())
    long = pl.concat(years.with_columns(code=pl.lit(n), v=STEP**2) for n in ("gdp", "other"))
    long.write_csv(tmp_path / "m.csv")
    macro = [{"path": "m.csv", "time": "year", "series": "code", "value": "v"}]
    model, _ = developed(tmp_path, FIRMS, macro=macro, features={"z": "x + gdp / 50"})
    own = model.score(FIRMS.with_columns(gdp=STEP**2))["pd"].to_list()
    assert scored(tmp_path, model)[0]["pd"].to_list() == pytest.approx(own)
    long.filter(code="other").write_csv(tmp_path / "m.csv")
    with pytest.raises(InputError, match=r"^m\.csv: there is no series or column 'gdp'"):
        scored(tmp_path, model)
    with pytest.raises(InputError, match=r"^features.gdp: .* in firms\.csv or m\.csv"):
        developed(tmp_path, FIRMS, macro=macro, features=["x", "gdp"])


@pytest.mark.parametrize("features", [None, ["x", "sector"]])
def test_second_files_give_the_same_model(tmp_path, plain_pds, features):
    FIRMS.select(customer="firm", sector="sector").unique().write_csv(tmp_path / "static.csv")
    FIRMS.select("firm", "x", fy=YEAR - 1).write_csv(tmp_path / "accounts.csv")
    join = [
        {"path": "accounts.csv", "time": "fy", "lag_months": 6},
        {"path": "static.csv", "id": "customer"},
    ]
    model, portfolio = developed(tmp_path, FIRMS.drop("x", "sector"), join=join, features=features)
    assert "known in all periods" in " ".join(portfolio.guesses)
    assert scored(tmp_path, model)[0]["pd"].to_list() == plain_pds
    assert (
        model.score(FIRMS.with_columns(pl.col("sector").str.to_uppercase()))["pd"].to_list()
        == plain_pds
    )


def test_a_second_files_missing_values_hold_wherever_its_columns_come_from(tmp_path):
    both = FIRMS.with_columns(
        x=pl.when(pl.col("x") > 1.5).then(-999).otherwise("x"),
        sector=pl.col("sector").replace("Trade", "NA"),
    )
    both.drop("defaulted").write_csv(tmp_path / "a.csv")
    join = [{"path": "a.csv", "time": "year", "missing": [-999], "not_missing": ["NA"]}]
    model, portfolio = developed(tmp_path, FIRMS.drop("x", "sector"), join=join)
    assert set(portfolio.samples["s"].rows["sector"]) == {"NA", "Mining"}
    joined = pytest.approx(scored(tmp_path, model)[0]["pd"].to_list())
    assert scored(tmp_path, model, both)[0]["pd"].to_list() == joined
    assert model.score(both)["pd"].to_list() == joined
    with closing(sqlite3.connect(":memory:")) as database:
        both.to_pandas().to_sql("new", database)
        assert [row[2] for row in database.execute(model_sql(model, "sqlite", "new"))] == joined


def test_the_datas_code_for_missing_is_a_value_in_a_second_files_column(tmp_path):
    both = FIRMS.with_columns(pl.col("x").round(), size=pl.int_range(pl.len()) % 7 - 1)
    both.select("firm", "year", "x").write_csv(tmp_path / "a.csv")
    study = {"data": KEYS | {"missing": [-1]}, "join": [{"path": "a.csv", "time": "year"}]}
    model, _ = developed(tmp_path, both.drop("x"), features=["x", "size"], **study)
    joined = scored(tmp_path, model)[0]["pd"].to_list()
    assert scored(tmp_path, model, both)[0]["pd"].to_list() == joined
    blank = both.with_columns(pl.col("size").replace(-1, None))
    assert model.score(blank)["pd"].to_list() == joined


def test_two_obligors_do_not_share_a_default_through_letter_case(tmp_path):
    (tmp_path / "d.csv").write_text("firm,bad_on\naB,2016-05-01\n")
    table = pl.DataFrame({"firm": ["aB", "Ab", "c"], "year": 2015, "x": 1.0, "sector": "Trade"})
    with pytest.raises(InputError, match="'Ab' and 'aB' would both be joined to 'aB'"):
        developed(tmp_path, table, join=[{"path": "d.csv"}], outcome={"default_date": "bad_on"})


def test_a_second_file_serves_from_publication_until_it_is_stale(tmp_path):
    (tmp_path / "a.csv").write_text(
        "firm,closed,x\na,2015-03-31,1\na,2016-03-31,2\nb,2015-12-31,3\n"
    )
    (tmp_path / "d.csv").write_text("firm,bad_on\nb,2017-10-15\n")
    months = ["2015-08", "2015-09", "2016-08", "2016-09", "2017-08", "2017-09"]
    table = pl.DataFrame([(f, m) for f in "ab" for m in months], ["firm", "year"], orient="row")
    join = [{"path": "a.csv", "time": "closed", "lag_months": 6}, {"path": "d.csv"}]
    outcome = {"default_date": "bad_on", "observed_until": 2019}
    study = load_study(write_study(tmp_path, table, join=join, features=["x"], outcome=outcome))
    rows = load_portfolio(study).samples["scorecard"].rows.sort(ID, TIME)
    assert rows["x"].to_list() == [None, 1, 1, 2, 2, None, None, None, 3, 3, None, None]
    assert rows["__y"].to_list() == [0] * 10 + [1, 1]
    (tmp_path / "d.csv").write_text("firm,bad_on\nz,2017-10-15\n")
    with pytest.raises(InputError, match=r"No 'firm' stands in d\.csv"):
        load_portfolio(study)


def test_a_model_of_actions_scores_actions(tmp_path):
    rating = pl.when(pl.col("x") > 0.5).then(pl.lit("C")).otherwise(pl.lit("A"))
    actions = FIRMS.select(
        "firm",
        year=pl.date(YEAR, pl.lit(RANDOM.integers(1, 13, 1200)), 15),
        rating=pl.when(pl.col("defaulted").shift() == 1).then(pl.lit("D")).otherwise(rating),
    )
    outcome = {"in_default": "rating = 'D'", "withdrawn": "rating = 'NR'"}
    model, portfolio = developed(
        tmp_path, actions, outcome=outcome, features=None, split={"test_from": 2019}
    )
    assert "dated actions" in " ".join(portfolio.guesses)
    days = ["2021-05-01", "2023-02-01", "2022-03-01", "2022-04-01"]
    new = pl.DataFrame({"firm": list("aabb"), "year": days, "rating": ["A", "C", "C", "D"]})
    scores, said = scored(tmp_path, model, new)
    assert scores["year"].to_list() == ["2021-12-31", "2022-12-31", "2023-12-31", "2022-12-31"]
    low, high, _, none = model.score(new)["pd"]
    assert low < high and none is None
    assert scores["pd"].to_list() == [low, low, high, None]
    assert "1 rows are in default" in said and "categories" not in said
    with closing(sqlite3.connect(":memory:")) as database:
        new.to_pandas().to_sql("new", database)
        in_sql = [row[2] for row in database.execute(model_sql(model, "sqlite", "new"))]
    assert in_sql == pytest.approx([low, high, high, None])

    features = {"move": {"change": "CASE WHEN rating = 'C' THEN 1 ELSE 0 END"}}
    lagged, _ = developed(
        tmp_path, actions, outcome=outcome, features=features, split={"test_from": 2019}
    )
    in_file = scored(tmp_path, lagged, new)[0]["pd"]
    assert lagged.score(new)["pd"].to_list() == [in_file[0], in_file[2], None, None]


def test_a_withdrawal_that_is_not_named_is_pointed_out(tmp_path):
    table = FIRMS.with_columns(
        rating=pl.when(defaulted=1).then(pl.lit("D")).otherwise(pl.lit("NR"))
    )
    study = load_study(
        write_study(tmp_path, table, outcome={"in_default": "rating = 'D'"}, features=["x"])
    )
    assert "outcome.withdrawn: rating = 'NR'" in " ".join(load_portfolio(study).guesses)


def test_a_scale_of_numbers_with_a_d(tmp_path):
    grade = pl.when(defaulted=1).then(pl.lit("D")).otherwise((pl.col("x") > 0).cast(int).cast(str))
    model, portfolio = developed(
        tmp_path,
        FIRMS.with_columns(grade=grade),
        outcome={"in_default": "grade = 'D'"},
        split={"test_from": 2019},
    )
    assert portfolio.samples["s"].eligible.height == FIRMS.filter(YEAR < 2020, defaulted=0).height
    assert scored(tmp_path, model, FIRMS.head(3).with_columns(grade=1))[0]["pd"].count() == 3


@pytest.mark.parametrize(
    ("first", "keys"),
    [
        ({"defaulted": 7}, {}),
        ({"x": -1}, {"data": KEYS | {"weight": "x"}}),
        ({"year": 3015}, {}),
    ],
)
def test_every_message_counts_rows_as_a_spreadsheet_does(tmp_path, first, keys):
    table = pl.concat([FIRMS.head(1).with_columns(**first), FIRMS[1:]], how="vertical_relaxed")
    with pytest.raises(InputError, match=r"row 2\b"):
        developed(tmp_path, table, **keys)


def test_a_name_with_decomposed_accents(tmp_path):
    assert load_study(write_study(tmp_path, FIRMS, name="Socie\u0301te\u0301")).name == "Société"


def test_a_reading_numbers_its_rows(tmp_path):
    reading = read_with_notes(text_file(tmp_path, "Title,\na,b\n-,-\n1,2\n\n3,4\n"))
    assert reading.rows.to_list() == [4, 6]


def test_a_column_of_the_exact_name_comes_before_one_that_is_spelt_alike(tmp_path):
    source = text_file(tmp_path, "a b,a_b\nx,y\ny,x\n", where={"a_b": "y"})
    assert read_table(source).rows() == [("x", "y")]
