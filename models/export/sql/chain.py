"""A formula's steps as one query, and what only a database needs: types, NaN and limits."""

import math
from collections.abc import Sequence

from sqlglot import exp

from ...estimators.trees import LEAF, Forest, Tree
from ...values.spellings import FLAGS
from ..formula.chain import ROWS, Chain, among, case, double, number, parsed, source_column, text
from .dialects import DIALECTS, written
from .normal import normal_cdf

_NUMERAL = "'^ *[-+]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-9]+)? *$'"


def _flags_as_numbers(printed: str, one: str, zero: str) -> list[tuple[str, str]]:
    words = [word for word in FLAGS if word.isalpha()]
    return [
        (among(f"LOWER({printed})", [text(w) for w in words if FLAGS[w] == truth]), digit)
        for truth, digit in ((True, one), (False, zero))
    ]


def _tree(tree: Tree, terms: Sequence[str]) -> str:
    """Return a tree as CASEs. Only a split's shallower side nests, as SQL Server allows ten."""
    nesting, branches, last = {}, {}, {}

    def below(node: int) -> str:
        # One double among the results makes PostgreSQL read them all so, and not as decimals.
        return case(branches[node], double(last[node]))

    for node in reversed(range(len(tree.column))):
        if tree.column[node] == LEAF:
            nesting[node], branches[node], last[node] = 0, [], number(tree.value[node])
            continue
        sides = [("<", tree.left[node]), (">=", tree.right[node])]
        (sign, inner), (_, outer) = sorted(sides, key=lambda side: nesting[side[1]])
        test = f"{terms[tree.column[node]]} {sign} {number(tree.cut[node])}"
        branches[node] = [(test, below(inner) if branches[inner] else last[inner])]
        branches[node] += branches[outer]
        nesting[node], last[node] = max(nesting[inner] + 1, nesting[outer]), last[outer]
    return below(0)


class SqlChain(Chain):
    normal = normal_cdf

    def __init__(self, dialect: str) -> None:
        super().__init__()
        self.dialect = dialect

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

    def number_column(self, name: str, percent: bool) -> str:
        column = source_column(name)
        printed = f"CAST({column} AS TEXT)"
        sql, bare = self._number(column, printed), f"REPLACE({printed}, '%', '')"
        return case([(f"{bare} <> {printed}", self._number(bare, bare))], sql) if percent else sql

    def _number(self, stored: str, printed: str) -> str:
        if DIALECTS[self.dialect].prints_shortest:
            return self.without_nan(double(case(_flags_as_numbers(printed, "'1'", "'0'"), printed)))
        # These databases would cast '' and 'NA' to 0.
        if self.dialect == "sqlite":
            is_number = f"{double(stored)} = {stored}"
        elif self.dialect in ("mariadb", "mysql"):
            is_number = f"REGEXP_INSTR({printed}, {_NUMERAL}) = 1"
        else:
            return self.without_nan(double(stored))
        return case([(is_number, double(stored)), *_flags_as_numbers(printed, "1e0", "0e0")])

    def text_column(self, name: str, flag: bool = False) -> str:
        column = source_column(name)
        printed = f"CAST({column} AS TEXT)"
        if self.dialect == "trino":
            # It prints the double 1 as 1.0E0, and a decimal plainly.
            plain = f"CAST(TRY_CAST(TRY_CAST({printed} AS DOUBLE) AS DECIMAL(38, 10)) AS TEXT)"
            is_float = f"LOWER(TYPEOF({column})) IN ('double', 'real')"
            printed = case([(is_float, f"RTRIM(RTRIM({plain}, '0'), '.')")], printed)
        elif self.dialect == "redshift" and flag:
            # It casts no BOOLEAN to text, but any type to SUPER, which prints as JSON.
            printed = f"""REPLACE(JSON_SERIALIZE(CAST({column} AS SUPER)), '"', '')"""
        return f"TRIM({printed})"

    def forest(self, forest: Forest, terms: Sequence[str]) -> str:
        # Databases limit both the depth of a sum and the columns of a step, to about 1,000.
        trees, size = [_tree(t, terms) for t in forest.trees], math.isqrt(len(forest.trees)) + 1
        sums = (" + ".join(trees[start : start + size]) for start in range(0, len(trees), size))
        return " + ".join([number(forest.base), *(self.name(each, "trees") for each in sums)])

    def query(self, table: exp.Table, outputs: dict[str, str]) -> str:
        """Return the query, in which each step hands on only what a later one reads."""
        levels: dict[str, int] = {}
        for name, tree in self.steps.items():
            levels[name] = 1 + max((levels[read] for read in self.reads(tree)), default=0)
        results = {alias: parsed(sql) for alias, sql in outputs.items()}
        needed = set[str]().union(*map(self.reads, results.values()))
        last = max(levels[name] for name in needed)
        steps = []
        for level in range(last, 0, -1):
            names = [name for name in self.steps if name in needed]
            own = {name: self.steps[name] for name in names if levels[name] == level}
            columns = [own[n].as_(n) if n in own else exp.column(n) for n in names]
            rows = exp.alias_(table, ROWS, table=True, quoted=True)
            source = f"pd_step_{level - 1}" if level > 1 else rows
            steps.append(exp.select(*columns).from_(source, copy=False))
            needed = (needed - set(own)).union(*map(self.reads, own.values()))
        select = exp.select(*(tree.as_(alias, quoted=True) for alias, tree in results.items()))
        select = select.from_(f"pd_step_{last}")
        for level, step in enumerate(reversed(steps), start=1):
            select.with_(f"pd_step_{level}", step, copy=False)
        return written(select, self.dialect)
