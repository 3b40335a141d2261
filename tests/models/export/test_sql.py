"""The exported query gives Python's PDs on SQLite, DuckDB, PostgreSQL and MariaDB."""

import itertools
import re
from datetime import date
from functools import cache

import numpy as np
import polars as pl
import pytest
import sqlglot

from obligor.conf.errors import InputError
from obligor.conf.features import Lag
from obligor.conf.source import PASSWORD_VARIABLE, Source
from obligor.models.data.features.inputs import Inputs
from obligor.models.data.periods.calendar import to_dates
from obligor.models.data.sample import sample_to_score
from obligor.models.export.formula.chain import source_column
from obligor.models.export.formula.features import feature_values
from obligor.models.export.sql.chain import SqlChain
from obligor.models.export.sql.dialects import DIALECTS
from obligor.models.export.sql.query import model_sql
from obligor.models.preparation.encoding import Woe
from obligor.models.simulation.corporate import simulate_portfolio
from obligor.tasks.reading.opening import fingerprint
from obligor.tasks.reading.study import load_study
from obligor.tasks.reading.table import read_table, read_with_notes
from tests import storages
from tests.databases import PASSWORD, Database, mariadb_server, postgres_server
from tests.studies import fit_first, study_of

ODD = """O'Neil "&" <script>100%\\ ;--"""
FEATURES = {
    "leverage": "leverage",
    "roa": "profit / assets",
    "coverage": "coverage",
    "size": "ln(assets)",
    ODD: '''"sector ""%s"""''',
}
CODES = {"variables": {"coverage": {"special": [-99]}}}
SPECS = {
    "scorecard": {"model": "logit", "encoding": "woe", "binning": CODES | {"unseen": "worst"}},
    "logit": {"model": "logit", "binning": CODES, "undersampling": {"ratio": 3}},
    "isotonic": {"model": "logit", "encoding": "woe", "calibration": "isotonic"},
    "probit": {"model": "probit", "binning": CODES},
    "gam": {"model": "gam", "splines": 5},
    "trees": {"model": "xgboost", "trees": 12, "depth": 4},
    "linear": {"model": "linear"},
    "expert": {"model": "expert", "weights": {"leverage": -3, "roa": 5}, "slope": 1},
    "regimes": {"model": "smooth_transition", "encoding": "woe", "transition": "roa"},
    "segments": {"model": "logit", "encoding": "woe", "segment_by": ODD},
}


@pytest.fixture(scope="module")
def postgres():
    with postgres_server() as port:
        yield port


@pytest.fixture(scope="module")
def mariadb():
    with mariadb_server() as socket:
        yield socket


@pytest.fixture(scope="module", params=["sqlite", "duckdb", "postgres", "mariadb"])
def database(request):
    is_server = request.param in ("postgres", "mariadb")
    opened = Database(request.param, request.getfixturevalue(request.param) if is_server else None)
    yield opened
    opened.connection.close()


@cache
def firms():
    """Simulated, with integer columns, a special code and hostile text."""
    table = simulate_portfolio(900, 12, level=1).firms.with_row_index("row")
    assets = (pl.col("size").exp() * 10).cast(pl.Int64) + 1
    return table.with_columns(
        pl.col("industry").replace("Construction", ODD).alias('sector "%s"'),
        assets=assets,
        profit=(pl.col("roa") * assets).cast(pl.Int64),
        coverage=pl.when(pl.col("row") % 20 == 0).then(-99).otherwise("coverage"),
    ).with_columns(pl.col("row").cast(pl.Int64))


@cache
def fitted(name):
    spec = SPECS[name] | ({} if name == "expert" else {"screening": {"min_iv": 0}})
    return fit_first(firms(), study_of(spec, features=FEATURES))[0].model


def awkward_rows(model):
    """Each cut with the floats beside it, missing values, zeros and unseen categories."""
    changes = [{name: None} for name in ("leverage", "profit", "assets", "coverage", 'sector "%s"')]
    changes += [{"profit": p, "assets": a} for p in (-1, 0, 1) for a in (-1, 0)]
    changes += [{'sector "%s"': word} for word in ("Mining", " TRADE ", "NA", "", ODD)]
    changes += [{"leverage": x} for x in (1e12, -1e12, float("inf"), float("nan"))]
    for variable in getattr(getattr(model.predictor, "encoding", None), "variables", ()):
        cuts = variable.cuts or () if isinstance(variable, Woe) else ()
        for cut in cuts:
            if variable.name == "roa":
                changes.append({"profit": round(cut * 10**6), "assets": 10**6})
            elif variable.name != "size":
                beside = (np.nextafter(cut, -np.inf), cut, np.nextafter(cut, np.inf))
                changes += [{variable.name: float(x)} for x in beside]
    usual = firms().row(1, named=True)
    return pl.DataFrame([usual | change for change in changes], firms().schema)


def assert_same_scores(database, model, table):
    found = database.query(model_sql(model, database.dialect, "portfolio", ["row"])).sort("row")
    expected = model.score(table)
    assert found.columns == [*expected.columns[:2], "row", "pd", "grade"]
    np.testing.assert_allclose(found["pd"], expected["pd"], rtol=1e-9, atol=0)
    assert found["grade"].to_list() == expected["grade"].to_list()


@pytest.mark.slow
@pytest.mark.parametrize("name", SPECS)
def test_query_matches_python_on_cuts_missing_values_and_unseen_categories(database, name):
    model = fitted(name)
    table = pl.concat([firms().head(400), awkward_rows(model)]).drop("row").with_row_index("row")
    database.load(table)
    assert_same_scores(database, model, table)


@pytest.fixture(scope="module")
def us_models(public_data):
    study = load_study("us-listed", data_dir=public_data)
    table = read_table(study.data, periods=["year"])
    specs = [
        {"model": "logit", "encoding": "woe"},
        {"model": "logit"},
        {"model": "expert", "weights": {"leverage": -1, "roa": 2}, "encoding": "woe", "slope": 1},
        {"model": "smooth_transition", "transition": "leverage", "features": ["roa", "margin"]},
    ]
    part = table.filter(pl.col("year") >= "2011")
    models = [fit_first(part, study.replace(specifications={"one": s}))[0].model for s in specs]
    return table.with_row_index("row"), models


def test_query_matches_python_on_the_us_file(database, us_models):
    table, (scorecard, *others) = us_models
    table = table if database.dialect == "duckdb" else table.gather_every(10)  # They are slower.
    database.load(table)
    assert_same_scores(database, scorecard, table)
    database.load(part := table.gather_every(20))
    for model in others:
        assert_same_scores(database, model, part)


EXPRESSIONS = [
    *("a / b", "a / 100", "1 / 2 * a", "a / b - b / a", "a / b + 1", "b * (a / b)", "-(a / b)"),
    *("(a / b) / (b / a)", "1 / (a / b)", "(a / b) / b", "a / -b", "sign(a) / sign(b)"),
    *("ln(a)", "ln(a / b)", "log10(a)", "log2(a)", "log(a, 0.5)", "log1p(a)", "exp(a / b)"),
    *("sqrt(a / b)", "pow(a, 2)", "pow(a / b, -1)", "power(a, 1.5)", "abs(a / b)", "floor(a / b)"),
    *("ceil(a / 3)", "greatest(a, b, 1)", "least(a / b, b)", "coalesce(a / b, -5)"),
    *("a / nullif(b, 0)", "a / b > 1", "a > 0 AND NOT b > 0 OR a IS NULL", "(a / b) IS NOT NULL"),
    *("a BETWEEN 0 AND b", "a NOT IN (0, 35)", "(a > b) + (a > 0)", "CAST(a AS DOUBLE) / 2"),
    *("CASE WHEN a / b >= 0 THEN 1 ELSE 2 END / 4", "CASE t WHEN 'retail' THEN a END"),
    *("t = 'RETAIL'", "t <> 'Retail'", "t IN ('oil', 'x')", "t LIKE 're%'", "t NOT LIKE 're%'"),
    *("upper(left(t, 2))", "substr(t, 2, 2)", "t || '-'", "concat(t, '-')", "length(t)"),
    *("coalesce(t, 'none')", "replace(t, 'O', 'o')", "f", "f = 'yes'", "f = 1", "f IS TRUE"),
    *("CASE WHEN f THEN a ELSE b END", "f * a", "NOT f", "ratio - ratio > 0"),
    *("nullif(upper(t), t)", "nullif(CASE WHEN a > 0 THEN 'e' ELSE 'É' END, 'E')", "ceil(a / b)"),
]


def assert_same_features(found, table, inputs, inexact):
    """Compare columns x0, x1... with the features. The `inexact` words allow a last digit."""
    expected = sample_to_score(table, inputs).rows
    for n, name in enumerate(inputs.features):
        if expected[name].dtype == pl.String:
            assert found[f"x{n}"].to_list() == expected[name].to_list(), name
        else:
            wanted = expected[name].clip(-1e300, 1e300).to_numpy()
            got = found[f"x{n}"].cast(pl.Float64).to_numpy()
            tolerance = 1e-15 if any(word in name for word in inexact) else 0
            np.testing.assert_allclose(got, wanted, rtol=tolerance, atol=1e-300, err_msg=name)


@pytest.mark.slow
def test_every_operation_means_what_it_does_in_python(database):
    numbers = (None, -7, -1, 0, 1, 8, 35, 1000)
    pairs = pl.DataFrame(list(itertools.product(numbers, numbers)), ["a", "b"], orient="row")
    others = pl.DataFrame({"t": ["Retail", "Oil", None], "f": [True, False, None]})
    table = pairs.join(others, how="cross").with_row_index("row")
    columns = {"a": "number", "b": "number", "t": "text", "f": "boolean"}
    features = {"ratio": "a / b"} | {f"= {sql}": sql for sql in EXPRESSIONS}
    inputs = Inputs(columns=columns, features=features)
    steps = SqlChain(database.dialect)
    values = feature_values(steps, inputs)
    outputs = {f"x{n}": values[name].sql for n, name in enumerate(features)}
    outputs["row"] = steps.name(source_column("row"))
    database.load(table)
    found = database.query(steps.query(sqlglot.to_table("portfolio"), outputs)).sort("row")
    assert_same_features(found, table, inputs, inexact=("log1p", "pow"))


def test_a_value_that_python_refuses_gets_no_pd(database):
    spec = {"model": "logit", "encoding": "woe", "binning": {"unseen": "error"}}
    model = fit_first(firms(), study_of(spec, features=["leverage", "roa"]))[0].model
    database.load(firms().head(2).with_columns(leverage=pl.Series([0.5, None])))
    found = database.query(model_sql(model, database.dialect, "portfolio", ["row"])).sort("row")
    assert found["pd"].is_null().to_list() == found["grade"].is_null().to_list() == [False, True]


def test_mariadb_takes_no_missing_word_for_zero(mariadb):
    server, model, table = Database("mariadb", mariadb), fitted("scorecard"), firms().head(200)
    assert table["coverage"].has_nulls()
    server.load(table.with_columns(pl.col("coverage").cast(pl.String).fill_null("NA")))
    assert_same_scores(server, model, table)
    server.connection.close()


def test_sqlite_takes_neither_empty_text_for_zero_nor_a_lost_column_for_text():
    sqlite, model, table = Database("sqlite"), fitted("scorecard"), firms().head(200)
    sqlite.load(table.cast(pl.String).with_columns(pl.col("coverage").fill_null(""), table["row"]))
    assert_same_scores(sqlite, model, table)
    sqlite.load(table.drop("leverage"))
    with pytest.raises(Exception, match="no such column"):
        sqlite.query(model_sql(model, "sqlite", "portfolio"))


@pytest.mark.parametrize("dialect", DIALECTS)
def test_each_dialect_gets_one_select(dialect):
    sql = model_sql(fitted("scorecard"), dialect, "risk.firms")
    was_run = dialect in ("postgres", "sqlite", "duckdb", "mariadb", "spark")
    assert ("never run on" in sql.splitlines()[0]) != was_run
    # sqlglot reads neither Oracle's suffix of a double nor Teradata's attributes of text.
    sql = re.sub(r"(?<=\d)d\b| CHARACTER SET UNICODE CASESPECIFIC", "", sql)
    (query,) = sqlglot.parse(sql, dialect.replace("mariadb", "mysql"))
    assert query.key == "select"
    assert [name.lower() for name in query.named_selects] == ["firm", "year", "pd", "grade"]
    assert "risk" in {table.db for table in query.find_all(sqlglot.exp.Table)}


@pytest.mark.parametrize(
    ("dialect", "wanted", "unwanted"),
    [
        ("oracle", ["VARCHAR2(", "BINARY_DOUBLE", "1e+300d", "NANVL(", '"PORTFOLIO"."A"'], "CLOB"),
        ("oracle", ['"PORTFOLIO"."net t"', 'FROM "firms"'], r"1e\+300\b"),
        ("teradata", ["VARCHAR(1000) CHARACTER SET UNICODE CASESPECIFIC"], "TEXT"),
        ("tsql", ["N'Łódź'", "NVARCHAR(4000)) COLLATE Latin1_General_100_BIN2"], "[^N]'Łódź'"),
        ("snowflake", ['"PORTFOLIO"."A"'], '"a"'),
        ("spark", ["NANVL("], "NULLIF"),
        ("databricks", ["NANVL("], "NULLIF"),
        ("bigquery", ["IS_NAN("], "NULLIF"),
        ("trino", ["IS_NAN("], "NULLIF"),
    ],
)
def test_a_dialect_gets_its_own_types_and_names(dialect, wanted, unwanted):
    features = {"x": "ln(a)", "y": """replace("net t", 'Łódź', 'x')"""}
    steps = SqlChain(dialect)
    values = feature_values(
        steps, Inputs(columns={"a": "number", "net t": "text"}, features=features)
    )
    sql = steps.query(sqlglot.to_table('"firms"'), {name: values[name].sql for name in features})
    assert [part for part in wanted if part not in sql] == []
    assert not re.search(unwanted, sql)


def test_a_table_name_stays_a_name():
    (query,) = sqlglot.parse(model_sql(fitted("linear"), "postgres", "t; DROP TABLE t"), "postgres")
    assert "t; DROP TABLE t" in {table.name for table in query.find_all(sqlglot.exp.Table)}


@pytest.mark.parametrize(
    ("definition", "reason"),
    [
        (Lag(lag="leverage"), "not an expression over one row"),
        ("round(leverage, 1)", r"do not agree on this use of round\(\)"),
        ("leverage % 2", "do not agree on `leverage % 2`"),
        ("pow(2, leverage)", "exponent must be a constant"),
    ],
)
def test_a_feature_that_sql_cannot_express_is_refused(definition, reason):
    model = fitted("linear")
    features = model.inputs.features | {"leverage": definition}
    inputs = model.inputs.model_copy(update={"features": features})
    with pytest.raises(InputError, match=f"cannot be written as SQL: .*'leverage'.*{reason}"):
        model_sql(model.model_copy(update={"inputs": inputs}), "sqlite", "portfolio")


def test_an_unknown_dialect_is_refused():
    with pytest.raises(InputError, match="Did you mean 'postgres'"):
        model_sql(fitted("linear"), "postgress", "t")


def test_a_query_is_read_with_the_password_from_the_environment(postgres, monkeypatch):
    server = Database("postgres", postgres)
    server.load(pl.DataFrame({"id": ["007", "008"], "x": [1.5, None]}))
    url = f"postgresql://analyst@127.0.0.1:{postgres}/postgres"
    query = "SELECT id, CAST(x AS numeric) AS x, DATE '2020-03-31' AS day FROM portfolio"
    source = Source(path=url, query=f"{query} WHERE id LIKE '00%' ORDER BY id")
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)
    table, before = read_table(source, {"id": "text"}), fingerprint(source)
    assert table.cast({"day": pl.String}).rows() == [
        ("007", 1.5, "2020-03-31"),
        ("008", None, "2020-03-31"),
    ]
    with pytest.raises(InputError, match="the query failed"):
        read_table(source.replace(query="DELETE FROM portfolio RETURNING id"))
    assert fingerprint(source) == before
    server.cursor.execute("UPDATE portfolio SET x = 2")
    assert fingerprint(source) != before
    monkeypatch.setenv(PASSWORD_VARIABLE, "not-the-secret")
    with pytest.raises(InputError, match="authentication failed") as refusal:
        read_table(source)
    assert "not-the-secret" not in str(refusal.value)
    server.connection.close()


@pytest.mark.parametrize("seed", range(6))
def test_query_gives_a_value_the_same_pd_in_any_column_type(database, seed):
    model, table = storages.scorecard(), storages.firms().head(300)
    database.load(storages.stored_otherwise(table, seed).with_row_index("row"))
    found = database.query(model_sql(model, database.dialect, "portfolio", ["row"])).sort("row")
    np.testing.assert_allclose(found["pd"], model.score(table)["pd"], rtol=1e-9, atol=0)


@pytest.mark.slow
def test_query_reads_a_flag_where_the_model_met_ones_and_zeros(database):
    table = storages.firms().with_row_index("row")
    model = fit_first(table.cast({"audited": pl.Int8}), storages.study())[0].model
    letters = pl.col("audited").replace_strict([True, False], ["Y", "N"])
    for stored in (table.head(50), table.head(50).with_columns(letters)):
        database.load(stored)
        assert_same_scores(database, model, stored)


def test_query_matches_odd_codes_as_python_does(database):
    codes = ["41,2", "041.200", "41.2.0", "412", "1,100", "0", "-", "na", "10.2 ", ".", "1.1x"]
    table = storages.firms().head(len(codes)).with_columns(nace=pl.Series(codes))
    database.load(table := table.with_row_index("row"))
    assert_same_scores(database, storages.scorecard(), table)


def test_a_timestamp_with_a_time_zone_keeps_its_local_date(postgres, monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)
    url = f"postgresql://analyst@127.0.0.1:{postgres}/postgres"
    midnight = "TIMESTAMPTZ '2020-01-01 00:00 Europe/Warsaw'"
    for zone, day in (("Europe/Warsaw", midnight), ("UTC", f"{midnight} AT TIME ZONE 'CET'")):
        monkeypatch.setenv("PGTZ", zone)
        reading = read_with_notes(Source(path=url, query=f"SELECT {day} AS day"), periods=["day"])
        assert to_dates(reading.table["day"])[0].to_list() == [date(2020, 1, 1)]
    reading = read_with_notes(Source(path=url, query=f"SELECT {midnight} AS day"), periods=["day"])
    assert "is dated in UTC" in reading.periods.guesses[0]
