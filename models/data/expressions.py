"""SQL expressions over one row.

Aggregates and windows are refused: they would let a row see later ones, and make its PD depend
on the batch it is scored in.
"""

from functools import lru_cache
from typing import ClassVar

import polars as pl
import sqlglot
from sqlglot import exp, parser
from sqlglot.errors import SqlglotError

from ...conf.errors import InputError, suggest

MAX_DEPTH = 100
_MAY_BE_UNDEFINED = {"ln", "log", "log10", "log2", "log1p", "sqrt", "pow", "power", "mod"}
_ARITHMETIC = _MAY_BE_UNDEFINED | {"abs", "exp", "round", "floor", "ceil", "ceiling", "sign"}
FUNCTIONS = _ARITHMETIC | {
    *("coalesce", "ifnull", "nullif", "greatest", "least"),
    *("lower", "upper", "left", "right", "length", "substr", "concat", "replace", "date_part"),
}
_SYNTAX = (
    *(exp.Column, exp.Identifier, exp.Literal, exp.Null, exp.Boolean, exp.Paren, exp.Var),
    *(exp.Add, exp.Sub, exp.Mul, exp.Div, exp.Mod, exp.Neg, exp.DPipe),
    *(exp.EQ, exp.NEQ, exp.GT, exp.GTE, exp.LT, exp.LTE, exp.Is, exp.In, exp.Between),
    *(exp.Like, exp.ILike, exp.And, exp.Or, exp.Not, exp.Case, exp.If, exp.Anonymous),
    *(exp.Cast, exp.DataType, exp.Extract, exp.Trim),
)


class _AsWritten(sqlglot.Dialect):
    """Keeps function calls as written, where other dialects rename them or swap arguments."""

    class Parser(parser.Parser):
        FUNCTIONS: ClassVar[dict] = {}
        FUNCTION_PARSERS: ClassVar[dict] = {
            name: parser.Parser.FUNCTION_PARSERS[name] for name in ("CAST", "EXTRACT", "TRIM")
        }


def quoted(name: str) -> str:
    """The expression that reads one column."""
    return '"' + name.replace('"', '""') + '"'


def parse(text: str, what: str) -> exp.Expr:
    """The checked syntax tree, with calls as `Anonymous` nodes. `what` names it in errors."""
    try:
        return _checked(text).copy()
    except InputError as error:
        raise InputError(f"{what}: cannot use the expression `{text[:200]}`: {error}") from None


@lru_cache(maxsize=4096)
def _checked(text: str) -> exp.Expr:
    too_deep = InputError(f"it is nested more than {MAX_DEPTH} deep. Split it into features.")
    try:
        tree = sqlglot.parse_one(text, dialect=_AsWritten)
    except RecursionError:
        raise too_deep from None
    except SqlglotError:
        raise InputError(
            "it is not valid SQL. Check its brackets and operators, and put names with spaces "
            'or symbols in "double quotes".'
        ) from None
    for node in tree.walk():
        if node.depth > MAX_DEPTH:
            raise too_deep
        if isinstance(node, exp.Alias):
            raise InputError('an operator is missing, or a name with spaces needs "double quotes".')
        if isinstance(node, exp.Anonymous) and node.name.lower() not in FUNCTIONS:
            raise InputError(
                f"'{node.name}' is not a function of a single row. "
                + suggest(node.name, sorted(FUNCTIONS))
            )
        if isinstance(node, exp.Column) and node.table:
            raise InputError(f"a name with a dot needs double quotes: {quoted(node.sql())}.")
        if not isinstance(node, _SYNTAX):
            raise InputError(f"`{node.sql()[:60]}` is not part of an expression over a single row.")
    return tree


def names_in(text: str, what: str) -> list[str]:
    """The columns or features that an expression reads."""
    return list(dict.fromkeys(column.name for column in parse(text, what).find_all(exp.Column)))


def _calls(node: exp.Expr | None, names: set[str]) -> bool:
    return isinstance(node, exp.Anonymous) and node.name.lower() in names


def _is_arithmetic(node: exp.Expr | None) -> bool:
    operators = (exp.Add, exp.Sub, exp.Mul, exp.Div, exp.Mod, exp.Neg, exp.Paren)
    return isinstance(node, operators) or _calls(node, _ARITHMETIC)


def _with_undefined_as_null(tree: exp.Expr) -> exp.Expr:
    # Polars ranks NaN above every number, so `0 / 0 > 1` would hold. Where arithmetic feeds a
    # comparison, CASE or COALESCE, its NaN becomes NULL first.
    for node in reversed(list(tree.walk())):
        leaves_arithmetic = _is_arithmetic(node) and not _is_arithmetic(node.parent)
        risky = leaves_arithmetic and any(
            isinstance(part, exp.Div | exp.Mod) or _calls(part, _MAY_BE_UNDEFINED)
            for part in node.walk(prune=lambda part: not _is_arithmetic(part))
        )
        if risky and node.parent is not None:
            not_a_number = exp.cast(exp.Literal.string("NaN"), "double")
            node.replace(exp.Anonymous(this="nullif", expressions=[node.copy(), not_a_number]))
    return tree


def evaluate(rows: pl.DataFrame, text: str, what: str) -> pl.Series:
    """One value for each row. Division by zero gives an infinity; 0 / 0 and ln(-1) give NaN."""
    tree = parse(text, what)
    for name in names_in(text, what):
        if name not in rows.columns:
            raise InputError(f"{what}: there is no column '{name}'. {suggest(name, rows.columns)}")
    if isinstance(tree, exp.Column):
        return rows[tree.name]
    sql = _with_undefined_as_null(tree).sql(dialect=_AsWritten, normalize_functions=False)
    try:
        return rows.with_columns(pl.sql_expr(sql).alias("__value"))["__value"]
    except pl.exceptions.PolarsError as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"{what}: cannot compute `{text}`: {reason}.") from None


def holds(rows: pl.DataFrame, condition: str, what: str) -> pl.Series:
    """Where a condition is true. As in SQL's WHERE, a missing answer does not hold."""
    answer = evaluate(rows, condition, what)
    if answer.dtype != pl.Boolean:
        raise InputError(f"{what}: `{condition}` must be a condition, such as status = 'failed'.")
    return answer.fill_null(False)
