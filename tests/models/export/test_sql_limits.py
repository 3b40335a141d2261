"""The query stays exact and within each database's limits, and its proof rows can show a fault."""

import re
from functools import cache

import numpy as np
import polars as pl
import pytest
import sqlglot
from scipy import special
from sqlglot import exp

from obligor.models.data.features.inputs import Inputs
from obligor.models.estimators.trees import Forest, Tree
from obligor.models.export.formula.chain import number, source_column
from obligor.models.export.formula.features import feature_values
from obligor.models.export.proof import proof_rows
from obligor.models.export.sql.chain import SqlChain
from obligor.models.export.sql.query import model_sql
from tests.conftest import obligor
from tests.databases import Database
from tests.models.export import test_sql
from tests.models.export.test_sql import firms, fitted
from tests.studies import fit_first, study_of

database, postgres, mariadb = test_sql.database, test_sql.postgres, test_sql.mariadb


def computed(database, chain, sql, table):
    outputs = {"x": chain.name(sql), "row": chain.name(source_column("row"))}
    database.load(table.with_row_index("row"))
    return database.query(chain.query(sqlglot.to_table("portfolio"), outputs)).sort("row")["x"]


def differences(database, query, proof):
    """Return the relative error of the query's PD on each proof row."""
    database.load(proof)
    found = database.query(query)
    return (found["pd"] / found["expected_pd"] - 1).abs().fill_null(1)


@cache
def forest(trees):
    spec = {"model": "xgboost", "trees": trees, "depth": 2, "learning_rate": 0.05}
    return fit_first(firms(), study_of(spec, features=["leverage", "roa"]))[0].model


@cache
def forest_proof(trees):
    return proof_rows(forest(trees))


def test_the_normal_distribution_is_exact_in_both_tails(database):
    z, chain = np.r_[np.linspace(-30, 9, 391), 0], SqlChain(database.dialect)
    found = computed(database, chain, chain.normal(source_column("z")), pl.DataFrame({"z": z}))
    np.testing.assert_allclose(found, special.ndtr(z), rtol=1e-12, atol=0)


@pytest.mark.slow
def test_400_trees_match_on_and_beside_every_threshold(database):
    model, proof = forest(400), forest_proof(400)
    columns = [set(proof[term]) for term in model.predictor.encoding.terms]
    for tree in model.predictor.forest.trees:
        for node in tree.splits:
            values = columns[tree.column[node]]
            assert tree.cut[node] in values and np.nextafter(tree.cut[node], -np.inf) in values
    query = model_sql(model, database.dialect, "portfolio", ["expected_pd"])
    assert differences(database, query, proof).max() < 1e-9
    assert len(query) < 250 * sum(len(tree.splits) for tree in model.predictor.forest.trees)


@pytest.mark.slow
def test_more_trees_than_a_sum_may_have_terms():
    stump = Tree(
        column=[0, -1, -1], cut=[1, 0, 0], left=[1, -1, -1], right=[2, -1, -1], value=[0, -1, 1]
    )
    many, chain = Forest(base=0, trees=[stump] * 1100), SqlChain("sqlite")
    terms = [chain.name(source_column("x"))] * 2
    found = computed(Database("sqlite"), chain, chain.forest(many, terms), pl.DataFrame({"x": [0]}))
    assert found[0] == pytest.approx(many.margin(np.zeros((1, 2)))[0])


def test_a_column_in_percent_may_hold_its_sign(database):
    inputs = Inputs(columns={"x": "number"}, features={}, percent=["x"])
    chain = SqlChain(database.dialect)
    table = pl.DataFrame({"x": ["6.11%", "6.11", None]})
    found = computed(database, chain, feature_values(chain, inputs)["x"].sql, table)
    assert found.to_list() == [6.11, 6.11, None]


@pytest.mark.parametrize("dialect", ["sqlite", "teradata"])
def test_a_long_number_is_written_so_that_it_is_read_exactly(dialect):
    random = np.random.default_rng(0)
    # SQLite 3.40 misreads the shortest form of the first of these.
    numbers = [
        3.277546690178608e-09,
        *(random.normal(size=200) * 10.0 ** random.integers(-9, 9, 200)),
    ]
    chain = SqlChain(dialect)
    outputs = {f"x{n}": chain.name(number(x)) for n, x in enumerate(numbers)}
    query = chain.query(sqlglot.to_table("portfolio"), outputs)
    if dialect == "teradata":
        assert max(len(d.replace(".", "")) for d in re.findall(r"([\d.]+)e", query)) <= 15
    database = Database("duckdb" if dialect == "teradata" else dialect)
    database.load(pl.DataFrame({"row": [1]}))
    assert list(database.query(query).row(0)) == numbers


def test_teradata_gets_functions_of_its_own():
    query = model_sql(fitted("scorecard"), "teradata", "t")
    assert "POWER(" in query and "OREPLACE(" in query
    assert not re.search(r"\*\*|\bREPLACE\(", query)


def test_sql_server_gets_a_fence_around_each_step_and_few_nested_cases():
    query = sqlglot.parse_one(model_sql(fitted("trees"), "tsql", "t"), "tsql")
    assert all(step.this.args["limit"] for step in query.ctes)

    def nesting(node):
        return 0 if node is None else 1 + nesting(node.find_ancestor(exp.Case))

    assert max(map(nesting, query.find_all(exp.Case))) <= 4


def test_trino_prints_a_code_that_is_stored_as_a_double_plainly():
    chain = SqlChain("trino")
    query = chain.query(sqlglot.to_table("portfolio"), {"x": chain.name(chain.text_column("x"))})
    database = Database("duckdb")
    database.load(pl.DataFrame({"x": [1.0, 0.0, 41.2, 100.0, 1e7, None]}))
    found = database.query(sqlglot.transpile(query, "trino", "duckdb")[0])["x"]
    assert found.to_list() == ["1", "0", "41.2", "100", "10000000", None]


@pytest.mark.parametrize("kind", ["boolean", "text"])
def test_redshift_casts_no_flag_to_text(kind):
    inputs = Inputs(columns={"f": kind}, features={}, categories={"f": ["no", "yes"]})
    chain = SqlChain("redshift")
    query = chain.query(sqlglot.to_table("t"), {"f": feature_values(chain, inputs)["f"].sql})
    assert re.findall(r'CAST\("portfolio"."f" AS (\w+)', query) == ["SUPER"]


@pytest.mark.slow
def test_the_proof_shows_any_cut_that_is_a_little_off():
    model, database = fitted("scorecard"), Database("sqlite")
    model = model.model_copy(update={"scale": model.scale.model_copy(update={"floor": 0})})
    proof = proof_rows(model)

    def error(variables):
        encoding = model.predictor.encoding.model_copy(update={"variables": variables})
        predictor = model.predictor.model_copy(update={"encoding": encoding})
        changed = model.model_copy(update={"predictor": predictor})
        query = model_sql(changed, "sqlite", "portfolio", ["expected_pd"])
        return differences(database, query, proof).max()

    variables = model.predictor.encoding.variables
    assert error(variables) < 1e-9
    numeric = [bins for bins in variables if bins.cuts]
    assert {bins.name for bins in numeric} == {"leverage", "roa", "coverage", "size"}
    for bins, shift in zip(numeric, (1e-7, -1e-7, -1e-7, 1e-7), strict=True):
        moved = bins.model_copy(update={"cuts": [*bins.cuts[:-1], bins.cuts[-1] + shift]})
        assert error([moved if other is bins else other for other in variables]) > 1e-3


@pytest.mark.slow
def test_the_command_writes_the_proof_beside_the_export(tmp_path):
    (path := tmp_path / "model.json").write_text(forest(40).to_json(), encoding="utf-8")
    options = ["--dialect", "sqlite", "--keep", "expected_pd", "--proof"]
    assert (
        obligor("export", path, "--format", "sql", "--out", tmp_path / "a.sql", *options).code == 0
    )
    proof, query = pl.read_csv(tmp_path / "a.proof.csv"), (tmp_path / "a.sql").read_text("utf-8")
    assert differences(Database("sqlite"), query, proof).max() < 1e-9
    done = obligor("export", path, "--format", "pmml", "--out", tmp_path / "b.pmml", "--proof")
    assert "made up" in done.err and "<PMML" in (tmp_path / "b.pmml").read_text("utf-8")
    assert pl.read_csv(tmp_path / "b.proof.csv").equals(proof)
    done = obligor("export", path, "--format", "xlsx", "--out", tmp_path / "c.xlsx", "--proof")
    assert (done.code, (tmp_path / "c.xlsx").exists()) == (2, False)
