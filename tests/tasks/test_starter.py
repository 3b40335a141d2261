"""`init` on files of many kinds, all simulated. No study here needs a server."""

import re
import shlex
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

from obligor.models.pipeline.choosing import choose
from obligor.models.pipeline.fitting import fit
from obligor.models.simulation.corporate import simulate_portfolio
from obligor.models.simulation.register import simulate_register
from obligor.tasks.reading.portfolio import load_portfolio
from obligor.tasks.reading.study import load_study
from tests.conftest import obligor

pytestmark = pytest.mark.slow


def panel(firms=80, periods=8):
    random = np.random.default_rng(0)
    gearing = random.normal(size=firms * periods).round(3)
    return pl.DataFrame(
        {
            "company": np.repeat(np.arange(firms), periods),
            "period": np.tile(np.arange(1, periods + 1), firms),
            "gearing": gearing,
            "default": (random.random(len(gearing)) < expit(gearing - 2)).astype(int),
        }
    )


PANEL = panel()
ROWS, DEFAULTS = PANEL.drop("company", "period"), PANEL["default"].sum()


def worded(yes, no):
    return pl.when(pl.col("default") == 1).then(pl.lit(yes)).otherwise(pl.lit(no))


@pytest.fixture
def attempt(tmp_path):
    def run(table, *options):
        table.write_csv(tmp_path / "in.csv")
        (tmp_path / "study.yaml").unlink(missing_ok=True)
        return obligor("init", tmp_path / "in.csv", "--out", tmp_path / "study.yaml", *options)

    return run


@pytest.fixture
def init(tmp_path, attempt):
    def run(table, *options):
        done = attempt(table, *options)
        assert done.code == 0, done.err
        study = load_study(tmp_path / "study.yaml")
        return study, load_portfolio(study).holdout(next(iter(study.specifications))), done.err

    return run


def defaults(holdout):
    return holdout.sample.eligible["__y"].sum()


def remedy(message):
    return shlex.split(re.findall(r'--outcome "(?:\\.|[^"])+"', message)[-1])


def test_good_and_bad_become_a_condition(init):
    study, holdout, _ = init(ROWS.select("gearing", quality=worded("bad", "good")))
    assert (study.outcome.flag, defaults(holdout)) == ("\"quality\" = 'bad'", DEFAULTS)
    assert holdout.sample.candidates == ("gearing",)
    assert study.specifications["scorecard"].calibration.level == "pooled"


def test_a_status_is_preferred_to_a_yes_or_no_column(init):
    secured = pl.Series(["Y", "N"] * 320)
    table = ROWS.select("gearing", secured=secured, loan_status=worded("written off", "repaid"))
    _, holdout, _ = init(table)
    assert (holdout.sample.candidates, defaults(holdout)) == (("gearing", "secured"), DEFAULTS)


@pytest.mark.parametrize("name", ["class", "the $tate"])
@pytest.mark.parametrize("marks", [(2, 1), ("it's X", "P")])
def test_the_condition_that_a_question_offers_can_be_given(init, attempt, name, marks):
    table = ROWS.select("gearing", worded(*marks).alias(name))
    assert f"Candidates: '{name}'" in attempt(table).err
    offered = [word.replace("\\$", "$") for word in remedy(attempt(table, "--outcome", name).err)]
    assert defaults(init(table, *offered)[1]) == DEFAULTS


@pytest.mark.parametrize("obligor_column", ["company", "nr"])
def test_numbered_periods_make_a_panel(init, obligor_column):
    study, holdout, shown = init(PANEL.rename({"company": obligor_column}))
    assert (study.data.id, study.data.time, study.split.test_from) == (
        obligor_column,
        "period",
        "7",
    )
    assert (holdout.sample.candidates, holdout.rows.height) == (("gearing",), 160)
    assert "each a year long" in shown
    assert {spec.calibration.level for spec in study.specifications.values()} == {"auto"}


@pytest.mark.parametrize(
    ("spell", "frequency"),
    [
        (lambda n: f"FY{2010 + n}", "year"),
        (lambda n: f"{n % 4 + 1}Q{15 + n // 4}", "quarter"),
        (lambda n: f"{2015 + n // 2}H{n % 2 + 1}", "half-year"),
    ],
)
def test_periods_in_other_spellings_keep_the_id_and_the_time(init, spell, frequency):
    study, holdout, _ = init(PANEL.with_columns(period=pl.Series(map(spell, PANEL["period"]))))
    assert (study.data.id, study.data.time) == ("company", "period")
    assert (holdout.sample.inputs.frequency, holdout.sample.candidates) == (frequency, ("gearing",))


def rates():
    random = np.random.default_rng(1)
    jobless = 6 + np.sin(np.arange(90) / 4) + random.normal(0, 0.2, 90)
    months = [f"{2012 + n // 12}-{n % 12 + 1:02}" for n in range(90)]
    rate = 100 * expit(-6.5 + 0.4 * jobless + random.normal(0, 0.05, 90))
    return pl.DataFrame({"month": months, "default_rate": rate.round(3), "jobless": jobless})


@pytest.mark.parametrize("options", [(), ("--outcome", "default_rate")])
@pytest.mark.parametrize(("scale", "unit"), [(1, "percent"), (0.01, "fraction")])
def test_a_rate_makes_a_default_rate_study(init, options, scale, unit):
    table = rates().with_columns(pl.col("default_rate") * scale, ID="row " + pl.col("month"))
    study, holdout, _ = init(table, *options)
    assert (study.outcome.rate, study.outcome.unit) == ("default_rate", unit)
    assert holdout.rows["__y"][-1] == pytest.approx(rates()["default_rate"][-1] / 100)


@pytest.mark.parametrize("sign", ["%", ""])
def test_the_mean_rate_is_stated_as_the_study_reads_it(init, sign):
    table = rates().with_columns(pl.col("default_rate").cast(str) + sign)
    *_, said = init(table.rename({"default_rate": "odr %"}), "--outcome", "odr %")
    assert f"a default rate of {rates()['default_rate'].mean():.2f}% on average" in said


def test_counts_of_defaults_take_their_series_from_the_file_that_is_asked_for(
    init, attempt, tmp_path
):
    counts = rates().select("month", defaults=(20 * pl.col("default_rate")).round(), obligors=2000)
    assert "--macro" in attempt(counts).err
    rates().drop("default_rate").write_csv(tmp_path / "macro.csv")
    study, holdout, _ = init(counts, "--macro", tmp_path / "macro.csv")
    assert (study.outcome.performing, holdout.sample.candidates) == ("obligors", ("jobless",))


@pytest.mark.parametrize("count", [8, 45])
def test_with_few_defaults_every_model_converges_and_stays_moderate(init, count):
    random = np.random.default_rng(2)
    x = random.normal(size=(400, 40))
    risk = x[:, 0] + random.logistic(size=400)
    table = pl.DataFrame(x).with_columns(default=(risk >= np.sort(risk)[-count]).astype(int))
    study, holdout, shown = init(table)
    assert "penalised" in shown
    for name, spec in study.specifications.items():
        model = fit(name, choose(spec, holdout.training).spec, holdout.training).model
        assert model.converged and model.pd(holdout.rows, holdout.sample).max() < 0.95


@pytest.mark.parametrize("options", [(), ("--read", "categorical=area")])
def test_a_column_of_codes_is_read_as_categories(init, options):
    study, holdout, _ = init(
        ROWS.with_columns(area=pl.Series(["11", "12", "13", "2A"] * 160)), *options
    )
    assert study.data.categorical == ["area"]
    assert set(holdout.rows["area"]) == {"11", "12", "13", "2A"}


def test_a_typo_among_amounts_is_refused_with_remedies_that_work(init, attempt):
    table = ROWS.with_columns(size=pl.Series(["unknown", *(f"{n * 7 % 50}.5" for n in range(639))]))
    assert "--read missing=" in attempt(table).err
    assert init(table, "--read", "missing=unknown")[1].rows["size"].dtype == pl.Float64


def test_a_column_for_each_year_is_reshaped(init):
    years = PANEL.with_columns(pl.col("period") + 2010)
    study, holdout, _ = init(years.pivot("period", index="company"))
    assert (study.data.wide, study.data.id, study.data.time) == (True, "company", "year")
    assert (holdout.sample.candidates, defaults(holdout)) == (("gearing",), DEFAULTS)


def test_yearly_columns_beside_one_outcome_stay_features(init):
    table = ROWS.select("default", sales_2018="gearing", sales_2019=pl.col("gearing").reverse())
    _, holdout, shown = init(table)
    assert len(holdout.sample.candidates) == 2 and "wide=true" in shown


def ratings():
    """Up to each firm's first default."""
    grade = pl.when(pl.col("gearing") > 0).then(pl.lit("C")).otherwise(pl.lit("A"))
    fell = pl.col("default").shift(fill_value=0).over("company")
    table = (
        panel(200)
        .with_columns(fell=fell)
        .filter(pl.col("fell").cum_sum().shift(fill_value=0).over("company") == 0)
    )
    rating = pl.when(pl.col("fell") == 1).then(pl.lit("D")).otherwise(grade)
    return table.select("company", year=pl.col("period") + 2010, rating=rating)


def test_a_rating_with_a_default_grade_is_both_outcome_and_feature(init):
    study, holdout, _ = init(ratings())
    assert (study.outcome.in_default, holdout.sample.candidates) == ("rating = 'D'", ("rating",))
    assert defaults(holdout) == (ratings()["rating"] == "D").sum()


def test_dated_rating_actions_are_carried_forward(init):
    days = np.random.default_rng(3).integers(1, 360, ratings().height)
    dates = [
        date(y, 1, 1) + timedelta(int(n)) for y, n in zip(ratings()["year"], days, strict=True)
    ]
    gone = (pl.col("company") % 9 == 0) & (pl.col("year") == 2013) & (pl.col("rating") != "D")
    rating = pl.when(gone).then(pl.lit("NR")).otherwise("rating")
    table = ratings().select(CustomerId="company", Date=pl.Series(dates), Rating=rating)
    study, holdout, shown = init(table.with_columns(RatingNum=pl.col("Rating").rank("dense")))
    assert (study.outcome.withdrawn, study.features) == ("\"Rating\" = 'NR'", ["Rating"])
    assert holdout.sample.inputs.carry_forward and "repeats Rating" in shown


def test_the_public_rating_history_gives_its_known_cohorts(init, public_data):
    _, holdout, _ = init(pl.read_csv(public_data / "rating_history_1829.csv"))
    cohort = holdout.sample.eligible.filter(pl.col("__time") == date(2001, 12, 31))
    assert (cohort["__y"].sum(), cohort.height) == (14, 1060)


def test_a_flag_that_lasts_is_a_state_unless_the_user_says_otherwise(init):
    table = PANEL.with_columns(pl.col("default").cum_max().over("company"))
    study, _, shown = init(table)
    assert (study.outcome.in_default, study.outcome.flag) == ('"default" = 1', None)
    assert init(table, *remedy(shown))[0].outcome.flag == "default = 1"


def test_loans_get_a_fixed_horizon_and_nothing_from_after_their_start(init):
    starts = pl.Series([date(2010, 1, 1) + timedelta(4 * n) for n in range(640)])
    table = ROWS.with_columns(start_date=starts).select(
        "gearing",
        "start_date",
        loan_no=pl.int_range(pl.len()),
        maturity_date=pl.col("start_date").dt.offset_by("5y"),
        default_date=pl.when(pl.col("default") == 1).then(pl.col("start_date").dt.offset_by("5mo")),
        loan_status=worded("Charged Off", "Fully Paid"),
        x7=pl.col("default") * pl.col("gearing").abs(),
        naics=pl.int_range(pl.len()) % 3 + 41,
        nace_code=pl.int_range(pl.len()) % 5 / 4 + 41,
    )
    study, _, shown = init(table)
    assert (study.data.time, study.outcome.default_date) == ("start_date", "default_date")
    codes = ["naics", "nace_code"]
    assert (study.features, study.data.categorical) == (["gearing", *codes], codes)
    assert re.search(r"Left out \(gives the outcome away.*x7", shown)


def test_a_fault_that_needs_a_key_leaves_a_study_to_put_it_in(attempt, tmp_path):
    done = attempt(PANEL.drop("default").with_columns(dpd=pl.col("period") * 5))
    assert done.code == 2 and "needs that mended" in done.err
    assert load_study(tmp_path / "study.yaml").outcome.days_past_due == "dpd"


def test_a_loan_book_in_sas_days_whose_flag_covers_each_loans_life(init):
    day, bad = 15000 + 5 * pl.int_range(pl.len()), pl.col("default") == 1
    table = panel(160).select(
        "gearing",
        LoanNr_Check=1000 + 37 * pl.int_range(pl.len()),
        Bank=pl.format("bank {}", "company"),
        ApprovalDate=day + pl.col("period"),
        ApprovalFY=1960 + day // 365,
        ChargeOffDate=pl.when(bad).then(day + 900),
        code=worded("X", "P"),
        Default="default",
    )
    study, _, shown = init(table)
    assert (study.data.id, study.data.date_format) == ("LoanNr_Check", "sas")
    assert (study.outcome.default_date, study.outcome.horizon_months) == ("ChargeOffDate", 36)
    assert study.features == ["gearing"] and "for 36 months" in shown


def test_a_customers_loans_that_default_together_are_no_state(init):
    days = np.random.default_rng(4).integers(0, 3000, PANEL.height)
    dates = pl.Series([date(2010, 1, 1) + timedelta(int(n)) for n in days])
    failed = (pl.col("company") % 5 == 0) & (pl.col("period") > 1)
    table = PANEL.select("company", "gearing", date=dates, default=failed.cast(int))
    study, _, _ = init(table.with_columns(title=pl.format("firm {}", "company")))
    assert (study.outcome.flag, study.features) == ("default", ["gearing"])


def test_without_an_outcome_the_columns_that_look_ahead_are_named(attempt):
    table = ROWS.select("gearing", equity_next_year=pl.col("gearing").reverse())
    assert "Candidates: 'equity_next_year'" in attempt(table).err


def test_a_very_strong_feature_is_kept_and_questioned(init):
    noise = pl.Series(np.random.default_rng(5).normal(size=ROWS.height))
    _, holdout, shown = init(ROWS.with_columns(term=noise + 2.35 * pl.col("default")))
    assert "term" in holdout.sample.candidates and "each of 'term' has an AUC" in shown


FINNISH = {"firm": "tunnus", "year": "vuosi", "defaulted": "konkurssi"}


def book(frequency="year", periods=8):
    return simulate_portfolio(400, periods, frequency=frequency).firms.drop("true_pd")


def test_a_panel_in_another_language_is_found_and_its_identifier_left_out(init):
    firms = book().with_columns(pl.col("firm").str.slice(3).cast(pl.Int64) * 37 % 100_003)
    firms = firms.with_columns(
        ika=pl.int_range(pl.len()).over("firm") + pl.col("firm") % 30,
        viite=np.random.default_rng(0).integers(10**11, 10**12, firms.height),
    )
    study, _, said = init(firms.rename(FINNISH), "--outcome", "konkurssi")
    assert (study.data.id, study.data.time, study.checks.strict) == ("tunnus", "vuosi", True)
    assert "ika" in study.features and "viite" not in study.features and "Data: green" in said


def test_blank_keys_are_counted_and_the_panel_stays(init):
    keys = pl.when(pl.int_range(pl.len()) % 4 > 0).then(pl.col("firm", "year"))
    study, _, said = init(book().with_columns(keys))
    assert (study.data.id, study.data.time) == ("firm", "year") and "800 of 3,200 rows" in said


def test_numbered_quarters_are_asked_for_and_then_give_a_yearly_pd_without_the_other_exit(
    init, attempt
):
    firms = book("quarter", 32).with_columns(time=pl.col("quarter").rank("dense"))
    last = pl.col("time") == pl.col("time").max().over("firm")
    leaves = last & (pl.col("time") < 32) & (pl.col("defaulted") == 0)
    firms = firms.with_columns(takaisin=leaves.cast(pl.Int8)).drop("quarter")
    asked = attempt(firms)
    assert asked.code == 2 and "frequency=" in asked.err
    study, holdout, _ = init(firms, "--read", "frequency=quarter")
    assert study.outcome.final_period_of and "takaisin" not in study.features
    rate = holdout.sample.eligible["__y"].mean()
    assert rate == pytest.approx(4 * firms["defaulted"].mean(), rel=0.1)


def test_a_default_grade_counts_with_any_mark_of_an_agency(init):
    grade = pl.lit(pl.Series(np.resize(["A", "BBB(sf)", "BB", "B-PD"], 3200)))
    failed = pl.lit(pl.Series(np.resize(["D", "D(sf)", "D-PD"], 3200)))
    rating = pl.when(pl.col("defaulted") == 1).then(failed).otherwise(grade)
    study, _, _ = init(book().with_columns(rating=rating).drop("defaulted"))
    assert study.outcome.in_default == "rating IN ('D', 'D(sf)', 'D-PD')"


def test_the_horizon_that_days_past_due_get_is_said(init):
    _, _, shown = init(simulate_register(200).arrears)
    assert "over a 3-month horizon" in " ".join(shown.split())
