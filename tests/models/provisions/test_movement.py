import numpy as np
import polars as pl
import pytest

from obligor.conf import InputError
from obligor.models.simulation.bank import simulate_bank
from tests.loans import curve, flat, loans, provide


def lines(result, *columns):
    """The lines that are not 0, to the cent."""
    rows = result.movement.select("line", pl.col(columns or ["total"]).round(2)).rows()
    return {line: cells if columns else cells[0] for line, *cells in rows if any(cells)}


def test_the_worked_example_on_a_yearly_grid():
    shared = {"effective_rate": 0.05, "origination_pd": 0.01}
    a = {"facility": "A", "obligor": "A", "months_left": 48}
    b = {"facility": "B", "obligor": "B", "balance": 2e5, "lgd": 0.5, "months_left": 24}
    c = {"facility": "C", "obligor": "C", "balance": 3e5}
    curves = [flat(0.01, obligor="A"), flat(0.1, obligor="B")]
    opening = provide(loans(a, b, **shared), curves, grid_months=12)
    a |= {"balance": 8e5, "lgd": 0.45, "months_left": 36}
    curves = [flat(0.04, obligor="A"), flat(0.005, obligor="C")]
    closing = provide(loans(c, a, **shared), curves, opening, grid_months=12)
    assert lines(closing, "stage_1", "stage_2") == {
        "opening": [3809.52, 17687.07],
        "transfer": [-3809.52, 3809.52],
        "remeasurement": [0, 10171.50],
        "exposure and time": [0, -5350.66],
        "PD": [0, 24895.94],
        "LGD": [0, 4190.79],
        "new": [571.43, 0],
        "repaid": [0, -17687.07],
        "closing": [571.43, 37717.08],
    }


def test_new_weights_are_a_change_of_scenarios_in_any_order():
    curves = [flat(0.01, scenario="calm"), flat(0.02, scenario="storm")]
    opening = provide(None, curves, weights={"calm": 0.9, "storm": 0.1})
    closing = provide(None, curves[::-1], opening, weights={"calm": 0.5, "storm": 0.5})
    assert lines(closing) == {"opening": 4400, "model and scenarios": 1600, "closing": 6000}
    renamed = provide(None, flat(0.02), closing)
    assert lines(renamed) == {"opening": 6000, "PD": 2000, "closing": 8000}


def test_write_offs_repayments_and_a_cure_without_an_opening_curve():
    rows = [{"facility": name, "days_past_due": 100} for name in "LMN"]
    opening = provide(loans(*rows), curve(obligor="other"))
    book = loans({}, {"facility": "M", "written_off": True, "balance": None, "lgd": None})
    closing = provide(book, None, opening)
    expected = {"remeasurement": -392_000, "repaid": -4e5, "written off": -4e5}
    assert lines(closing) == {"opening": 12e5, **expected, "closing": 8000}
    assert "1 of 3 facilities of the previous date were in default" in repr(closing)


def test_a_book_with_no_facility_left_over():
    closing = provide(loans(facility="M"), None, provide())
    assert lines(closing) == {"opening": 8000, "new": 8000, "repaid": -8000, "closing": 8000}


def test_nothing_is_left_over_on_a_simulated_bank():
    first, second = simulate_bank(3000)
    opening = provide(*first)
    book = second[0].sample(fraction=1, shuffle=True, seed=0).with_columns(pl.col("lgd") * 1.1)
    closing = provide(book, second[1], opening, default_timing="middle")
    balances = closing.tables["Movement / Movement of the balances"]
    for table in (closing.movement, balances):
        cells = table[:, 1:].to_numpy()
        assert cells[:-1].sum(axis=0) == pytest.approx(cells[-1], abs=1e-3)
        assert cells[1, -1] == pytest.approx(0, abs=1e-3)
        assert np.abs(cells).sum(axis=1).min() > 0
    assert closing.movement["total"][[0, -1]].to_list() == pytest.approx([opening.ecl, closing.ecl])


def test_cecl_moves_in_total_only():
    opening = provide(standard="cecl")
    closing = provide(loans(lgd=0.5), None, opening, standard="cecl")
    assert lines(closing) == {"opening": 36_000, "LGD": 9000, "closing": 45_000}
    assert closing.movement["stage_2"].count() == 0
    with pytest.raises(InputError, match="`standard: cecl`"):
        provide(None, None, opening)
