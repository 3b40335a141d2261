"""Each stored model of a default flag is exported both ways and matches, or is refused."""

import numpy as np
import polars as pl
import pytest

import obligor
from obligor.conf.errors import InputError
from obligor.models.data.sample import sample_to_score
from obligor.models.export.explanation import reasons_of
from obligor.models.export.pmml.document import model_pmml
from obligor.models.export.proof import proof_rows
from obligor.models.export.sql.query import model_sql
from obligor.models.model.model import Model
from tests.databases import Database
from tests.engines import pmml_scores
from tests.formats.test_formats import HERE, MODELS, short
from tests.models.export.test_sql import firms, fitted
from tests.ratings import rating_study, simulate_ratings

pytestmark = pytest.mark.slow


def loaded(path):
    return Model.from_json(path.read_bytes())


def sql_scores(query, table):
    database = Database("sqlite")
    database.load(table)
    scores = database.query(query)
    database.connection.close()
    return scores


FORMS = {
    "sql": (lambda model: model_sql(model, "sqlite", "portfolio"), sql_scores),
    "pmml": (model_pmml, pmml_scores),
}
both_ways = pytest.mark.parametrize("form", ["sql", pytest.param("pmml", marks=pytest.mark.server)])


def stored_rows(path, model):
    """Return the rows beside a model, with any macro series as columns, up to 50 of them."""
    table = pl.read_csv(path.with_name("data.csv"), null_values="-", infer_schema_length=None)
    for entry in model.inputs.macro:
        series = pl.read_csv(path.with_name(entry.source.path))
        table = table.join(series, on=entry.source.time, how="left", maintain_order="left")
    return table.gather_every(-(-table.height // 50))


@both_ways
@pytest.mark.parametrize("path", MODELS, ids=short)
def test_a_stored_model_is_exported_and_matches_or_is_refused(path, form):
    model = loaded(path)
    if model.inputs.looks_back or model.predictor.looks_back or model.inputs.series:
        with pytest.raises(InputError, match=r"depends on other rows|not an expression over one"):
            FORMS[form][0](model)
    else:
        # An export reads the dates of default only where `--keep` names them.
        table = stored_rows(path, model).drop("defaulted_on", strict=False)
        if form == "pmml":  # An engine takes no percent signs.
            signed = pl.col(model.inputs.percent_columns)
            table = table.with_columns(signed.str.strip_suffix("%").cast(float))
        assert_export_matches(model, table, form)


@both_ways
def test_a_shadow_model_is_exported_with_its_grade(form):
    table = simulate_ratings(100)
    model = obligor.fit(table, rating_study({"model": "ordered_probit"})).models["shadow"]
    assert model.shadow_columns
    assert_export_matches(model, table.head(50), form)


def assert_export_matches(model, table, form):
    proof, (write, score) = proof_rows(model), FORMS[form]
    made_up = proof.select(pl.selectors.starts_with("expected_"))
    made_up = made_up.rename(lambda name: name.removeprefix("expected_"))
    exported = write(model)
    for rows, expected in ((proof, made_up), (table, model.score(table))):
        found = score(exported, rows)
        assert expected["pd"].n_unique() > 2
        for name in ("grade", *model.shadow_columns):
            assert found[name].to_list() == expected[name].to_list()
        for name in ("pd", *model.capital_columns):
            np.testing.assert_allclose(found[name], expected[name], rtol=1e-9, atol=0)


@pytest.mark.parametrize("version", ["1", "2"])
def test_stored_trees_keep_their_path_credits_as_reasons(version):
    path = HERE / version / "flag" / "xgboost.json"
    model = loaded(path)
    sample = sample_to_score(stored_rows(path, model), model.inputs)
    credits = model.predictor.forest.contributions(model.predictor.encoding.matrix(sample.rows))
    owners = np.array(model.predictor.encoding.owners)
    for name, part in model.predictor.contributions(sample.rows).items():
        np.testing.assert_array_equal(part, credits[:, owners == name].sum(axis=1))
    assert reasons_of(model, sample, 1)[0].n_unique() > 1


def test_new_trees_give_shapley_values_as_reasons():
    model = Model.from_json(fitted("trees").to_json())
    rows = sample_to_score(firms().head(300), model.inputs).rows
    forest, encoding = model.predictor.forest, model.predictor.encoding
    exact, paths = (forest.contributions(encoding.matrix(rows), flag) for flag in (True, False))
    own = model.predictor.contributions(rows)["leverage"]
    np.testing.assert_array_equal(own, exact[:, encoding.terms.index("leverage")])
    assert np.abs(exact - paths).max() > 1e-3
