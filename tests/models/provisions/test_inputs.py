"""Bad facilities and curves are an error or a finding, and never a silent zero."""

import polars as pl
import pytest

from obligor.conf import InputError
from tests.loans import checks, curve, loans, provide

TWO = [curve(scenario="base"), curve(0.05, 0.12, 0.18, scenario="down")]
PLAN = pl.DataFrame({"facility": "L", "months_ahead": [6, 12], "balance": [5e5, 0]})


@pytest.mark.parametrize(
    ("facilities", "curves", "rules", "message"),
    [
        (loans({}, {}), None, {}, "several rows for facility 'L'"),
        (loans({}, {"facility": None}), None, {}, "1 rows have no facility id"),
        (loans(balance=-5), None, {}, r"balance is negative or infinite for facility 'L' \(-5"),
        (loans(balance=float("inf")), None, {}, "inf"),
        (loans(lgd=float("nan")), None, {}, "lgd is empty"),
        (loans({}, {"facility": "M"}, lgd=45), None, {}, r"lgd is no fraction.*45.0\) and 1 more"),
        (loans(lgd_down=45), TWO, {}, "lgd_down is no fraction"),
        (loans(rate=6), None, {}, "rate is no fraction"),
        (loans(months_left=20271231), None, {}, "months_left exceeds"),
        (loans(schedule="balloon"), None, {}, "schedule is unknown"),
        (loans(schedule="table"), None, {}, "no future balances"),
        (loans(facility="M"), None, {"balances": PLAN}, "no row among the facilities"),
        (None, None, {"balances": PLAN.vstack(PLAN)}, "a month is repeated"),
        (loans().rename({"lgd": "lgds"}), None, {}, "no column 'lgd'. Did you mean 'lgds'"),
        (None, None, {"stage_2_flags": ["watch"]}, "no column 'watch'"),
        (None, None, {"columns": {"rate": "coupon"}}, "no column 'coupon'"),
        (loans(obligor=7), None, {}, r"lacks a curve.* 'L' \(7\)"),
        (loans(obligor="B"), [*TWO, curve(obligor="B", scenario="base")], {}, "lacks a curve"),
        (None, curve(2, 5, 9), {}, "cumulative_pd is no fraction"),
        (None, curve(0.02, 0.03, 0.025), {}, "falls over time for obligor '007'"),
        (None, [curve(), curve(0.03)], {}, "several curves"),
        (None, curve(every=0.5), {}, "months_ahead is impossible"),
        (None, curve().rename({"obligor": "row"}), {}, "no column 'obligor'"),
        (None, TWO, {"weights": {"base": 0.7, "down": 0.2}}, "add up to 1"),
        (None, TWO, {"weights": {"base": 1}}, "the rules weigh 'base'"),
        (None, [*TWO, curve(0.3, 0.4, 0.5, scenario="weighted")], {}, "no weights make"),
        (None, None, {"stage2_days": 5}, "Did you mean 'stage_2_days'"),
    ],
)
def test_what_is_impossible_is_refused(facilities, curves, rules, message):
    with pytest.raises(InputError, match=message):
        provide(facilities, curves, **rules)


@pytest.mark.parametrize(
    ("facilities", "curves", "check", "ecl"),
    [
        (loans(months_left=0), None, "facility-terms", 4e5 * (1 - 0.98 ** (1 / 12))),
        (loans(undrawn=1e6), None, "facility-terms", 16_000),
        (loans(months_left=1, rate=0.6), curve(0.021, every=1), "facility-terms", 8000),
        (None, curve(0, 0), "facility-terms", 0),
        (None, curve(0.4, 0.9), "facility-terms", 160_000),
        (None, TWO, "scenario-weights", 14_000),
    ],
)
def test_what_is_doubtful_is_a_finding(facilities, curves, check, ecl):
    result = provide(facilities, curves)
    assert check in checks(result) and result.data["status"] == "amber"
    assert result.ecl == pytest.approx(ecl)


@pytest.mark.parametrize("same", [[], [curve(scenario="twin")]])
def test_a_weighted_scenario_gives_the_weights_and_is_not_counted_again(same):
    result = provide(None, [*TWO, *same, curve(0.029, 0.071, 0.117, scenario="weighted")])
    assert result.ecl == pytest.approx(11_600) and checks(result) == []
    assert "ecl_in_weighted" not in result.metrics


def test_the_weights_are_found_in_a_book_so_large_that_its_curves_are_sampled():
    # Every second point of these curves is month 0, which holds no PD.
    ids = pl.DataFrame({"obligor": range(60_000)})
    pds = {"base": 0.01, "down": 0.05, "weighted": 0.02}
    curves = [
        ids.with_columns(months_ahead=12, cumulative_pd=pd, scenario=pl.lit(name))
        for name, pd in pds.items()
    ]
    book = ids.join(loans().drop("obligor"), how="cross").with_columns(facility="obligor")
    assert provide(book, curves).ecl == pytest.approx(60_000 * 4e5 * 0.02)


def test_the_rules_map_columns():
    book = loans(lgd="40%", rating="BB", EIR=0.05).rename({"balance": "Owed"}).to_pandas()
    curves = curve(obligor="BB").rename({"obligor": "grade", "months_ahead": "months"})
    result = provide(
        book,
        curves,
        columns={"balance": "owed", "obligor": "rating"},
        curve_columns={"obligor": "grade", "months_ahead": "months"},
    )
    assert result.ecl == pytest.approx(8000)
    assert "not read: obligor, EIR" in repr(result)


def test_prepayment_is_refused_where_a_forecast_holds_exits():
    def forecast(second):
        return curve(0.1, 0.1 + second, conditional_pd=0.1, marginal_pd=[0.1, second])

    assert provide(None, forecast(0.09), prepayment_rate=0.1).ecl < 40_000
    with pytest.raises(InputError, match="Remove prepayment_rate"):
        provide(None, forecast(0.08), prepayment_rate=0.1)


def test_headings_may_be_written_as_words():
    book = loans(days_past_due=45).rename(lambda name: name.replace("_", " ").title())
    assert provide(book).facilities["stage", "months_left"].rows() == [(2, 36)]
