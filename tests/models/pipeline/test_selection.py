"""Variable selection, against statsmodels and on simulated data with known relevant variables."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy import special

from obligor.conf.errors import InputError, RunError
from obligor.conf.selection import Selection
from obligor.models.assessment.performance import result_of
from obligor.models.data.building.portfolio import build_sample
from obligor.models.exhibits import Chart, Notice
from obligor.models.model.splitting import Holdout, split_sample, validation_folds
from obligor.models.pipeline.choosing import choose, validate_choice
from obligor.models.pipeline.fitting import fit
from obligor.models.pipeline.selection.combinations import Combinations
from obligor.models.pipeline.selection.curve import levels_off
from tests.studies import study_of

NAMES = ["debt", "debt_twin", "profit", "cash", "odd", "noise"]
CATEGORIES = {"leverage": ["debt", "debt_twin"]}
PLAIN = {
    "model": "logit",
    "winsorise": 0,
    "screening": {"min_iv": 0},
    "binning": {"method": "quantile", "max_bins": 6},
}


def simulate(count=3600, seed=1):
    """`odd` raises the PD on its own, through debt, but lowers it once debt is known."""
    random = np.random.default_rng(seed)
    debt, profit, cash, noise, own, twin = random.normal(size=(6, count))
    odd, debt_twin = 0.8 * debt + 0.6 * own, 0.7 * debt + 0.7 * twin
    pd = special.expit(-2.4 + 1.5 * debt - 0.8 * profit - 0.5 * cash - 0.6 * odd)
    columns = dict(zip(NAMES, (debt, debt_twin, profit, cash, odd, noise), strict=True))
    keys = {"firm": np.arange(count) // 12, "year": 2010 + np.arange(count) % 12}
    return pl.DataFrame(keys | columns | {"defaulted": (random.random(count) < pd) * 1})


FIRMS = simulate()
TRAIN = FIRMS.filter(pl.col("year") < 2020).to_pandas()


def setting_up(spec, firms=FIRMS, **changes):
    study = study_of(PLAIN | spec, **{"features": NAMES} | changes)
    return study.specifications["only"], split_sample(build_sample(firms, study), study).training


def chosen(selection, spec=(), **changes):
    return choose(*setting_up({"selection": selection, **dict(spec)}, **changes))


def table(choice, title):
    return next(e.frame for e in choice.exhibits if getattr(e, "title", "") == title)


def reference(names, model=sm.Logit, rows=TRAIN, **options):
    x = rows[list(names)].assign(constant=1.0)
    return model(rows["defaulted"], x).fit(disp=0, **options)


@pytest.mark.parametrize(("name", "model"), [("logit", sm.Logit), ("probit", sm.Probit)])
def test_forward_follows_the_path_of_lowest_statsmodels_aic(name, model):
    path, aics = [], [reference([], model).aic]
    while True:
        options = {n: reference([*path, n], model).aic for n in NAMES if n not in path}
        if not options or min(options.values()) >= aics[-1]:
            break
        path.append(min(options, key=options.get))
        aics.append(min(options.values()))
    choice = chosen("forward", {"model": name})
    assert choice.spec.features == path
    assert table(choice, "Forward selection")["AIC"].to_list() == pytest.approx(aics)


def test_backward_keeps_the_relevant_variables():
    choice = chosen("backward")
    kept, aic = choice.spec.features, table(choice, "Backward selection")["AIC"][-1]
    assert {"debt", "profit", "cash", "odd"} <= set(kept) < set(NAMES)
    assert aic == pytest.approx(reference(kept).aic)
    assert all(reference(fewer).aic > aic for fewer in combinations(kept, len(kept) - 1))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["none", "iv", "forward", "backward", "exhaustive"])
def test_every_method_honours_forced_excluded_and_the_limit(method):
    rules = {"method": method, "forced": ["noise"], "excluded": ["profit"], "max_variables": 2}
    spec, training = setting_up({"selection": rules, "screening": {"min_iv": 0.1}})
    model = fit("only", choose(spec, training).spec, training).model
    assert set(model.predictor.features) == {"noise", "debt"}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["iv", "forward", "backward", "exhaustive"])
@pytest.mark.parametrize("encoding", ["raw", "woe"])
def test_a_variable_with_the_wrong_sign_is_left_out(method, encoding):
    # `odd` turns round beside debt; `cash` never has the sign that is asked for.
    signs = {"odd": "positive", "cash": "positive", "profit": "negative", "debt": "positive"}
    features = {"features": list(signs), "encoding": encoding}
    choice = chosen({"method": method, "signs": signs}, features)
    assert set(choice.spec.features) == {"debt", "profit"}


def test_a_wrong_sign_that_stays_in_is_reported():
    rules = {"signs": {"cash": "positive", "profit": "negative"}}
    fitted = fit("only", *setting_up({"selection": rules}))
    notices = [e.text for e in fitted.estimate.describe(fitted.model) if isinstance(e, Notice)]
    assert [text.split()[0] for text in notices if "should have" in text] == ["'cash'"]


def test_the_iv_curve_stops_where_it_levels_off():
    assert levels_off(np.array([0.70, 0.80, 0.799, 0.82, 0.821, 0.8215]), 0.002) == 3
    names = ["noise", "cash", "profit", "debt"]
    choice = chosen("iv", {"features": names})
    curve = table(choice, "Variables in IV order")
    ivs = dict(table(choice, "Variable selection").select("Variable", "IV").rows())
    assert curve["Adds"].to_list() == sorted(names, key=ivs.get, reverse=True)
    assert choice.spec.features == ["debt", "profit", "cash"]
    assert any(isinstance(exhibit, Chart) for exhibit in choice.exhibits)


def test_a_choice_is_frozen_for_other_training_rows():
    spec, training = setting_up({"selection": "forward", "screening": {"min_iv": 0.05}})
    frozen = choose(spec, training).spec
    other = setting_up({}, FIRMS.with_columns(cash=pl.col("noise")))[1]
    assert "cash" in frozen.features
    assert set(fit("again", frozen, other).model.predictor.features) == set(frozen.features)
    assert choose(frozen, other).spec == frozen


def test_the_time_column_is_a_predictor_only_if_forced():
    features = {"debt": "debt", "trend": "year - 2000", "aged": "year * cash"}
    fitted = fit("only", *setting_up({}, features=features))
    assert set(fitted.model.predictor.features) == {"debt", "aged"}
    assert "'trend' is left out" in fitted.estimate.notices[0].text
    forced = fit("only", *setting_up({"selection": {"forced": ["year"]}}))
    assert "year" in forced.model.predictor.features
    assert forced.estimate.notices[0].level == "amber"


@pytest.mark.slow
def test_nested_validation_removes_the_optimism_of_selecting_among_noise():
    random = np.random.default_rng(0)
    noise = {f"x{j}": random.normal(size=600) for j in range(40)}
    firms = FIRMS.head(600).with_columns(**noise)
    found = {}
    for nested in (False, True):
        rules = {"selection": {"method": "forward", "max_variables": 5}}
        folds = {"by": "obligor", "nested": nested}
        spec, training = setting_up(rules, firms, features=list(noise), validation=folds)
        choice = choose(spec, training)
        # What is shown of a choice does not decide how it is validated.
        folds = validate_choice(spec, replace(choice, exhibits=[]), training)
        holdout = Holdout(training, training.rows, training.history, out_of_time=False)
        result = result_of(fit("only", choice.spec, training), choice, folds, holdout)
        assert result.optimistic != nested
        found[nested] = folds.metrics
    assert found[False]["auc_lower"] > 0.5
    assert found[True]["auc_lower"] < 0.5 < found[True]["auc_upper"]


@given(
    st.lists(st.integers(0, 3), min_size=1, max_size=7),
    st.integers(1, 3),
    st.integers(0, 3),
    st.booleans(),
    st.booleans(),
)
def test_combinations_equal_a_filter_of_all_subsets(labels, least, more, force, require):
    names = [f"v{j}" for j in range(len(labels))]
    home = dict(zip(names, labels, strict=True))
    categories = {str(k): [n for n in names if home[n] == k] for k in set(labels) - {0}}
    required = list(categories)[:require]
    rules = Selection(
        method="exhaustive",
        forced=names[:force],
        required=required,
        min_variables=least,
        max_variables=least + more,
    )
    expected = [
        subset
        for size in range(least, least + more + 1)
        for subset in combinations(names, size)
        if set(rules.forced) <= set(subset)
        and all(
            (key in required) <= len(set(members) & set(subset)) <= 1
            for key, members in categories.items()
        )
    ]
    found = Combinations.of(names, categories, rules, names)
    assert sorted(tuple(sorted(names)) for names in found) == sorted(expected)
    assert found.count == len(expected)


@pytest.fixture(scope="module")
def searched():
    spec, training = setting_up({"selection": "exhaustive"}, categories=CATEGORIES)
    return spec, training, choose(spec, training)


def test_exhaustive_search_finds_the_true_model_and_accounts_for_the_rest(searched):
    *_, choice = searched
    everything = table(choice, "All candidates")
    assert set(choice.spec.features) == {"debt", "profit", "cash", "odd"}
    assert everything.height == 3 * 2**4 - 1
    assert (
        table(choice, "Why candidates fell")["Candidates"].sum() == everything["Rank"].null_count()
    )
    noisy = everything.filter(pl.col("Variables").str.contains("noise"))
    assert noisy["Rank"].is_null().all()
    # Some pass on all rows, and fall only in a fold.
    assert everything["On"].str.starts_with("fold").any()


def test_exhaustive_figures_agree_with_statsmodels(searched):
    from sklearn.metrics import roc_auc_score

    _, training, choice = searched
    leader = table(choice, "Leading models").row(0, named=True)
    names = leader["Variables"].split(", ")
    clustered = reference(names, cov_type="cluster", cov_kwds={"groups": TRAIN["firm"]})
    found = table(choice, "Coefficients of the leading models").filter(pl.col("Rank") == 1)
    assert leader["AIC"] == pytest.approx(clustered.aic)
    assert found["Estimate"].to_list() == pytest.approx(clustered.params[names].tolist())
    assert np.log(found["p-value"]).to_list() == pytest.approx(
        np.log(clustered.pvalues[names]).tolist(), rel=0.01
    )
    aucs = []
    for fold in validation_folds(training):
        rows, held = (
            r.rename({"__y": "defaulted"}).to_pandas() for r in (fold.training.rows, fold.rows)
        )
        score = held[names] @ reference(names, rows=rows).params[names]
        aucs.append(roc_auc_score(held["defaulted"], score))
    assert leader["Validation AUC"] == pytest.approx(np.mean(aucs), abs=1e-3)


def test_the_runner_up_is_a_specification_of_its_own(searched):
    spec, training, choice = searched
    second = choose(spec.replace(selection=spec.selection.replace(rank=2)), training)
    assert ", ".join(second.spec.features) == table(choice, "Leading models")["Variables"][1]


def test_alike_variables_are_alternatives_but_never_together():
    spec = {"features": ["debt", "odd"], "screening": {"max_correlation": 0.7}}
    fell = dict(
        table(chosen("exhaustive", spec), "All candidates")["Variables", "Fell because"].rows()
    )
    assert fell == {"debt": "", "odd": "", "debt, odd": "debt and odd correlate above 0.7"}


@pytest.mark.parametrize(
    ("rules", "error", "words"),
    [
        ({"limit": 40}, InputError, "47 candidates, above selection.limit of 40"),
        ({"min_variables": 6}, InputError, "0 candidates"),
        ({"forced": ["debt", "debt_twin"]}, InputError, "both in the category 'leverage'"),
        ({"required": ["levrage"]}, InputError, "Did you mean 'leverage'"),
        ({"excluded": ["csh"]}, InputError, "Did you mean 'cash'"),
        ({"signs": {"csh": "negative"}}, InputError, "Did you mean 'cash'"),
        ({"min_variables": 5}, RunError, "fell because: noise is not significant"),
        ({"forced": ["cash"], "excluded": ["cash"]}, ValidationError, "both forced and excluded"),
        ({"method": "iv", "rank": 2}, ValidationError, "rank needs method: exhaustive"),
    ],
)
def test_an_impossible_selection_says_why(rules, error, words):
    with pytest.raises(error, match=words):
        chosen({"method": "exhaustive"} | rules, categories=CATEGORIES)


@pytest.mark.slow
@pytest.mark.parametrize(
    "spec",
    [
        {"selection": "iv", "encoding": "woe"},
        {"selection": "backward", "trials": 3},
        {"selection": {"method": "exhaustive", "max_variables": 1}},
    ],
)
def test_nothing_after_the_cut_off_moves_a_choice(spec):
    random, late = np.random.default_rng(2), pl.col("year") >= 2020
    scrambled = FIRMS.with_columns(
        pl.when(late).then(random.permutation(FIRMS[name].to_numpy())).otherwise(name).alias(name)
        for name in [*NAMES, "defaulted"]
    ).sample(fraction=1, shuffle=True, seed=0)
    first, second = (choose(*setting_up(spec, firms)) for firms in (FIRMS, scrambled))
    assert first.spec == second.spec
    frames = [[e.frame for e in c.exhibits if hasattr(e, "frame")] for c in (first, second)]
    assert len(frames[0]) > 1
    assert all(a.equals(b) for a, b in zip(*frames, strict=True))


@pytest.mark.slow
@pytest.mark.parametrize(
    "spec",
    [
        {"model": "linear"},
        {"model": "gam"},
        {"model": "xgboost", "trees": 10},
        {"model": "smooth_transition", "transition": "debt", "bootstrap": 0},
    ],
    ids=lambda spec: spec["model"],
)
def test_every_family_is_selected_tuned_and_segmented(spec):
    rules = {"selection": {"method": "forward", "max_variables": 2}, "segment_by": "half"}
    rules |= {"trials": 2, "search": {"winsorise": [0.01, 0.02]}, "features": NAMES}
    firms = FIRMS.with_columns(half=pl.col("firm") % 2)
    spec, training = setting_up(spec | rules, firms, validation={"folds": 2})
    predictor = fit("only", choose(spec, training).spec, training).model.predictor
    assert set(predictor.features) == {"debt", "profit", "half"}
    assert set(predictor.segments) == {"0", "1"}
