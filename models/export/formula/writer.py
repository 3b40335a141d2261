"""A model's outputs, as formulas over a table's raw columns."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from sqlglot.errors import SqlglotError

from ....conf.errors import InputError
from ...data.features.inputs import Inputs
from ...data.outcomes.states import UNRATED
from ...estimators.splines import Spline
from ...estimators.trees import Forest
from ...model.calibration import EDGE, Adjustment, Affine
from ...model.model import Model
from ...preparation.encoding import Encoding, Variable, Woe
from ...preparation.raw import Capped
from .chain import Chain, among, case, double, number, text
from .default_dates import performing_pd
from .features import feature_values

# A step of a calibration starts at a PD met in training, which a database's EXP may miss by a bit.
_ROUNDING = 1 - 1e-12


def _missing(x: str, special: Sequence[float]) -> str:
    return " OR ".join([f"{x} IS NULL", *(f"{x} = {number(code)}" for code in special)])


def _weight_of_evidence(bins: Woe, x: str) -> str:
    """Return the formula of a variable's weight of evidence. It tests for a missing value, then a
    special one, then the interval or group. `unseen: error` gives NULL."""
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


class Writer:
    """The `Formula` to which a predictor describes itself. It adds steps to a format's chain."""

    number = staticmethod(number)

    def __init__(self, chain: Chain, inputs: Inputs) -> None:
        self.chain = chain
        self.name, self.clamped, self.normal = chain.name, chain.clamped, chain.normal
        features = inputs.features | inputs.states.as_feature(inputs.columns)
        self.values = feature_values(chain, inputs.model_copy(update={"features": features}))
        self.features = {self.value(name): name for name in features}
        """The feature behind each step that holds its value, capped or not."""
        self._shadow_grade = "NULL"

    def value(self, feature: str) -> str:
        return self.values[feature].sql

    def terms(self, encoding: Encoding) -> list[str]:
        steps = []
        for variable in encoding.variables:
            own = zip(_terms(variable, self.value(variable.name)), variable.terms(), strict=True)
            names = [self.name(double(term), hint) for term, hint in own]
            if isinstance(variable, Capped):
                self.features[names[0]] = variable.name
            steps += names
        return steps

    def index(self, intercept: float, slopes: Sequence[float], terms: Sequence[str]) -> str:
        products = (f"{number(slope)} * {term}" for slope, term in zip(slopes, terms, strict=True))
        return " + ".join([double(number(intercept)), *products])

    def filled(self, sql: str, special: Sequence[float], fill: float) -> str:
        return case([(_missing(sql, special), number(fill))], sql)

    def logistic(self, log_odds: str) -> str:
        # PostgreSQL raises an error where EXP overflows or underflows.
        return f"1e0 / (1e0 + EXP(-({self.clamped(log_odds, -200, 200, 'log odds')})))"

    def spline(self, spline: Spline, term: str) -> str:
        pieces = []
        for origin, coefficients in zip(spline.origins, spline.pieces, strict=True):
            (a, b, c, e), d = map(number, coefficients), f"({term} - {number(origin)})"
            pieces.append(f"{a} + {d} * ({b} + {d} * ({c} + {d} * {e}))")
        below = (f"{term} < {number(end)}" for end in spline.breaks)
        return self.name(case(list(zip(below, pieces, strict=False)), pieces[-1]), "effect")

    def forest(self, forest: Forest, terms: Sequence[str]) -> str:
        # `unseen: error` leaves a term missing, and a split would send that to one side.
        refused = [(f"{term} IS NULL", "NULL") for term in terms]
        return case(refused, self.chain.forest(forest, terms))

    def shadow(self, index: str, cuts: Sequence[float], grades: Sequence[str]) -> None:
        """Give the output `shadow_grade` the first grade whose cut the index does not exceed."""
        within = (f"{index} <= {number(cut)}" for cut in cuts)
        *better, worst = map(text, grades)
        self._shadow_grade = case(list(zip(within, better, strict=True)), worst)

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

    def outputs(self, model: Model, keep: Collection[str]) -> tuple[dict[str, str], str]:
        """Return `pd`, `grade` and any capital PDs, and the sentences to print above them."""
        scale = model.scale
        pd = self.calibrated(model.predictor.formula(self), model.calibration, scale.floor)
        if UNRATED in self.values:
            pd = self.name(case([(f"{self.value(UNRATED)} = 0", pd)]), "rated pd")
        pd, in_default = performing_pd(self.chain, pd, model.inputs, keep)

        def by_grade(results: Iterable[str]) -> str:
            within = (f"{pd} <= {number(upper)}" for upper in scale.upper)
            return case(list(zip(within, results, strict=True)))

        outputs = {"pd": pd, "grade": by_grade(map(text, scale.grades))}
        for column in model.shadow_columns:
            outputs[column] = case([(f"{pd} IS NOT NULL", self._shadow_grade)])
        for column in model.capital_columns:
            outputs[column] = double(by_grade(map(number, getattr(model.capital, column))))
        about = f"PD within {model.horizon_months} months. 1e300 stands for infinity."
        simulated = " Fitted to simulated data." if model.simulated else ""
        failed = "" if model.converged else " The fit did not converge."
        return outputs, about + simulated + failed + in_default


@contextmanager
def writing(model: Model, chain: Chain, form: str) -> Iterator[Writer]:
    """Yield the model's writer, and give any refusal the name of the format."""
    inputs = model.inputs
    try:
        if model.predictor.looks_back or inputs.days_past_due or inputs.annual or inputs.series:
            raise InputError("a row's PD depends on other rows")
        yield Writer(chain, inputs)
    except (InputError, SqlglotError) as error:
        raise InputError(
            f"This model cannot be written as {form}: {error}. `obligor score` and MLflow can "
            "still score with it."
        ) from None
