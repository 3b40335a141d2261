import pytest

from obligor.conf import InputError
from tests.loans import checks, curve, flat, loans, provide

TRIPLED = "PD at least 3 times origination"


def staged(result):
    return result.facilities.select("stage", "rules").rows()


@pytest.mark.parametrize(
    ("terms", "rules", "expected"),
    [
        ({"days_past_due": 30}, {}, (1, None)),
        ({"days_past_due": 31}, {}, (2, "over 30 days past due")),
        ({"days_past_due": 90}, {}, (2, "over 30 days past due")),
        ({"days_past_due": 91}, {}, (3, "over 90 days past due; over 30 days past due")),
        ({"days_past_due": 45}, {"stage_2_days": 60}, (1, None)),
        ({"origination_pd": 0.001}, {}, (2, TRIPLED)),
        ({"origination_pd": 0.00101}, {}, (1, None)),
        ({"origination_pd": 0.0}, {}, (2, TRIPLED)),
        ({"origination_pd": 0.001}, {"low_credit_risk": 0.003}, (1, "low credit risk")),
        ({"watch": "Y"}, {"stage_2_flags": ["watch"], "low_credit_risk": 0.01}, (2, "watch")),
        ({"watch": "N"}, {"stage_2_flags": ["watch"]}, (1, None)),
        ({"unlikely": 1}, {"stage_3_flags": ["unlikely"]}, (3, "unlikely")),
    ],
)
def test_the_rules_in_their_order(terms, rules, expected):
    assert staged(provide(loans(terms), flat(0.003), **rules)) == [expected]


def test_a_curve_of_certain_default_is_stage_3():
    result = provide(loans(), curve(1, 1, 1))
    assert (staged(result), result.ecl) == ([(3, "PD of 100%")], 4e5)


def test_the_stage_is_that_of_the_weighted_curve():
    curves = [flat(0.01, scenario="calm"), flat(0.1, scenario="storm")]
    book = loans(origination_pd=0.01, months_left=12)
    stages = [
        staged(provide(book, curves, weights={"calm": 1 - w, "storm": w})) for w in (0.2, 0.3)
    ]
    assert stages == [[(1, None)], [(2, TRIPLED)]]


def test_staging_and_losses_extend_the_scenarios_alike():
    curves = [curve(0.01, scenario="calm"), curve(0.2, scenario="storm")]
    book = loans(days_past_due=45, months_left=120)
    result = provide(book, curves, weights={"calm": 0.5, "storm": 0.5})
    true = 1 - (0.99**10 + 0.8**10) / 2
    assert result.ecl == pytest.approx(4e5 * true)
    assert 1 - (1 - result.facilities["lifetime_pd"].item()) ** 10 == pytest.approx(true)


def test_the_kept_curve_is_compared_over_the_same_years():
    old, new = {"facility": "old", "months_left": 99}, {"months_left": 60}
    first = provide(loans(old), curve(0.01))
    result = provide(loans(old, new), curve(0.01, 0.02, 0.032, 0.045, 0.06), first)
    for passed, curves in ((15, curve(0.005, 0.015, every=5)), (24, flat(1 - 0.88 ** (1 / 3)))):
        aged = [row | {"months_left": row["months_left"] - passed} for row in (old, new)]
        result = provide(loans(*aged), curves, result)
    row = result.facilities.row(1, named=True)
    assert 1 - (1 - row["origination_pd"]) ** 3 == pytest.approx(0.0408163, abs=1e-7)
    assert row["lifetime_pd"] / row["origination_pd"] == pytest.approx(3.0240, abs=5e-5)
    assert (row["stage"], row["rules"]) == (2, TRIPLED)
    assert result.facilities["origination_known"].to_list() == [False, True]
    assert "1 of 2 facilities lack a PD from origination" in repr(result)


def test_an_origination_pd_is_kept_when_a_later_file_lacks_it():
    first = provide(loans(origination_pd=0.005), flat(0.01))
    later = provide(loans(months_left=33), flat(0.016), first)
    assert staged(later) == [(2, TRIPLED)]


def test_probation_holds_a_stage_and_starts_again_after_a_relapse():
    result, stages = None, []
    for quarter, days in enumerate([40, 0, 40, 0, 0]):
        book = loans(days_past_due=days, months_left=36 - 3 * quarter)
        result = provide(book, flat(0.01), result, probation_months=6)
        stages.append(result.facilities["stage"].item())
    assert stages == [2, 2, 2, 2, 1]


def test_quarters_in_the_wrong_order_are_refused():
    later = provide(loans(months_left=33))
    with pytest.raises(InputError, match="the previous provision is later"):
        provide(loans(), None, later)
    assert provide(loans(), None, later, months_since_previous=3).movement is not None


def test_changed_ids_are_a_finding():
    first = provide(loans(facility="001"))
    assert checks(provide(loans(facility=1), None, first)) == ["keys"]
