"""The smooth transition logit as a model family."""

import numpy as np
import polars as pl
from scipy import special

from ....conf.errors import InputError, RunError
from ....conf.families.smooth_transition import SmoothTransition
from ...data.features.computing import Counts
from ...data.sample import Sample
from ...estimators.regimes.transition import Transition, transition_values
from ...exhibits import Exhibit, Notice, Table, table_of
from ...model.family import Choice, Estimate, Scored
from ...model.model import Model
from ...model.predictor import Formula, Sheet
from ...model.training import Training
from ...pipeline.crossvalidation import cross_validate
from ...preparation.design import Design
from ...preparation.encoding import EncodedPredictor
from ...preparation.reasons import linear_contributions, typical_terms
from ...stored import Floats, Stored
from .flag_family import FlagFamily


class Regime(Stored):
    intercept: float
    coefficients: list[float]
    """One for each of the encoding's terms."""


class SmoothTransitionPredictor(EncodedPredictor):
    """A model whose log-odds are (1 - g) * the low regime's index + g * the high regime's."""

    kind: str = "smooth_transition"
    transition: Transition
    low: Regime
    high: Regime

    def check(self) -> None:
        if {len(self.low.coefficients), len(self.high.coefficients)} != {len(self.encoding.terms)}:
            raise ValueError("each regime must have one coefficient for each term")

    @property
    def features(self) -> list[str]:
        return list(dict.fromkeys([*self.encoding.features, self.transition.name]))

    def index(self, rows: pl.DataFrame) -> Floats:
        low, high = (np.full(rows.height, regime.intercept) for regime in (self.low, self.high))
        for term, column in enumerate(self.encoding.columns(rows)):
            low += self.low.coefficients[term] * column
            high += self.high.coefficients[term] * column
        g = self.transition.mix(self.transition.values(rows))
        return (1 - g) * low + g * high

    def contributions(self, rows: pl.DataFrame) -> dict[str, Floats]:
        """Return each feature's log-odds at the row's own slopes. The transition variable also gets
        the change of regime, so that they add up to `index` less that of a typical obligor."""
        transition, low, high = self.transition, self.low, self.high
        g = transition.mix(transition.values(rows))
        pairs = zip(low.coefficients, high.coefficients, strict=True)
        parts = linear_contributions(self.encoding, rows, [(1 - g) * a + g * b for a, b in pairs])
        gap = np.subtract(high.coefficients, low.coefficients) @ typical_terms(self.encoding)
        typical = transition.mix(np.array([transition.fill]))
        shift = (g - typical) * (high.intercept - low.intercept + gap)
        return parts | {transition.name: parts.get(transition.name, 0) + shift}

    def predict(self, rows: pl.DataFrame, sample: Sample) -> Floats:
        return special.expit(self.index(rows))

    def formula(self, writer: Formula) -> str:
        terms, transition = writer.terms(self.encoding), self.transition
        gamma, c = transition.gamma, transition.threshold
        q = writer.filled(writer.value(transition.name), transition.special, transition.fill)
        near = writer.clamped(q, c - 200 / gamma, c + 200 / gamma, "transition")
        distance = f"{writer.number(gamma)} * ({near} - {writer.number(c)})"
        g = writer.name(writer.logistic(distance), "weight of high regime")
        low, high = (
            writer.index(r.intercept, r.coefficients, terms) for r in (self.low, self.high)
        )
        return writer.logistic(f"(1e0 - {g}) * ({low}) + {g} * ({high})")

    def equation(self) -> Sheet:
        terms, transition = ["intercept", *self.encoding.terms], self.transition
        regimes = {"Low regime": self.low, "High regime": self.high}
        values = {name: [r.intercept, *r.coefficients] for name, r in regimes.items()}
        note = (
            "log-odds = (1 - g) * low + g * high, with g = 1 / (1 + exp(-gamma (q - threshold)))."
        )
        row = (transition.name, transition.gamma, transition.threshold, transition.fill)
        return [
            Table("Coefficients", pl.DataFrame({"Term": terms} | values), note),
            *table_of("Transition", ["q", "Gamma", "Threshold", "q if missing"], [row]),
        ]

    def replaced_in(self, sample: Sample) -> Counts:
        counts = super().replaced_in(sample)
        if missing := int(np.isnan(self.transition.values(sample.rows)).sum()):
            rule = "missing as transition variable: replaced by the training median"
            counts[self.transition.name, rule] = missing
        return counts


def _compare_transitions(spec: SmoothTransition, training: Training) -> tuple[str, Table]:
    rows = []
    for name in spec.transitions:
        transition_values(training.rows[name], [])
        training.runner.say(f"validating the transition variable {name}")
        try:
            folds = cross_validate(spec.replace(transition=name), training.quietly())
            metrics, note = (folds.metrics, "") if folds else ({}, "too few rows for a fold")
        except (InputError, RunError) as error:
            metrics, note = {}, str(error)
        rows.append((name, metrics.get("auc"), metrics.get("log_loss"), note))
    if all(auc is None for _, auc, _, _ in rows):
        raise InputError(
            f"transition: no candidate can be validated ({rows[0][0]}: {rows[0][3]}). Name a "
            "single variable, or loosen the validation."
        )
    rows.sort(key=lambda row: -(row[1] or -1))
    note = "Measured on the validation folds, before any selection or tuning. The first is kept."
    columns = {"Variable": "", "AUC": ".4f", "Log loss": ".5f", "Note": ""}
    return rows[0][0], Table.of("Candidate transition variables", columns, rows, note)


class SmoothTransitionFamily(FlagFamily[SmoothTransition]):
    def choose(self, spec: SmoothTransition, training: Training) -> Choice:
        if len(spec.transitions) == 1:
            return super().choose(spec, training)
        best, table = _compare_transitions(spec, training)
        first = Choice(spec.replace(transition=best), [table], searched=True)
        return first.then(super().choose(first.spec, training))

    def solve(self, spec: SmoothTransition, design: Design, training: Training) -> Estimate:
        # Scoring need not import scikit-learn.
        from ...estimators.regimes.solution import RegimeSolution
        from .regime_exhibits import describe_regimes

        if len(spec.transitions) > 1:
            raise RunError("The transition variable must be chosen before the model is fitted.")
        name = spec.transitions[0]
        codes = spec.binning.rules(name).numeric_codes
        q = transition_values(design.rows[name], codes)
        data = (design.x, q, design.y, design.weight)
        solution = RegimeSolution.of(
            data, design.encoding.terms, name, spec.shrinkage, design.obligors
        )
        gamma, threshold = solution.estimate[-2:].tolist()
        low, high = (Regime(intercept=r[0], coefficients=r[1:]) for r in solution.regimes.tolist())
        transition = Transition(
            name=name, gamma=gamma, threshold=threshold, fill=solution.scaling.median, special=codes
        )
        level = "amber" if solution.maximum.converged else "red"
        return Estimate(
            SmoothTransitionPredictor(
                encoding=design.encoding, transition=transition, low=low, high=high
            ),
            converged=solution.maximum.converged,
            binomial=True,
            coefficients=pl.from_pandas(solution.summary().reset_index()),
            metrics={
                "loglik": solution.loglik,
                "aic": 2 * solution.degrees_of_freedom - 2 * solution.loglik,
                "gamma": gamma,
                "threshold": threshold,
            },
            notices=[Notice(text, level) for _, text in solution.problems()],
            describe=lambda _: describe_regimes(solution, transition, spec.bootstrap, training),
        )

    def assess(self, model: Model, parts: dict[str, Scored], sample: Sample) -> list[Exhibit]:
        from .regime_exhibits import regime_rates, regimes_over_time

        if not isinstance(model.predictor, SmoothTransitionPredictor):
            return []
        transition = model.predictor.transition
        exhibits: list[Exhibit] = [regime_rates(transition, parts)]
        if sample.has_time:
            rows = pl.concat([parts["train"].rows, parts["test"].rows])
            exhibits.append(regimes_over_time(transition, rows, sample.inputs.frequency))
        return exhibits
