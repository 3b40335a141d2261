"""SQL expressions over one row.

Aggregates and windows are refused: they would let a row see later ones, and make its PD depend
on the batch it is scored in.
"""

from collections.abc import Collection, Iterable
from functools import lru_cache
from itertools import accumulate
from typing import ClassVar

import numpy as np
import polars as pl
import sqlglot
from sqlglot import TokenType, exp, parser
from sqlglot.errors import SqlglotError

from ...conf import limits
from ...conf.errors import InputError, suggest
from ..values.spellings import FLAGS
from ..values.storage import as_floats, as_text

_ZERO = "__zero"
_MAY_BE_UNDEFINED = {"ln", "log", "log10", "log2", "log1p", "sqrt", "pow", "power", "mod"}
_ARITHMETIC = _MAY_BE_UNDEFINED | {"abs", "exp", "round", "floor", "ceil", "ceiling", "sign"}
FUNCTIONS = _ARITHMETIC | {
    *("coalesce", "ifnull", "nullif", "greatest", "least"),
    *("lower", "upper", "left", "right", "length", "substr", "concat", "replace", "date_part"),
}
_NESTING = {TokenType.L_PAREN: 1, TokenType.CASE: 1, TokenType.R_PAREN: -1, TokenType.END: -1}
_CONSTANTS = (exp.Literal, exp.Null, exp.Boolean)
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
    """Return the expression that reads one column."""
    return '"' + name.replace('"', '""') + '"'


def parse(text: str, what: str) -> exp.Expr:
    """Return the checked syntax tree, with calls as `Anonymous` nodes. Errors name it `what`."""
    try:
        return _checked(text).copy()
    except InputError as error:
        raise InputError(f"{what}: cannot use the expression `{text[:200]}`: {error}") from None


@lru_cache(maxsize=4096)
def _checked(text: str) -> exp.Expr:
    too_deep = InputError(
        f"it is nested more than {limits.EXPRESSION_DEPTH} deep. Split it into features."
    )
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise InputError(f"it is longer than {limits.EXPRESSION_CHARACTERS:,} characters.")
    try:
        nesting = accumulate(_NESTING.get(t.token_type, 0) for t in _AsWritten().tokenize(text))
        if max(nesting, default=0) > limits.EXPRESSION_BRACKETS:
            raise InputError(
                f"its brackets are nested more than {limits.EXPRESSION_BRACKETS} deep. "
                "Split it into features."
            )
        tree = sqlglot.parse_one(text, dialect=_AsWritten)
    except RecursionError:
        raise too_deep from None
    except SqlglotError:
        raise InputError(
            "it is not valid SQL. Check its brackets and operators, and put names with spaces "
            'or symbols in "double quotes".'
        ) from None
    for node in tree.walk():
        if node.depth > limits.EXPRESSION_DEPTH:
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
    """Return the columns or features that an expression reads."""
    return list(dict.fromkeys(column.name for column in parse(text, what).find_all(exp.Column)))


def _calls(node: exp.Expr | None, names: set[str]) -> bool:
    return isinstance(node, exp.Anonymous) and node.name.lower() in names


def _is_arithmetic(node: exp.Expr | None) -> bool:
    operators = (exp.Add, exp.Sub, exp.Mul, exp.Div, exp.Mod, exp.Neg, exp.Paren)
    return isinstance(node, operators) or _calls(node, _ARITHMETIC)


def _with_undefined_as_null(tree: exp.Expr, floats: Collection[str]) -> exp.Expr:
    # Polars ranks NaN above every number, so `0 / 0 > 1` would hold. Where arithmetic feeds a
    # comparison, CASE or COALESCE, its NaN becomes NULL first.
    for node in reversed(list(tree.walk())):
        leaves_arithmetic = _is_arithmetic(node) and not _is_arithmetic(node.parent)
        risky = leaves_arithmetic and any(
            isinstance(part, exp.Div | exp.Mod)
            or _calls(part, _MAY_BE_UNDEFINED)
            or (isinstance(part, exp.Column) and part.name in floats)
            for part in node.walk(prune=lambda part: not _is_arithmetic(part))
        )
        if risky and node.parent is not None:
            not_a_number = exp.cast(exp.Literal.string("NaN"), "double")
            node.replace(exp.Anonymous(this="nullif", expressions=[node.copy(), not_a_number]))
    return tree


def _comparisons(tree: exp.Expr) -> list[list[exp.Expr]]:
    """Return the operands of each test for equality or likeness."""
    comparisons = []
    for node in tree.walk():
        if isinstance(node, exp.EQ | exp.NEQ | exp.Like):
            comparisons.append([node.this, node.expression])
        elif isinstance(node, exp.In):
            comparisons.append([node.this, *node.expressions])
        elif isinstance(node, exp.Case) and node.this:
            comparisons.append([node.this, *(branch.this for branch in node.args["ifs"])])
    return comparisons


def words_compared(texts: Iterable[str], column: str, what: str) -> set[str]:
    """Return the text constants with which some expressions compare a column."""
    return {
        node.name
        for text in texts
        for operands in _comparisons(parse(text, what))
        if any(isinstance(node, exp.Column) and node.name == column for node in operands)
        for node in operands
        if node.is_string
    }


def tolerant(tree: exp.Expr, text: Collection[str], flags: Collection[str]) -> exp.Expr:
    """Make comparisons hold however a file spells its values, given its text and flag columns.

    A text column equals a value in any letter case, and a flag equals 1, 'yes' and TRUE alike.
    """
    for operands in _comparisons(tree):
        columns = {node.name for node in operands if isinstance(node, exp.Column)}
        for node in operands:
            if columns & set(text) and (node.is_string or not isinstance(node, _CONSTANTS)):
                node.replace(lowered := exp.Anonymous(this="lower"))
                lowered.set("expressions", [node])
            elif columns & set(flags) and node.is_string and node.name.lower() in FLAGS:
                node.replace(exp.Boolean(this=FLAGS[node.name.lower()]))
    return tree


def _with_exact_division(tree: exp.Expr) -> exp.Expr:
    # Polars divides by a constant by multiplying with its reciprocal, so 35 / 100 misses 0.35 and
    # may cross a cut. Adding a column of zeros prevents that, and turns -0 into 0 as well.
    for node in list(tree.walk()):
        if isinstance(node, exp.Div) or (_calls(node, {"pow", "power"}) and node.expressions):
            operand = node.expression or node.expressions[0]
            operand.replace(total := exp.Paren())
            total.set("this", exp.Add(this=exp.Paren(this=operand), expression=exp.column(_ZERO)))
    return tree


def evaluate_sql(rows: pl.DataFrame, text: str, what: str) -> pl.Series:
    """Compute a value for each row. x / 0 gives an infinity, and 0 / 0 and ln(-1) give NaN."""
    tree = parse(text, what)
    for name in names_in(text, what):
        if name not in rows.columns:
            raise InputError(f"{what}: there is no column '{name}'. {suggest(name, rows.columns)}")
        if rows[name].dtype in (pl.Float16, pl.Float32, pl.Decimal):
            rows = rows.with_columns(as_floats(rows[name]))
        elif rows[name].dtype in (pl.Categorical, pl.Enum):
            rows = rows.with_columns(as_text(rows[name]))
    if isinstance(tree, exp.Column):
        return rows[tree.name]
    texts, flags, floats = (
        [name for name, dtype in rows.schema.items() if dtype == kind]
        for kind in (pl.String, pl.Boolean, pl.Float64)
    )
    tree = _with_exact_division(_with_undefined_as_null(tolerant(tree, texts, flags), floats))
    sql = tree.sql(dialect=_AsWritten, normalize_functions=False)
    rows = rows.with_columns(pl.Series(_ZERO, np.zeros(rows.height)))
    try:
        return rows.with_columns(pl.sql_expr(sql).alias("__value"))["__value"]
    except pl.exceptions.PolarsError as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"{what}: cannot compute `{text}`: {reason}.") from None


def holds(rows: pl.DataFrame, condition: str, what: str) -> pl.Series:
    """Return where a condition is true. As in SQL's WHERE, a missing answer does not hold."""
    answer = evaluate_sql(rows, condition, what)
    if answer.dtype != pl.Boolean:
        raise InputError(f"{what}: `{condition}` must be a condition, such as status = 'failed'.")
    return answer.fill_null(False)
