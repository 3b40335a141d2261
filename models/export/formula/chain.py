"""A formula as a chain of named steps, so that a value that is used twice is computed once.

A step is written in a small part of PostgreSQL's dialect, and kept as its syntax tree. A format
subclasses `Chain` to say how it reads a column, and prints the trees.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence

import sqlglot
from sqlglot import exp

from ...estimators.trees import Forest

_BASE = "postgres"
ROWS = "portfolio"


def text(value: str) -> str:
    return exp.Literal.string(value).sql(_BASE)


def number(value: float) -> str:
    """Write a number with an exponent, so that no database reads an integer or a decimal."""
    digits = repr(float(value))
    digits = digits if "e" in digits else f"{digits.removesuffix('.0')}e0"
    return f"({digits})" if digits.startswith("-") else digits


def double(sql: str) -> str:
    return f"CAST({sql} AS DOUBLE PRECISION)"


def among(sql: str, values: list[str]) -> str:
    return f"{sql} = {values[0]}" if len(values) == 1 else f"{sql} IN ({', '.join(values)})"


def case(branches: list[tuple[str, str]], otherwise: str = "NULL") -> str:
    whens = " ".join(f"WHEN {condition} THEN {value}" for condition, value in branches)
    ending = "" if otherwise == "NULL" else f" ELSE {otherwise}"
    return f"CASE {whens}{ending} END" if branches else otherwise


def source_column(name: str) -> str:
    # SQLite takes an unknown name in quotes for text, unless the table is named too.
    return exp.column(name, ROWS, quoted=True).sql(_BASE)


def parsed(sql: str) -> exp.Expr:
    return sqlglot.parse_one(sql, _BASE)


def fixed(node: exp.Expr) -> float | str | None:
    """Return the value of a constant, and None for any other expression."""
    if isinstance(node, exp.Literal):
        return node.name if node.is_string else float(node.name)
    wraps = isinstance(node, exp.Paren | exp.Cast | exp.Neg | exp.Lower)
    value = fixed(node.this) if wraps else None
    if isinstance(value, str):
        return value.lower() if isinstance(node, exp.Lower) else value
    return -value if value and isinstance(node, exp.Neg) else value


class Chain(ABC):
    """A formula as a sequence of named steps. Each export format has its own subclass."""

    def __init__(self) -> None:
        self.steps: dict[str, exp.Expr] = {}
        """Each step by its name. A step reads only those before it."""

    def name(self, sql: str, hint: str = "") -> str:
        """Compute a fragment in a step of its own, and return the name of its result."""
        if sql in self.steps:
            return sql
        name = re.sub(r"[^a-z0-9]+", "_", f"v{len(self.steps) + 1} {hint.lower()}")[:30].strip("_")
        self.steps[name] = parsed(sql)
        return name

    def reads(self, tree: exp.Expr) -> set[str]:
        """Return the steps that an expression reads."""
        return {column.name for column in tree.find_all(exp.Column) if not column.table}

    def clamped(self, sql: str, low: float, high: float, hint: str = "") -> str:
        """Clamp by CASE, as GREATEST and LEAST turn NULL into a bound on some databases."""
        value, bottom, top = self.name(sql, hint), number(low), number(high)
        return case([(f"{value} < {bottom}", bottom), (f"{value} > {top}", top)], value)

    def without_nan(self, sql: str) -> str:
        """Return a number that is missing where it was NaN."""
        return sql

    def ordered_day(self, day: str) -> str:
        """Return what can be compared in place of a year or an ISO date that is held as text."""
        return day

    @abstractmethod
    def number_column(self, name: str, percent: bool) -> str:
        """Return a column as a double. With `percent`, 6.11% stands for 6.11."""

    @abstractmethod
    def text_column(self, name: str, flag: bool = False) -> str:
        """Return a column as trimmed text. With `flag`, it may be stored as a truth value."""

    @abstractmethod
    def normal(self, z: str, /) -> str:
        """Return the probability that a standard normal variable lies below z."""

    @abstractmethod
    def forest(self, forest: Forest, terms: Sequence[str]) -> str:
        """Return the forest's margin on these steps, of which none is missing."""
