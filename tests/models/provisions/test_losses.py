"""Expected credit losses against published values, a plain loop, and losses that are realised."""

import numpy as np
import polars as pl
import pytest

from benchmarks.realised_losses import compare
from obligor.models.provisions import losses
from obligor.models.simulation.bank import simulate_bank
from tests.loans import curve, flat, loans, provide

TERMS = {"rate": 0.06, "effective_rate": 1.005**12 - 1}


def both_stages(curves=None, rules=None, **terms):
    book = loans({"days_past_due": 0}, {"facility": "M", "days_past_due": 31}, **terms)
    return provide(book, curves, **(rules or {})).facilities["ecl"].to_list()


def cents(values):
    return pytest.approx(values, abs=0.005)


def test_the_annuity_of_the_readme_of_eqlx_ifrs9():
    terms = {"balance": 1e5, "lgd": 0.6, "rate": 0.3, "effective_rate": 0.31}
    assert both_stages(flat(0.03), schedule="annuity", **terms) == cents([1406.99, 2351.36])


def test_the_annuity_of_naenumtou_ifrs9_owes_the_published_balances():
    def owed_after(months):
        """Default is certain in the next month, and all is lost."""
        terms = {"balance": 5e5, "months_left": 24, "lgd": 1, "rate": 0.036, "effective_rate": 0}
        certain = curve(*[0] * months, 1, every=1)
        return both_stages(certain, schedule="annuity", **terms)[1]

    assert owed_after(12) == cents(254_492.78)
    assert owed_after(12) * 1.003 - owed_after(13) == cents(21_623.55)


def test_the_yearly_example_of_ifrscommunity():
    owed = pl.DataFrame(
        {"months_ahead": [12, 24, 36, 48], "balance": [82_926, 64_500, 44_627, 23_164]}
    )
    table = pl.concat(owed.with_columns(facility=pl.lit(name)) for name in "LM")
    terms = {"balance": 1e5, "months_left": 60, "lgd": 0.8, "effective_rate": 0.0792644}
    rules = {"grid_months": 12, "balances": table}
    found = both_stages(curve(0.03, 0.06, 0.09, 0.13, 0.17), rules, **terms)
    assert found == pytest.approx([2223.74, 6722.46], abs=0.02)  # The balances are rounded.


@pytest.mark.parametrize(
    ("terms", "rules", "expected"),
    [
        ({}, {}, [7746.73, 32439.48]),
        ({}, {"default_timing": "middle"}, [7766.07, 32520.47]),
        ({"schedule": "linear"}, {}, [6580.31, 14753.72]),
        ({"schedule": " Annuity"}, {}, [6661.37, 15247.04]),
        ({"schedule": "annuity", "rate": 0}, {}, [6580.31, 14753.72]),
        ({"schedule": "annuity", "rate": None}, {}, [6661.37, 15247.04]),
        ({"effective_rate": None}, {}, [7746.73, 32439.48]),
        (
            {"schedule": "revolving", "balance": 6e5, "undrawn": 4e5, "ccf": 0.5},
            {},
            [6197.38, 25951.58],
        ),
        ({"months_left": 6}, {}, [3950.87, 3950.87]),
        ({"months_left": 5.2}, {}, [3950.87, 3950.87]),
        ({}, {"standard": "cecl"}, [32439.48, 32439.48]),
    ],
)
def test_schedules_and_conventions(terms, rules, expected):
    assert both_stages(None, rules, **TERMS | terms) == cents(expected)


def test_weights_apply_to_losses_and_not_to_pds():
    curves = [curve(scenario="base"), curve(0.05, 0.12, 0.18, scenario="down")]
    book = loans(days_past_due=31, lgd_down=0.5, **TERMS)
    metrics = provide(book, curves, weights={"down": 0.3, "base": 0.7}).metrics
    found = [metrics[name] for name in ("ecl", "ecl_in_base", "ecl_in_down")]
    assert found == cents([47284.70, 32439.48, 81923.55])


def test_stage_3_loses_its_lgd_of_todays_exposure_and_needs_no_curve():
    book = loans(obligor="gone", days_past_due=91, undrawn=2e5, ccf=0.5, **TERMS)
    row = provide(book).facilities.row(0, named=True)
    assert (row["stage"], row["ecl_drawn"], row["ecl_undrawn"]) == (3, 4e5, 4e4)


def test_cecl_has_no_stages_and_leaves_out_cancellable_commitments():
    book = loans({"cancellable": "no"}, {"facility": "M", "cancellable": "yes"}, undrawn=1e6, ccf=1)
    found = provide(book, standard="cecl").facilities
    assert found["stage"].null_count() == 2
    assert found["ecl_undrawn"].to_list() == cents([36_000, 0])
    assert provide(book).facilities["ecl_undrawn"].to_list() == cents([8000, 8000])


def test_a_short_curve_goes_on_at_its_last_hazard_and_is_counted():
    result = provide(loans(months_left=48), curve(0.02, 0.05), standard="cecl")
    assert result.ecl == pytest.approx(4e5 * (1 - 0.95 * (0.95 / 0.98) ** 2))
    assert "1 of 1 facilities outlast their curves" in repr(result)


def test_curves_with_other_points_do_not_disturb_each_other():
    curves = [curve(), curve(0.01, 0.03, 0.04, obligor="B", every=7)]
    rows = [{}, {"facility": "M", "obligor": "B"}]
    alone = [provide(loans(r), c, standard="cecl").ecl for r, c in zip(rows, curves, strict=True)]
    together = provide(loans(*rows), pl.concat(curves).reverse(), standard="cecl").facilities
    assert together["ecl"].to_list() == pytest.approx(alone)
    assert together["curve_months"].to_list() == [36, 21]


def by_loop(row, cumulative, grid):
    """Pay the loan off month by month, with 5% prepayment, accrued interest and mid-period loss."""
    n, r, owed, total = row["months_left"], row["rate"] / 12, row["balance"], 0
    logs = np.log1p(-np.r_[0, cumulative])
    logs = np.r_[logs, logs[-1] + 100 * (logs[-1] - logs[-2])]
    alive = np.exp(np.interp(np.arange(n + 1), [*range(0, 37, 12), 1236], logs))
    instalment = owed * r / (1 - (1 + r) ** -n)
    for month in range(n):
        if month % grid == 0:
            end = min(month + grid, n)
            exposure = owed * (1 + 2 * r) + row["ccf"] * row["undrawn"]
            worth = 0.95 ** (month / 12) * (1 + r) ** (-(month + end) / 2)
            total += (alive[month] - alive[end]) * row["lgd"] * exposure * worth
        paid = {"linear": row["balance"] / n, "annuity": instalment - owed * r}
        owed -= paid.get(row["schedule"], 0)
    return total


@pytest.mark.parametrize("grid", [1, 12])
def test_batches_agree_with_a_loop_over_facilities(grid, monkeypatch):
    monkeypatch.setattr(losses, "_BATCH", 16)
    book, curves = next(simulate_bank(60, longest=360))
    book, curves = book.drop("days_past_due"), curves.filter(scenario="baseline")
    curves = curves.filter(pl.col("months_ahead") <= 36)
    curves = curves.with_columns(pl.col("cumulative_pd") * pl.col("months_ahead") / 36)
    rules = {"prepayment_rate": 0.05, "accrued_interest_months": 2, "default_timing": "middle"}
    found = provide(book, curves, standard="cecl", grid_months=grid, **rules).facilities["ecl"]
    expected = [
        by_loop(row, curves.filter(obligor=row["obligor"])["cumulative_pd"].to_numpy(), grid)
        for row in book.to_dicts()
    ]
    assert found.to_list() == pytest.approx(expected, rel=1e-10)


@pytest.mark.slow
def test_the_provision_meets_the_losses_that_a_simulated_bank_realises():
    """On half as many firms, the sampling errors of the fit and of the losses can reach 10%."""
    for provided, realised in compare(firms=10_000, futures=8).values():
        assert provided == pytest.approx(realised, rel=0.1)
