"""A model's feature expressions, with the meaning that they have in Python."""

from dataclasses import replace
from functools import reduce

from sqlglot import exp

from ....conf.errors import InputError
from ...data.expressions import parse, tolerant
from ...data.features.inputs import Inputs
from . import arithmetic
from .arithmetic import LOGARITHMS, Value, constant
from .chain import Chain, among, case, double, text
from .columns import column_value

_COMPARISONS = {exp.EQ: "=", exp.NEQ: "<>", exp.GT: ">", exp.GTE: ">=", exp.LT: "<", exp.LTE: "<="}
_ONE, _ZERO = constant(1).sql, constant(0).sql


def as_number(value: Value) -> Value:
    if value.kind == "condition":
        return Value(case([(value.sql, _ONE), (f"NOT {value.sql}", _ZERO)]))
    return Value(double("NULL")) if value.kind == "null" else value


def _as_condition(value: Value) -> str:
    return value.sql if value.kind in ("condition", "null") else f"({value.sql} = 1)"


def _operand(value: Value) -> Value:
    return as_number(value) if value.kind == "condition" else value


def _either(sql: str, options: list[Value]) -> Value:
    """Return the typed value of an expression that picks one of these options."""
    kinds = {option.kind for option in options}
    kind = "text" if "text" in kinds else "flag" if kinds <= {"flag", "null"} else "number"
    sql = sql if kind == "text" else double(sql)
    return Value(sql, kind, any(option.unbounded for option in options))


class _Translator:
    def __init__(self, chain: Chain, known: dict[str, Value]) -> None:
        self.chain, self.known = chain, known

    def number(self, node: exp.Expr) -> Value:
        value = as_number(self.value(node))
        if value.kind == "text":
            raise InputError("it computes with text")
        return value

    def operand(self, node: exp.Expr) -> Value:
        return _operand(self.value(node))

    def fixed(self, node: exp.Expr, what: str) -> float:
        if (value := self.value(node).constant) is None:
            raise InputError(f"{what} must be a constant")
        return value

    def text(self, node: exp.Expr) -> str:
        if (value := self.value(node)).kind != "text":
            raise InputError("databases spell a number as text in different ways")
        return value.sql

    def value(self, node: exp.Expr) -> Value:
        chain = self.chain
        match node:
            case exp.Column():
                return self.known[node.name]
            case exp.Paren():
                return self.value(node.this)
            case exp.Literal():
                return (
                    Value(text(node.name), "text") if node.is_string else constant(float(node.name))
                )
            case exp.Boolean():
                return replace(constant(node.this), kind="flag")
            case exp.Null():
                return Value("NULL", "null")
            case exp.Neg():
                return arithmetic.negative(self.number(node.this))
            case exp.Add() | exp.Sub():
                sign = "+" if isinstance(node, exp.Add) else "-"
                return arithmetic.add(chain, self.number(node.left), self.number(node.right), sign)
            case exp.Mul():
                return arithmetic.multiply(chain, self.number(node.left), self.number(node.right))
            case exp.Div():
                return arithmetic.divide(chain, self.number(node.left), self.number(node.right))
            case exp.Cast() if node.to.is_type("double"):
                return self.number(node.this)
            case exp.DPipe():
                return Value(f"({self.text(node.left)} || {self.text(node.right)})", "text")
            case exp.Trim() if not (node.expression or node.args.get("position")):
                return Value(f"TRIM({self.text(node.this)})", "text")
            case exp.Case():
                return self.choice(node)
            case exp.Anonymous():
                return self.call(node.name.lower(), node.expressions)
        return Value(f"({self.condition(node)})", "condition")

    def condition(self, node: exp.Expr) -> str:
        def operand(key: str) -> str:
            return self.operand(node.args[key]).sql

        match node:
            case exp.Not():
                return f"NOT {_as_condition(self.value(node.this))}"
            case exp.And() | exp.Or():
                sides = (_as_condition(self.value(side)) for side in (node.left, node.right))
                return f" {node.key} ".join(sides)
            case exp.Is():
                negated = "NOT " if node.args.get("negate") else ""
                if isinstance(node.expression, exp.Null):
                    return f"{operand('this')} IS {negated}NULL"
                return f"{negated}COALESCE({operand('this')}, -1) = {operand('expression')}"
            case exp.In():
                return among(operand("this"), [self.operand(e).sql for e in node.expressions])
            case exp.Like() | exp.ILike():
                like = "NOT LIKE" if node.args.get("negate") else "LIKE"
                return f"LOWER({self.text(node.this)}) {like} LOWER({self.text(node.expression)})"
            case exp.Between():
                value, low, high = (self.number(node.args[k]).sql for k in ("this", "low", "high"))
                return f"{value} >= {low} AND {value} <= {high}"
        if type(node) not in _COMPARISONS:
            raise InputError(f"databases do not agree on `{node.sql()[:60]}`")
        if not isinstance(node, exp.EQ | exp.NEQ) and node.expression.is_string:
            raise InputError("databases order text in different ways")
        return f"{operand('this')} {_COMPARISONS[type(node)]} {operand('expression')}"

    def choice(self, node: exp.Case) -> Value:
        subject = node.this and self.operand(node.this).sql
        tests = [
            f"{subject} = {self.operand(branch.this).sql}"
            if subject
            else _as_condition(self.value(branch.this))
            for branch in node.args["ifs"]
        ]
        results = [branch.args["true"] for branch in node.args["ifs"]]
        options = [self.operand(e) for e in (*results, node.args.get("default") or exp.Null())]
        branches = [(test, option.sql) for test, option in zip(tests, options, strict=False)]
        return _either(case(branches, options[-1].sql), options)

    def call(self, name: str, arguments: list[exp.Expr]) -> Value:
        chain = self.chain
        match name, arguments:
            case "ln" | "log10" | "log2", [x]:
                return arithmetic.logarithm(chain, self.number(x), LOGARITHMS[name])
            case "log", [x, base]:
                return arithmetic.logarithm(chain, self.number(x), self.fixed(base, "the base"))
            case "log1p", [x]:
                shifted = arithmetic.add(chain, constant(1), self.number(x), "+")
                return arithmetic.logarithm(chain, shifted, LOGARITHMS["ln"])
            case "exp", [x]:
                return arithmetic.exponential(chain, self.number(x))
            case "sqrt", [x]:
                return arithmetic.power(chain, self.number(x), 0.5)
            case "pow" | "power", [x, exponent]:
                return arithmetic.power(chain, self.number(x), self.fixed(exponent, "the exponent"))
            case "abs" | "sign" | "floor" | "ceil" | "ceiling", [x]:
                value = self.number(x)
                return Value(double(f"{name}({value.sql})"), unbounded=value.unbounded)
            case "coalesce" | "ifnull" | "nullif", _:
                options = [self.operand(argument) for argument in arguments]
                function = "NULLIF" if name == "nullif" else "COALESCE"
                return _either(f"{function}({', '.join(o.sql for o in options)})", options)
            case "greatest" | "least", _:
                pick = ">" if name == "greatest" else "<"
                return reduce(lambda a, b: self.extreme(a, b, pick), map(self.number, arguments))
        return self.text_call(name, arguments)

    def extreme(self, left: Value, right: Value, pick: str) -> Value:
        """Return the greater or lesser value. Unlike some databases' GREATEST, it skips NULL."""
        a, b = self.chain.name(left.sql), self.chain.name(right.sql)
        return _either(case([(f"{a} {pick} {b} OR {b} IS NULL", a)], b), [left, right])

    def text_call(self, name: str, arguments: list[exp.Expr]) -> Value:
        match name, arguments:
            case "lower" | "upper" | "replace", _:
                return Value(f"{name}({', '.join(map(self.text, arguments))})", "text")
            case "length", [x]:
                return Value(double(f"LENGTH({self.text(x)})"))
            case "concat", _:
                parts = (f"COALESCE({self.text(part)}, '')" for part in arguments)
                return Value(f"({' || '.join(parts)})", "text")
            case "left" | "substr", [x, *limits]:
                places = [int(self.fixed(limit, "a position in text")) for limit in limits]
                places = [1, *places] if name == "left" else places
                if min(places) > 0:
                    return Value(f"SUBSTRING({self.text(x)}, {str(places)[1:-1]})", "text")
        raise InputError(f"databases do not agree on this use of {name}()")


def feature_values(chain: Chain, inputs: Inputs) -> dict[str, Value]:
    """Return the formula of every column and feature. Macro series are read like columns."""
    types = inputs.joined | inputs.columns
    known = {name: column_value(chain, name, kind, inputs) for name, kind in types.items()}
    for name, feature in inputs.features.items():
        if not isinstance(feature, str):
            raise InputError(
                f"the feature '{name}' is not an expression over one row. Compute it in the "
                "database, and fit the model on that column"
            )
        texts, flags = ([n for n in known if known[n].kind == kind] for kind in ("text", "flag"))
        tree = tolerant(parse(feature, f"features.{name}"), texts, flags)
        try:
            value = as_number(_Translator(chain, known).value(tree))
        except InputError as error:
            raise InputError(f"in the feature '{name}', {error}") from None
        computed = value.kind != "text" and not isinstance(tree, exp.Column)
        sql = chain.name(chain.without_nan(value.sql) if computed else value.sql, name)
        known[name] = Value(sql, "text" if value.kind == "text" else "number", value.unbounded)
    return known
