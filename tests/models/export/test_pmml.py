"""The exported PMML gives Python's PDs in pypmml, an engine that we did not write."""

import itertools
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest

from obligor.conf.errors import InputError
from obligor.models.data.features.inputs import Inputs
from obligor.models.data.outcomes.default_dates import DefaultDates
from obligor.models.export.formula.features import feature_values
from obligor.models.export.pmml.document import PmmlChain, model_pmml, printed
from obligor.models.export.proof import proof_rows
from tests import storages
from tests.engines import pmml_scores
from tests.models.data.test_default_dates import BOOK, IN_DEFAULT
from tests.models.export.test_sql import (
    EXPRESSIONS,
    FEATURES,
    SPECS,
    assert_same_features,
    awkward_rows,
    firms,
    fitted,
)
from tests.models.preparation.test_ordered import STANDARD, book, rated, scale_of
from tests.studies import fit_first, study_of

pytestmark = pytest.mark.server


def assert_same_scores(model, table, grade="grade"):
    found, expected = pmml_scores(model_pmml(model), table), model.score(table)
    assert found.columns == ["pd", grade]
    np.testing.assert_allclose(found["pd"], expected["pd"], rtol=1e-9, atol=0)
    assert found[grade].to_list() == expected["grade"].to_list()


def with_inputs(model, **changes):
    return model.model_copy(update={"inputs": model.inputs.model_copy(update=changes)})


@pytest.mark.parametrize("name", SPECS)
def test_pmml_matches_python_on_cuts_missing_values_and_unseen_categories(name):
    model = fitted(name)
    assert_same_scores(model, pl.concat([firms().head(50), awkward_rows(model)]))


def test_each_segment_has_its_own_forest():
    spec = {"model": "xgboost", "trees": 3, "segment_by": "big", "segment_min_defaults": 5}
    study = study_of(spec, features=FEATURES | {"big": "size > 4"})
    model = fit_first(firms(), study)[0].model
    assert model_pmml(model).count("<TreeModel") == 9
    assert_same_scores(model, proof_rows(model).drop("firm", "year"))


def test_every_operation_means_what_it_does_in_python():
    numbers = (None, -7.0, -1.0, 0.0, 1.0, 8.0, 35.0)
    pairs = pl.DataFrame(list(itertools.product(numbers, numbers)), ["a", "b"], orient="row")
    others = pl.DataFrame({"t": ["Retail", "Oil", "x", None], "f": ["true", "N", "1.0", None]})
    table = pairs.join(others, how="cross")
    ladder = "CASE " + " ".join(f"WHEN a > {n} THEN {n}" for n in range(70, 0, -1)) + " END"
    more = [ladder, "CASE WHEN a < 8 THEN 1 WHEN a < 0 THEN 2 WHEN a < 9 THEN 3 END"]
    more += ["CASE t WHEN 'oil' THEN '01' WHEN 'OIL' THEN 'b' WHEN 'x' THEN '<&>' END"]
    more += ["substr(t, 4)", "replace(t, 'il', '')", "t NOT IN ('oil', 'x')", "a + b + 1"]
    more += ["t || ']]></Constant>&amp; \U0001f600é'"]
    features = {"ratio": "a / b"} | {f"= {sql}": sql for sql in (*EXPRESSIONS, *more)}
    columns = {"a": "number", "b": "number", "t": "text", "f": "boolean"}
    inputs, chain = Inputs(columns=columns, features=features), PmmlChain()
    values = feature_values(chain, inputs)
    outputs = {f"x{n}": values[name].sql for n, name in enumerate(features)}
    found = pmml_scores(printed(chain, outputs | {"pd": "0.5"}, ""), table)
    assert_same_features(found, table, inputs, inexact=features)


def test_codes_and_flags_are_matched_as_python_does():
    codes = ["41,2", "041.200", "41.2.0", "412", "1,100", "0", "-", "na", "10.2 ", ".", "1.1x"]
    table = storages.firms().head(100).cast({"audited": pl.String})
    table = pl.concat([table, table.head(len(codes)).with_columns(nace=pl.Series(codes))])
    assert_same_scores(storages.scorecard(), table)


def test_ordered_grades_match_and_an_output_gives_way_to_an_input_of_its_name():
    study = rated({"model": "logit"})
    study = study.replace(features={"rating": "grade"})
    model = fit_first(book().rename({"rating": "grade"}), study)[0].model
    assert model.inputs.ordered
    table = scale_of([*STANDARD, "bb+", "NR", "other", None]).rename({"rating": "grade"})
    assert_same_scores(model, table, "model_grade")


@pytest.mark.parametrize("spec", [{"model": "logit"}, {"model": "xgboost", "trees": 2}])
def test_a_value_that_python_refuses_gets_no_pd(spec):
    spec |= {"encoding": "woe", "binning": {"unseen": "error"}}
    model = fit_first(firms(), study_of(spec, features=["leverage", "roa"]))[0].model
    table = firms().head(2).with_columns(leverage=pl.Series([0.5, None]))
    found = pmml_scores(model_pmml(model), table)
    assert found["pd"].is_null().to_list() == found["grade"].is_null().to_list() == [False, True]
    assert not proof_rows(model)["leverage"].has_nulls()


@pytest.mark.parametrize("period", ["2022", "2022Q4", "2022-12-31 00:00:00"])
def test_a_row_in_default_by_its_dates_gets_no_pd(period):
    dates = DefaultDates(default_date="since", cure_date="cured")
    document = model_pmml(with_inputs(fitted("linear"), default_dates=dates), ["since"])
    table = BOOK.with_columns(year=pl.lit(period), leverage=0.5)
    assert pmml_scores(document, table)["pd"].is_null().to_list() == IN_DEFAULT


def test_the_header_names_the_inputs_in_percent():
    document = ElementTree.fromstring(
        model_pmml(with_inputs(fitted("linear"), percent=["leverage"]))
    )
    assert document[0].get("description").endswith("6.11% is 6.11: leverage.")


@pytest.mark.parametrize(
    ("definition", "reason"),
    [
        ("round(leverage, 1)", "do not agree"),
        ("""coalesce("sector ""%s\"\"", 'x') < "sector ""%s\"\"" """, "order text"),
        ("""length("sector ""%s\"\"" || '\x01')""", "XML does not allow"),
    ],
)
def test_what_pmml_cannot_express_is_refused(definition, reason):
    model = fitted("logit")
    changed = with_inputs(model, features=model.inputs.features | {"leverage": definition})
    with pytest.raises(InputError, match=f"cannot be written as PMML: .*{reason}"):
        model_pmml(changed)
