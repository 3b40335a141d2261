"""Floating-point arithmetic as Python does it, on databases that raise errors or return NULL.

x / 0 is infinite and so falls in an outer bin, while 0 / 0 is missing. Many databases have no
infinity, so 1e300 stands for it, and each operation that may meet it keeps it that way.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .chain import Chain, case, double, number

INFINITY = number(1e300)
LOGARITHMS = {"ln": math.e, "log10": 10, "log2": 2}


@dataclass(frozen=True)
class Value:
    sql: str
    kind: Literal["number", "text", "condition", "flag", "null"] = "number"
    """A flag is a column of 1 and 0; a condition is SQL's own truth value."""
    unbounded: bool = False
    """Whether it may be infinite."""
    constant: float | None = None


def constant(value: float) -> Value:
    return Value(double(number(value)), constant=value)


def _atom(chain: Chain, value: Value) -> str:
    return value.sql if value.constant is not None else chain.name(value.sql)


def _infinite(name: str) -> str:
    return f"ABS({name}) >= {INFINITY}"


def _guarded(branches: list[tuple[str, str]], otherwise: str = "NULL") -> Value:
    return Value(double(case(branches, otherwise)), unbounded=True)


def negative(value: Value) -> Value:
    if value.constant is not None:
        return constant(-value.constant)
    return Value(f"(-{value.sql})", unbounded=value.unbounded)


def add(chain: Chain, left: Value, right: Value, sign: str) -> Value:
    if not (left.unbounded or right.unbounded):
        return Value(f"({left.sql} {sign} {right.sql})")
    a, b = _atom(chain, left), _atom(chain, right)
    either = f"{_infinite(a)} OR {_infinite(b)}"
    return _guarded([(either, f"NULLIF(SIGN({a} {sign} {b}), 0) * {INFINITY}")], f"{a} {sign} {b}")


def multiply(chain: Chain, left: Value, right: Value) -> Value:
    if not (left.unbounded or right.unbounded):
        return Value(f"({left.sql} * {right.sql})")
    a, b = _atom(chain, left), _atom(chain, right)
    either = f"{_infinite(a)} OR {_infinite(b)}"
    return _guarded([(either, f"NULLIF(SIGN({a}) * SIGN({b}), 0) * {INFINITY}")], f"{a} * {b}")


def divide(chain: Chain, left: Value, right: Value) -> Value:
    if right.constant and not left.unbounded:
        return Value(f"({left.sql} / {right.sql})")
    a, b = _atom(chain, left), _atom(chain, right)
    branches = [(f"{b} = 0", f"NULLIF(SIGN({a}), 0) * {INFINITY}")]
    if right.unbounded:
        branches.append((_infinite(b), case([(f"ABS({a}) < {INFINITY}", "0")])))
    if left.unbounded:
        branches.append((_infinite(a), f"SIGN({a}) * SIGN({b}) * {INFINITY}"))
    return _guarded(branches, f"{a} / NULLIF({b}, 0)")


def logarithm(chain: Chain, value: Value, base: float) -> Value:
    a = chain.name(value.sql)
    scaled = "" if base == math.e else f" / {number(math.log(base))}"
    sign = "" if base > 1 else "-"
    top = [(f"{a} >= {INFINITY}", sign + INFINITY)] if value.unbounded else []
    return _guarded([*top, (f"{a} > 0", f"LN({a}){scaled}"), (f"{a} = 0", f"-({sign}{INFINITY})")])


def exponential(chain: Chain, value: Value) -> Value:
    a = chain.name(value.sql)
    return _guarded([(f"{a} > 690", INFINITY), (f"{a} < -700", "0")], f"EXP({a})")


def power(chain: Chain, value: Value, exponent: float) -> Value:
    def at(base: float) -> str:
        with np.errstate(all="ignore"):
            result = np.sqrt(base) if exponent == 0.5 else np.power(base, exponent)
        return "NULL" if np.isnan(result) else number(np.clip(result, -1e300, 1e300))

    a = chain.name(value.sql)
    branches = [(f"{a} = 0", at(0.0))]
    if value.unbounded:
        branches += [(f"{a} >= {INFINITY}", at(np.inf)), (f"{a} <= -{INFINITY}", at(-np.inf))]
    if exponent != round(exponent):
        branches.append((f"{a} < 0", "NULL"))
    raised = f"SQRT({a})" if exponent == 0.5 else f"POWER({a}, {double(number(exponent))})"
    return Value(double(case(branches, raised)), unbounded=value.unbounded or exponent < 0)
