"""Where a database differs from PostgreSQL in ways that sqlglot does not translate."""

import re
from dataclasses import dataclass, replace
from typing import Literal

from sqlglot import ErrorLevel, exp

_ALL_ROWS = str(2**63 - 1)
_SHORT = 15
"""Teradata reads no float literal of more digits, and SQLite may misread one."""
_WHOLE = "4.503599627370496e15"
"""From 2^52 on, every double is a whole number."""
_PLAIN_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_$]*")
_READING_TEXT = (exp.Predicate, exp.Replace, exp.Trim, exp.RegexpInstr, exp.Anonymous)


@dataclass(frozen=True)
class Dialect:
    title: str
    was_run: bool = False
    written_as: str | None = None
    """sqlglot's name, where that differs."""
    fence: Literal["materialized", "limit"] | None = None
    """What keeps it from pasting each step into the next, so that a query grows exponentially."""
    nan: Literal["equal", "nanvl", "is_nan"] | None = None
    """How NaN is told, where there is one. Most such databases order it above every number."""
    prints_shortest: bool = False
    """Whether it prints a float of either width as the shortest decimal that reads back as it."""
    text_type: str | None = None
    double_type: str | None = None
    double_suffix: str = ""
    """Without it, a literal is a decimal that cannot hold 1e300."""
    collation: str | None = None
    """A binary one, where the default takes letters of another case or accent as equal."""
    unicode_prefix: str = ""
    upper_case: bool = False
    """Whether names that were created without quotes are in upper case."""
    floors_to_integer: bool = False


_MARIADB = Dialect(
    "MariaDB",
    was_run=True,
    written_as="mysql",
    fence="limit",
    text_type="CHAR CHARACTER SET utf8mb4",
    collation="utf8mb4_bin",
    unicode_prefix="_utf8mb4",
)
_SPARK = Dialect("Spark", was_run=True, nan="nanvl", prints_shortest=True, floors_to_integer=True)
DIALECTS = {
    "postgres": Dialect(
        "PostgreSQL", True, fence="materialized", nan="equal", prints_shortest=True
    ),
    "sqlite": Dialect("SQLite", True, fence="materialized"),
    "duckdb": Dialect("DuckDB", True, nan="equal", prints_shortest=True),
    "mariadb": _MARIADB,
    "spark": _SPARK,
    "mysql": replace(_MARIADB, title="MySQL", was_run=False),
    "databricks": replace(_SPARK, title="Databricks", was_run=False),
    "tsql": Dialect(
        "SQL Server",
        fence="limit",
        text_type="NVARCHAR(4000)",
        collation="Latin1_General_100_BIN2",
        unicode_prefix="N",
    ),
    "oracle": Dialect(
        "Oracle",
        nan="nanvl",
        text_type="VARCHAR2(4000)",
        double_type="BINARY_DOUBLE",
        double_suffix="d",
        upper_case=True,
    ),
    "teradata": Dialect("Teradata", text_type="VARCHAR(1000) CHARACTER SET UNICODE CASESPECIFIC"),
    "snowflake": Dialect("Snowflake", nan="equal", upper_case=True),
    "bigquery": Dialect("BigQuery", nan="is_nan"),
    "redshift": Dialect("Redshift", nan="equal"),
    "trino": Dialect("Trino", nan="is_nan"),
}


def _collated(node: exp.Expr, dialect: Dialect) -> exp.Expr:
    if not dialect.collation:
        return node
    return exp.Collate(this=node, expression=exp.var(dialect.collation))


def _cast(node: exp.Cast, dialect: Dialect) -> exp.Expr:
    is_text = node.to.is_type("text")
    if kind := dialect.text_type if is_text else dialect.double_type:
        # Spelt out, since sqlglot would map a type of its own back.
        cast = exp.Anonymous(this="CAST", expressions=[exp.Alias(this=node.this, alias=kind)])
        return _collated(cast, dialect) if is_text else cast
    return node


def _number(node: exp.Literal, dialect: Dialect, name: str) -> exp.Expr:
    if "e" not in node.name:
        return node
    value, is_long = float(node.name), sum(map(str.isdigit, node.name.split("e")[0])) > _SHORT
    if is_long and name == "teradata":
        # The sum of these two short literals rounds to the very same double.
        head = f"{value:.{_SHORT - 1}e}"
        return exp.var(f"({head} + {value - float(head):.6e})")
    if is_long and name == "sqlite":
        # It rounds twice, and so misses by one bit where the shortest form lies near a tie.
        return exp.var(f"{value:.17e}")
    return exp.var(node.name + dialect.double_suffix) if dialect.double_suffix else node


def _text(node: exp.Literal, dialect: Dialect, name: str) -> exp.Expr:
    # Compared with a column, a literal takes that column's collation; as a result it needs its own.
    is_result = dialect.collation and not isinstance(node.parent, _READING_TEXT)
    if not (dialect.unicode_prefix and (is_result or not node.name.isascii())):
        return node
    prefixed = exp.var(dialect.unicode_prefix + node.sql(name))
    return _collated(prefixed, dialect) if is_result else prefixed


def _adapted(node: exp.Expr, dialect: Dialect, name: str) -> exp.Expr:
    match node:
        case exp.Cast():
            return _cast(node, dialect)
        case exp.Literal():
            return (_text if node.is_string else _number)(node, dialect, name)
        case exp.Pow() if name == "teradata":
            # sqlglot would write ** and leave out the exponent's brackets.
            return exp.Anonymous(this="POWER", expressions=[node.this, node.expression])
        case exp.Replace() if name == "teradata":
            return exp.Anonymous(this="OREPLACE", expressions=list(node.iter_expressions()))
        case exp.Floor() | exp.Ceil() if dialect.floors_to_integer:
            small = exp.Abs(this=node.this.copy()) < exp.Literal.number(_WHOLE)
            return exp.case().when(small, node.copy()).else_(node.this.copy())
        case exp.Identifier(quoted=True) if dialect.upper_case:
            # Still in quotes, as `size` or `level` may be a reserved word.
            if _PLAIN_NAME.fullmatch(node.name) and node.arg_key not in ("db", "catalog"):
                is_table = isinstance(node.parent, exp.Table)
                return node if is_table else exp.to_identifier(node.name.upper(), quoted=True)
    return node


def written(select: exp.Select, name: str) -> str:
    """Translate a PostgreSQL query with a WITH clause to the dialect `name`. It alters `select`."""
    dialect = DIALECTS[name]
    name = dialect.written_as or name
    # Children first, so that each replacement holds adapted parts.
    for node in reversed(list(select.dfs())):
        parent, key, index = node.parent, node.arg_key, node.index
        if parent and key and (adapted := _adapted(node, dialect, name)) is not node:
            parent.set(key, adapted, index)
    for step in select.ctes:
        if dialect.fence == "materialized":
            step.set("materialized", True)
        elif dialect.fence == "limit":
            step.this.limit(_ALL_ROWS, copy=False)
    return select.sql(name, pretty=True, unsupported_level=ErrorLevel.RAISE)
