"""A formula's steps as PMML's derived fields.

Engines disagree on what a comparison with a missing value gives. So every condition is printed as
whether it is true, or whether it is false, and neither of those is ever missing.
"""

from itertools import groupby
from xml.etree.ElementTree import Element

from sqlglot import exp

from ....conf.errors import InputError
from ..formula.chain import fixed
from .elements import apply, constant, element, intervals, literally, reference, replaced, types

STEP = "pd_step_"
"""The start of each derived field's name, which keeps it apart from the columns'."""
_NESTED_CHOICES = 30
"""Longer choices go on in another field, since readers of XML limit its depth."""
_OPERATORS = {exp.Add: "+", exp.Sub: "-", exp.Mul: "*", exp.Div: "/"}
_FUNCTIONS = {
    **{function: function.key for function in (exp.Pow, exp.Abs, exp.Ln, exp.Exp, exp.Sqrt)},
    **{exp.Lower: "lowercase", exp.Upper: "uppercase", exp.Trim: "trimBlanks"},
    **{exp.Add: "sum", exp.DPipe: "concat"},
}
_ORDERINGS = {exp.LT: "lessThan", exp.LTE: "lessOrEqual"}
_ORDERINGS |= {exp.GT: "greaterThan", exp.GTE: "greaterOrEqual"}
_TEXTS = (exp.Lower, exp.Upper, exp.Trim, exp.Replace, exp.RegexpReplace, exp.Substring, exp.DPipe)


def _pattern(node: exp.Expr) -> str:
    if not isinstance(value := fixed(node), str):
        raise InputError("text to look for, or to put in its place, must be a constant")
    return value


def _binned(branch: exp.If) -> exp.Expr | None:
    """Return the column of a branch that gives one number to all its values below another."""
    test, then = branch.this.unnest(), branch.args["true"]
    is_bin = isinstance(test, exp.LT) and isinstance(test.this, exp.Column)
    numbers = is_bin and all(isinstance(fixed(each), float) for each in (test.expression, then))
    return test.this if numbers else None


def _called(node: exp.Expr, x: Element, *others: Element) -> Element:
    """Return a function's value on arguments that are not missing."""
    match node:
        case exp.Floor() | exp.Ceil():
            # PMML's own two return an integer, which overflows at 2^31.
            near = apply("rint", x)
            sign, *beyond = ("-", near, x) if isinstance(node, exp.Floor) else ("+", x, near)
            return apply(sign, near, apply("threshold", *beyond))
        case exp.Anonymous():
            return apply(node.name, x)
        case exp.Sign():
            zero = constant(0.0)
            return apply("-", apply("threshold", x, zero), apply("threshold", zero, x))
        case exp.Trim() if node.expression:
            signs = f"[{literally(_pattern(node.expression))}]+"
            leading = node.args["position"] == "LEADING"
            return replaced(x, f"^{signs}" if leading else f"{signs}$", "")
        case exp.Replace() if not set(new := _pattern(node.args["replacement"])) & set("$\\"):
            return replaced(x, literally(_pattern(node.expression)), new)
        case exp.RegexpReplace():
            return replaced(x, _pattern(node.expression), _pattern(node.args["replacement"]))
        case exp.Substring():
            # PMML's own function fails on a text that ends before the start.
            start, length = int(node.text("start")), node.text("length")
            return replaced(x, f"(?s)^.{{0,{start - 1}}}(.{{0,{length}}}).*", "$1")
        case exp.Length():
            return apply("*", constant(1.0), apply("stringLength", x))
    if type(node) in _FUNCTIONS:
        return apply(_FUNCTIONS[type(node)], x, *others)
    raise InputError(f"engines do not agree on this use of {node.key}()")


class Printer:
    def __init__(self, columns: dict[str, bool]) -> None:
        self.holds_text = dict(columns)
        """Whether each column and derived field holds text."""
        self.fields: list[Element] = []
        """The derived fields so far, each after those that it reads."""

    def define(self, value: Element, is_text: bool, name: str = "") -> Element:
        """Add a derived field, and return a reference to it."""
        name = name or f"{STEP}part_{len(self.holds_text)}"
        self.fields.append(element("DerivedField", value, name=name, **types(is_text)))
        self.holds_text[name] = is_text
        return reference(name)

    def is_text(self, node: exp.Expr | None) -> bool:
        match node:
            case exp.Column():
                return self.holds_text.get(_field(node), False)
            case exp.Case():
                results = [branch.args["true"] for branch in node.args["ifs"]]
                return any(map(self.is_text, [*results, node.args.get("default")]))
            case exp.Paren() | exp.Coalesce() | exp.Nullif():
                return any(map(self.is_text, node.iter_expressions()))
        return node is not None and (node.is_string or isinstance(node, _TEXTS))

    def atom(self, node: exp.Expr) -> Element:
        """Return a constant or a reference, which costs little to repeat."""
        value = self.value(node)
        return value if len(value) == 0 else self.define(value, self.is_text(node))

    def value(self, node: exp.Expr) -> Element:
        if (known := fixed(node)) is not None or isinstance(node, exp.Null):
            return constant(known)
        match node:
            case exp.Column():
                return reference(_field(node))
            case exp.Paren() | exp.Cast():
                return self.value(node.this)
            case exp.Neg():
                return apply("-", constant(0.0), self.value(node.this))
            case exp.Case():
                return self.choice(node)
            case exp.Coalesce():
                *options, result = map(self.atom, node.iter_expressions())
                for option in reversed(options):
                    result = apply("if", apply("isMissing", option), result, option)
                return result
            case exp.Nullif():
                same = self.holds(exp.EQ(this=node.this.copy(), expression=node.expression.copy()))
                return apply("if", apply("not", same), self.value(node.this))
        # A long sum is one call, since it would nest deeply.
        is_sum = isinstance(node, exp.Add) and isinstance(node.this, exp.Add)
        if type(node) in _OPERATORS and not is_sum:
            return apply(_OPERATORS[type(node)], *map(self.value, node.iter_expressions()))
        parts = node.flatten(unnest=False) if isinstance(node, exp.Add) else node.iter_expressions()
        # Given a missing argument, one engine raises an error and another reads the word "null".
        arguments = [self.atom(part) for part in parts]
        return apply("if", _all_known(arguments), _called(node, *arguments))

    def choice(self, node: exp.Case) -> Element:
        is_text, choices = self.is_text(node), []
        for column, run in groupby(node.args["ifs"], _binned):
            branches = [(branch.this.unnest(), branch.args["true"]) for branch in run]
            if column is None or len(branches) == 1:
                choices += [(self.holds(test), self.value(then)) for test, then in branches]
            else:
                steps: list = [(fixed(test.expression), fixed(then)) for test, then in branches]
                found = self.define(intervals(_field(column), steps), False)
                choices.append((apply("isNotMissing", found), found))
        rest = [self.value(node.args["default"])] if node.args.get("default") else []
        for depth, (test, then) in enumerate(reversed(choices), start=1):
            chosen = apply("if", test, then, *rest)
            rest = [chosen if depth % _NESTED_CHOICES else self.define(chosen, is_text)]
        return rest[0]

    def holds(self, node: exp.Expr, truth: bool = True) -> Element:
        """Return whether a condition has this truth value. One that is NULL has neither."""
        node, truth = node.unnest(), truth != bool(node.unnest().args.get("negate"))
        match node:
            case exp.Null():
                return constant(False)
            case exp.Not():
                return self.holds(node.this, not truth)
            case exp.And() | exp.Or():
                needs_all = isinstance(node, exp.And) == truth
                parts = (self.holds(part, truth) for part in node.flatten())
                return apply("and" if needs_all else "or", *parts)
            case exp.Is():
                return apply("isMissing" if truth else "isNotMissing", self.value(node.this))
            case exp.In() if None in map(fixed, node.expressions):
                return self.holds(exp.or_(*map(node.this.eq, node.expressions)), truth)
            case exp.In():
                operands = [self.atom(node.this)]
                test = apply("isIn", *operands, *map(self.value, node.expressions))
            case exp.Like():
                operands, wild = [self.atom(node.this)], {"%": ".*", "_": "."}
                pattern = "".join(wild.get(c) or literally(c) for c in _pattern(node.expression))
                test = apply("matches", *operands, constant(f"(?s)^{pattern}$"))
            case _:
                if type(node) in _ORDERINGS and self.is_text(node.this):
                    raise InputError("engines order text in different ways")
                operands = [self.atom(node.this), self.atom(node.expression)]
                test = apply(_ORDERINGS.get(type(node), "equal"), *operands)
                truth = truth != isinstance(node, exp.NEQ)
        wanted = test if truth else apply("not", test)
        return apply("if", _all_known(operands), wanted, constant(False))


def _all_known(atoms: list[Element]) -> Element:
    tests = [apply("isNotMissing", atom) for atom in atoms if atom.text is None]
    return apply("and", *tests) if tests else constant(True)


def _field(column: exp.Expr) -> str:
    return column.name if column.text("table") else STEP + column.name
