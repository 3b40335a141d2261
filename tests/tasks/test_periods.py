"""A period is read by the evidence of its whole column, said aloud, or asked about."""

import re
from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from obligor.conf.errors import InputError
from obligor.conf.source import Source
from obligor.models.data.columns import TIME, Y
from obligor.models.data.periods.calendar import parse_period, to_dates
from obligor.models.model.model import Model
from obligor.models.pipeline.fitting import fit
from obligor.models.simulation.corporate import simulate_portfolio
from obligor.tasks.reading import parquet
from obligor.tasks.reading.database import _column
from obligor.tasks.reading.portfolio import load_portfolio
from obligor.tasks.reading.study import load_study, source_from
from obligor.tasks.reading.table import read_blocks, read_with_notes
from tests.conftest import obligor
from tests.studies import SIMULATED, write_study

FIRMS = simulate_portfolio(300, 8, level=1).firms
YEAR = pl.col("year").cast(int)
STEP = YEAR - YEAR.min()
FISCAL = pl.format("{}/{}", STEP + 2004, (STEP + 5).cast(str).str.zfill(2))
QUARTER = 20151 + 10 * (STEP // 4) + STEP % 4


def read(folder, written, *settings):
    (path := folder / "in.csv").write_text("t,x\n" + "".join(f"{v},1\n" for v in written.split()))
    reading = read_with_notes(source_from(path, settings), periods=["t"])
    return " ".join(reading.table["t"]), " ".join(reading.periods.guesses)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("2004/05 2005/06 2011/12", "2005 2006 2012"),
        ("2010-11 2011-12", "2011 2012"),
        ("199899 199900 200001", "1999 2000 2001"),
        ("2011/12 2012/13", "2012 2013"),
        ("20153 20154 20161", "2015Q3 2015Q4 2016Q1"),
        ("20159 201510 201511", "2015-09 2015-10 2015-11"),
        ("22015 32015 42015 52015", "2015-02 2015-03 2015-04 2015-05"),
        ("1911 1912 2001", "2019-11 2019-12 2020-01"),
        ("191101 191201 200101", "2019-11-01 2019-12-01 2020-01-01"),
        ("15/12/31 16/12/31 17/12/31", "2015-12-31 2016-12-31 2017-12-31"),
        ("42004", "2014-12-31"),
        ("20819 21184 21549", "2016-12-31 2017-12-31 2018-12-31"),
        ("20090 43831", "1955-01-01 2020-01-01"),
        ("2011-12", "2011-12"),
    ],
)
def test_an_inferred_meaning_is_said_with_its_key(tmp_path, written, meant):
    found, said = read(tmp_path, written)
    assert found == meant
    assert written.split()[0] in said and "date_format" in said


@pytest.mark.parametrize(
    "written",
    ["2001 2002 2003", "1913 1914", "2004/05 2004/06", "200101 200201 200301", "2015Q1"],
)
def test_plain_periods_stay_as_written_without_a_word(tmp_path, written):
    assert read(tmp_path, written) == (written, "")


@given(st.integers(12 * 1975, 12 * 2040), st.integers(2, 30), st.sampled_from([1, 3, 12]))
def test_no_run_of_months_in_a_usual_form_is_misread(tmp_path_factory, first, count, step):
    months = [divmod(first + step * n, 12) for n in range(count)]
    ends = [parse_period(f"{year}-{month + 1}", "").last for year, month in months]
    folder = tmp_path_factory.mktemp("months")
    forms = [[day.strftime(f) for day in ends] for f in ("%Y%m", "%Y/%m", "%d/%m/%y", "%Y%m%d")]
    for written in (*forms, [str((day - date(1899, 12, 30)).days) for day in ends]):
        found, _ = read(folder, " ".join(written))
        assert to_dates(pl.Series(found.split()))[0].to_list() == ends


@pytest.mark.parametrize(
    ("written", "meanings"),
    [
        ("2011/12", {"2012", "2011-12"}),
        ("20151 20152 20153 20154", {"2015Q1", "2015-01", "1955-03-03", "2015-03-04"}),
        ("20154 20164 20174", {"2015Q4", "2015-04", "1955-03-06", "2015-03-07"}),
        ("20151 20152 20161 20162", {"2015Q1", "2015-01", "1955-03-03", "2015-03-04"}),
        ("32015", {"2015Q3", "2015-03", "1987-08-26"}),
        ("20810 21100 21549", {"1956-12-21", "2016-12-22"}),
    ],
)
def test_a_doubt_is_asked_and_each_answer_works(tmp_path, written, meanings):
    with pytest.raises(InputError, match="do not settle it") as asked:
        read(tmp_path, written)
    answers = set(re.findall(r'`date_format: "(.+?)"`', str(asked.value)))
    assert {read(tmp_path, written, f"date_format={a}")[0].split()[0] for a in answers} == meanings


@pytest.mark.parametrize(
    ("written", "date_format", "meant"),
    [
        ("2004/05 2005/06 2006/07", "%Y/%m", "2004-05 2005-06 2006-07"),
        ("12015 122015", "%m%Y", "2015-01 2015-12"),
        ("1022015 31122015", "%d%m%Y", "2015-02-01 2015-12-31"),
        ("01/02/03", "%y/%m/%d", "2001-02-03"),
        ("2004/2005", "%Y/%Y", "2005"),
        ("15.mar", "%y.%b", "2015-03"),
    ],
)
def test_a_date_format_overrules(tmp_path, written, date_format, meant):
    assert read(tmp_path, written, f"date_format={date_format}")[0] == meant


def test_a_wrong_format_or_setting_is_not_passed_over(tmp_path):
    with pytest.raises(InputError, match="row 4 holds '20155'"):
        read(tmp_path, "20151 20152 20155", "date_format=%Y%q")
    with pytest.raises(InputError, match="row 5 holds '2007/07'"):
        read(tmp_path, "2004/05 2005/06 2006/07 2007/07")
    assert "fits no column" in read(tmp_path, "2015 2016", "date_format=%Y%q")[1]
    for setting in ("date_format=yyyymm", "date_format=%Y%d", "date_format=%Y%j", "time_zone=Oz"):
        with pytest.raises(InputError, match=r"no date format|unknown time zone"):
            read(tmp_path, "2015", setting)
    with pytest.raises(InputError, match="'20151' is not a period"):
        parse_period(20151, "split.test_from")


def test_later_blocks_are_read_as_the_first(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "BLOCK_ROWS", 3)
    monkeypatch.setattr("obligor.tasks.reading.raw.BLOCK_BYTES", 1)
    pl.DataFrame({"t": ["2008-09", "2009-10", "2010-11", "2011-12"]}).write_parquet(
        path := tmp_path / "in.parquet"
    )
    blocks = read_blocks(Source(path=str(path)), {}, ["t"], [])
    assert [list(block["t"]) for block in blocks] == [["2009", "2010", "2011"], ["2012"]]


def test_validate_reads_fiscal_years_and_says_so(tmp_path):
    columns = ["--id", "firm", "--time", "year", "--pd", "true_pd", "--outcome", "defaulted"]
    runs = []
    for years in (FISCAL, STEP + 2005):
        FIRMS.with_columns(year=years).write_csv(path := tmp_path / "in.csv")
        runs.append(obligor("validate", path, *columns, "--out", tmp_path / "v.html", "--json"))
    assert runs[0].json["tests"] == runs[1].json["tests"]
    assert "fiscal" in runs[0].err and "date_format" in runs[0].err


def test_init_reads_quarters_that_are_numbers(tmp_path):
    FIRMS.with_columns(year=QUARTER).write_csv(tmp_path / "in.csv")
    done = obligor("init", tmp_path / "in.csv", "--out", tmp_path / "study.yaml")
    assert "2015Q1" in done.err
    portfolio = load_portfolio(load_study(tmp_path / "study.yaml"))
    sample = portfolio.samples["scorecard"]
    assert (sample.inputs.frequency, sample.rows[TIME].min()) == ("quarter", date(2015, 3, 31))
    assert "the quarter 2015Q1" in portfolio.guesses[0]


def test_default_dates_and_macro_files_have_their_own_formats(tmp_path):
    day = pl.when(pl.col("defaulted") == 1).then(pl.format("3006{}", STEP + 2006))
    firms = FIRMS.with_columns(year=FISCAL, on=day)
    firms.select("year", gdp=pl.lit(1.0)).unique().write_csv(tmp_path / "macro.csv")
    keys = {
        "data": SIMULATED["data"] | {"date_format": ["%Y/%y", "%d%m%Y"]},
        "outcome": {"default_date": "on"},
        "macro": [{"path": "macro.csv", "time": "year"}],
    }
    portfolio = load_portfolio(load_study(write_study(tmp_path, firms, **keys)))
    sample = portfolio.samples["scorecard"]
    early = sample.eligible.filter(pl.col(TIME).dt.year() == 2005)
    assert early[Y].sum() == FIRMS.filter(STEP == 0)["defaulted"].sum() > 0
    assert sample.macro[0].frame[TIME].dt.year().to_list() == list(range(2005, 2013))
    assert any(guess.startswith("macro.csv: In 'year'") for guess in portfolio.guesses)
    with pytest.raises(InputError, match="write the fiscal year 2010/11 as 2011"):
        study = write_study(tmp_path, firms, **keys, split={"test_from": "2010/11"})
        load_portfolio(load_study(study))


def model_of(folder, firms, **settings):
    """Its PD rises with a macro series, so it shows the period that a row was given."""
    years = range(2000, 2025)
    pl.DataFrame({"year": years, "gdp": [y % 7 + y / 100 for y in years]}).write_csv(
        folder / "m.csv"
    )
    keys = {"data": SIMULATED["data"] | settings, "split": {"test_share": 0.2}}
    keys |= {"macro": [{"path": "m.csv", "time": "year"}], "features": ["leverage", "gdp"]}
    keys |= {"specifications": {"raw": {"model": "logit"}}}
    study = load_study(write_study(folder, firms, **keys))
    portfolio = load_portfolio(study)
    text = fit(
        "raw", study.specifications["raw"], portfolio.holdout("raw").training
    ).model.to_json()
    (folder / "model.json").write_text(text)
    return Model.from_json(text), portfolio.samples["raw"].macro


@pytest.mark.parametrize(
    ("periods", "settings", "written", "meant"),
    [
        (FISCAL, {}, "2010/11", "2011"),
        (FISCAL, {"date_format": "%Y/%m"}, "2010/11", "2010-11"),
        (pl.format("{}/12", YEAR), {}, "2011/12", "2011-12"),
        (QUARTER, {}, 20154, "2015Q4"),
        (QUARTER, {}, "2015-12-31", "2015Q4"),
        (pl.format("12/31/{}", YEAR), {}, "12/01/2015", "2015-12-01"),
    ],
)
def test_a_model_reads_periods_as_in_its_own_data(tmp_path, periods, settings, written, meant):
    model, macro = model_of(tmp_path, FIRMS.with_columns(year=periods), **settings)
    row = pl.DataFrame({"firm": "a", "year": written, "leverage": 0.5})
    day = parse_period(meant, "").last
    expected = model.score(row.with_columns(year=day), macro)["pd"][0]
    earlier = row.with_columns(year=day.replace(year=day.year - 1))
    assert model.score(earlier, macro)["pd"][0] != expected
    row.write_csv(data := tmp_path / "new.csv")
    done = obligor("score", tmp_path / "model.json", data, "--out", out := tmp_path / "pd.csv")
    assert done.code == 0, done.err
    assert pl.read_csv(out)["pd"][0] == pytest.approx(expected)
    assert model.score(row.to_pandas(), macro)["pd"][0] == expected


def test_pandas_periods_and_time_zones_keep_their_dates(tmp_path):
    model, macro = model_of(tmp_path, FIRMS)
    zones = [ZoneInfo("Europe/Warsaw"), ZoneInfo("Asia/Tokyo")]
    frame = pd.DataFrame({"firm": ["a", "b"], "year": "2015-12-31", "leverage": 0.5})
    expected = model.score(frame, macro)["pd"].to_list()
    for periods in (
        pd.PeriodIndex(frame.year, freq="D"),
        pd.PeriodIndex(frame.year, freq="Q"),
        pd.to_datetime(frame.year).dt.tz_localize("Europe/Warsaw"),
        [datetime(2015, 12, 31, tzinfo=zone) for zone in zones],
    ):
        assert model.score(frame.assign(year=periods), macro)["pd"].to_list() == expected


def test_a_timestamp_has_its_local_date(tmp_path):
    midnight = datetime(2020, 1, 1, tzinfo=ZoneInfo("Europe/Warsaw"))

    def dated(values, **settings):
        pl.DataFrame({"t": values}).write_parquet(path := tmp_path / "in.parquet")
        reading = read_with_notes(Source(path=str(path), **settings), periods=["t"])
        return to_dates(reading.table["t"])[0][0], " ".join(reading.periods.guesses)

    from_database = _column("t", [datetime.fromisoformat(midnight.isoformat())])
    for local in ([midnight], from_database, [midnight.isoformat()]):
        assert dated(local) == (date(2020, 1, 1), "")
    instant = midnight.astimezone(UTC)
    for universal in ([instant], _column("t", [instant]), [instant.isoformat()]):
        day, said = dated(universal)
        assert day == date(2019, 12, 31) and "time_zone" in said
        assert dated(universal, time_zone="Europe/Warsaw") == (date(2020, 1, 1), "")


def test_years_that_a_program_wrote_with_an_exponent_are_years(tmp_path):
    assert read(tmp_path, "1.997000e+03 2.002000e+03") == ("1997 2002", "")
