"""One SELECT from a table's raw columns to PD and grade."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import sqlglot
from sqlglot import exp
from sqlglot.errors import SqlglotError

from ....conf.errors import InputError, suggest
from ...data.features.inputs import Inputs
from ...data.outcomes.states import UNRATED
from ...model.calibration import EDGE, Adjustment, Affine
from ...model.model import Model
from ...preparation.encoding import Encoding, Variable, Woe
from ...preparation.raw import Capped
from .chain import Chain, among, case, double, number, source_column, text
from .default_dates import performing_pd
from .dialects import DIALECTS
from .features import feature_values

# A step of a calibration starts at a PD met in training, which a database's EXP may miss by a bit.
_ROUNDING = 1 - 1e-12


def _missing(x: str, special: Sequence[float]) -> str:
    return " OR ".join([f"{x} IS NULL", *(f"{x} = {number(code)}" for code in special)])


def _weight_of_evidence(bins: Woe, x: str) -> str:
    """Missing first, then special, then interval or group. `unseen: error` gives NULL."""
    refused = bins.unseen == "error"
    woe = [
        "NULL" if refused and not n else number(w) for n, w in zip(bins.seen, bins.woe, strict=True)
    ]
    first_special = len(woe) - 1 - len(bins.special)
    branches = [(f"{x} IS NULL", woe[-1])]
    for position, code in enumerate(bins.special, start=first_special):
        value = text(str(code)) if bins.cuts is None else _code(code)
        branches.append((f"{x} = {value}", woe[position]))
    if bins.cuts is not None:
        branches += [(f"{x} < {number(cut)}", woe[i]) for i, cut in enumerate(bins.cuts)]
        return case(branches, woe[len(bins.cuts)])
    branches += [
        (among(x, [*map(text, names)]), woe[i]) for i, names in enumerate(bins.groups or ())
    ]
    return case(branches, "NULL" if refused else number(bins.unseen_woe))


def _terms(variable: Variable, x: str) -> list[str]:
    if isinstance(variable, Woe):
        return [_weight_of_evidence(variable, x)]
    if isinstance(variable, Capped):
        missing = _missing(x, variable.special)
        low, fill, high = map(number, (variable.low, variable.fill, variable.high))
        capped = case([(missing, fill), (f"{x} < {low}", low), (f"{x} > {high}", high)], x)
        return [capped, case([(missing, "1")], "0")] if variable.flag_missing else [capped]
    tests = (f"{x} IS NULL" if v is None else f"{x} = {text(v)}" for v in variable.levels)
    return [case([(test, "1")], "0") for test in tests]


def _code(written: float | str) -> str:
    return number(max(-1e300, min(float(written), 1e300)))


class _QueryWriter(Chain):
    """The `SqlWriter` of one query."""

    number = staticmethod(number)

    def __init__(self, dialect: str, inputs: Inputs) -> None:
        super().__init__(dialect)
        features = inputs.features | inputs.states.as_feature(inputs.columns)
        self.values = feature_values(self, inputs.model_copy(update={"features": features}))

    def value(self, feature: str) -> str:
        return self.values[feature].sql

    def terms(self, encoding: Encoding) -> list[str]:
        terms = (term for v in encoding.variables for term in _terms(v, self.value(v.name)))
        return [self.name(double(t), hint) for t, hint in zip(terms, encoding.terms, strict=True)]

    def index(self, intercept: float, slopes: Sequence[float], terms: Sequence[str]) -> str:
        products = (f"{number(slope)} * {term}" for slope, term in zip(slopes, terms, strict=True))
        return " + ".join([double(number(intercept)), *products])

    def filled(self, sql: str, special: Sequence[float], fill: float) -> str:
        return case([(_missing(sql, special), number(fill))], sql)

    def logistic(self, log_odds: str) -> str:
        # PostgreSQL raises an error where EXP overflows or underflows.
        return f"1e0 / (1e0 + EXP(-({self.clamped(log_odds, -200, 200, 'log odds')})))"

    def by_value(self, feature: str, branches: Mapping[str, str], otherwise: str) -> str:
        by = self.values[feature]
        written = text if by.kind == "text" else _code
        return case([(f"{by.sql} = {written(v)}", then) for v, then in branches.items()], otherwise)

    def calibrated(self, p: str, steps: Sequence[Adjustment], floor: float) -> str:
        for step in steps:
            if isinstance(step, Affine):
                p = self.name(self.clamped(p, EDGE, 1 - EDGE, "probability"), "probability")
                odds = f"{number(step.intercept)} + {number(step.slope)} * LN({p} / (1e0 - {p}))"
                p = self.logistic(odds)
            else:
                p = self.name(p, "probability")
                tests = [*(f"{p} < {number(c * _ROUNDING)}" for c in step.cuts), f"{p} IS NOT NULL"]
                p = double(case(list(zip(tests, map(number, step.rates), strict=True))))
        return self.name(self.clamped(p, max(floor, EDGE), 1 - EDGE, "unfloored"), "pd")


def _check(model: Model) -> None:
    predictor, inputs = model.predictor, model.inputs
    if predictor.looks_back or inputs.days_past_due or inputs.annual or inputs.series:
        raise InputError("a row's PD depends on other rows")


def _table(name: str, dialect: str) -> exp.Table:
    """Whatever is more than catalog.schema.table is taken as one name."""
    with suppress(SqlglotError):
        table = sqlglot.parse_one(name, DIALECTS[dialect].written_as or dialect, into=exp.Table)
        plain = all(isinstance(node, exp.Table | exp.Identifier) for node in table.walk())
        if plain and isinstance(table, exp.Table):
            return table
    return exp.table_(name, quoted=True)


def model_sql(model: Model, dialect: str, table: str, keep: Sequence[str] = ()) -> str:
    """Selects the id, the time, the columns in `keep`, `pd`, `grade` and any capital PDs."""
    if dialect not in DIALECTS:
        raise InputError(f"--dialect: unknown dialect '{dialect}'. {suggest(dialect, DIALECTS)}")
    scale = model.scale
    try:
        _check(model)
        writer = _QueryWriter(dialect, model.inputs)
        pd = writer.calibrated(model.predictor.sql(writer), model.calibration, scale.floor)
        if UNRATED in writer.values:
            pd = writer.name(case([(f"{writer.value(UNRATED)} = 0", pd)]), "rated pd")
        pd, in_default = performing_pd(writer, pd, model.inputs, keep)
        grades = zip(scale.upper, scale.grades, strict=True)
        grade = case([(f"{pd} <= {number(upper)}", text(name)) for upper, name in grades])
        keys = filter(None, [model.inputs.id, model.inputs.time, *keep])
        outputs = {name: writer.name(source_column(name), name) for name in keys}
        outputs |= {"pd": pd, "grade": grade}
        for column in model.capital_columns:
            steps = zip(scale.upper, getattr(model.capital, column), strict=True)
            outputs[column] = double(case([(f"{pd} <= {number(u)}", number(p)) for u, p in steps]))
        query = writer.query(_table(table, dialect), outputs)
    except (InputError, SqlglotError) as error:
        raise InputError(
            f"This model cannot be written as SQL: {error}. `obligor score` and MLflow can still "
            "score with it."
        ) from None
    about = f"PD within {model.horizon_months} months. 1e300 stands for infinity."
    simulated = " Fitted to simulated data." if model.simulated else ""
    failed = "" if model.converged else " The fit did not converge."
    database, untried = DIALECTS[dialect], ""
    if not database.was_run:
        untried = (
            f"/* This SQL was never run on {database.title}. Compare its PDs with those of "
            "`obligor score` before use. */\n"
        )
    return f"{untried}/* {about}{simulated}{failed}{in_default} */\n{query}\n"
