"""A query as a chain of steps, so that a value that is used twice is computed once.

Fragments are written in PostgreSQL's dialect, and sqlglot translates the finished query.
"""

import re
from dataclasses import dataclass, field

import sqlglot
from sqlglot import exp

from .dialects import DIALECTS, written

_BASE = "postgres"
_ROWS = "portfolio"


def text(value: str) -> str:
    return exp.Literal.string(value).sql(_BASE)


def number(value: float) -> str:
    """With an exponent, a database reads neither an integer nor a fixed-point decimal."""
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
    return exp.column(name, _ROWS, quoted=True).sql(_BASE)


def _reads(tree: exp.Expr) -> set[str]:
    return {column.name for column in tree.find_all(exp.Column) if not column.table}


@dataclass
class Chain:
    dialect: str
    _trees: dict[str, exp.Expr] = field(default_factory=dict)
    _levels: dict[str, int] = field(default_factory=dict)

    def name(self, sql: str, hint: str = "") -> str:
        """Compute a fragment in a step of its own, and return the name of its result."""
        if sql in self._trees:
            return sql
        tree = sqlglot.parse_one(sql, _BASE)
        name = re.sub(r"[^a-z0-9]+", "_", f"v{len(self._trees) + 1} {hint.lower()}")[:30].strip("_")
        self._trees[name] = tree
        self._levels[name] = 1 + max((self._levels[read] for read in _reads(tree)), default=0)
        return name

    def clamped(self, sql: str, low: float, high: float, hint: str = "") -> str:
        """GREATEST and LEAST would turn NULL into a bound on some databases."""
        value, bottom, top = self.name(sql, hint), number(low), number(high)
        return case([(f"{value} < {bottom}", bottom), (f"{value} > {top}", top)], value)

    def without_nan(self, sql: str) -> str:
        match DIALECTS[self.dialect].nan:
            case "equal":
                return f"NULLIF({sql}, 'NaN')"
            case "nanvl":
                return f"NANVL({sql}, {double('NULL')})"
            case "is_nan":
                value = self.name(sql)
                return case([(f"NOT IS_NAN({value})", value)])
        return sql

    def query(self, table: exp.Table, outputs: dict[str, str]) -> str:
        """Each step hands on only what a later one reads."""
        results = {alias: sqlglot.parse_one(sql, _BASE) for alias, sql in outputs.items()}
        needed = set[str]().union(*map(_reads, results.values()))
        last = max(self._levels[name] for name in needed)
        steps = []
        for level in range(last, 0, -1):
            names = [name for name in self._trees if name in needed]
            own = {name: self._trees[name] for name in names if self._levels[name] == level}
            columns = [own[n].as_(n) if n in own else exp.column(n) for n in names]
            rows = exp.alias_(table, _ROWS, table=True, quoted=True)
            steps.append(exp.select(*columns).from_(f"pd_step_{level - 1}" if level > 1 else rows))
            needed = (needed - set(own)).union(*map(_reads, own.values()))
        select = exp.select(*(tree.as_(alias, quoted=True) for alias, tree in results.items()))
        select = select.from_(f"pd_step_{last}")
        for level, step in enumerate(reversed(steps), start=1):
            select.with_(f"pd_step_{level}", step, copy=False)
        return written(select, self.dialect)
