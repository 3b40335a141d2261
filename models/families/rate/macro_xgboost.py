"""The log-odds of a default rate from small boosted trees on macro variables."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from ....conf.boosting import Boosting
from ....conf.families.macro_xgboost import MacroXGBoost
from ....conf.macro_models import Term
from ...estimators.trees import Forest
from ...exhibits import Axis, Chart, Exhibit, Panel, Series, Table
from ...model.family import Choice, Estimate
from ...model.training import Training
from ...stored import Floats
from .candidate_terms import expected_signs
from .linear_search import linear_search, net_candidates
from .rate_family import RateFamily, net_of_own_past, own_lags_for
from .rate_predictor import RatePredictor

_GRID = 101


class TreeRate(RatePredictor):
    beyond_range: ClassVar[str] = "flat, as trees cannot extrapolate"

    kind: str = "macro_xgboost"
    forest: Forest

    def check(self) -> None:
        if self.forest.width > len(self.variables):
            raise ValueError("a tree splits on a variable that is not listed")

    @property
    def treatment(self) -> str:
        return self.beyond_range

    def log_odds(self, x: Floats) -> Floats:
        return self.forest.margin(x)


def _boost(spec: MacroXGBoost, terms: Sequence[Term], x: Floats, y: Floats) -> Forest:
    from ...estimators.boosting import boost  # Scoring need not import XGBoost.

    # A series is too short to draw rows or columns from.
    settings = Boosting(
        **spec.model_dump(include=set(Boosting.model_fields)), row_share=1, column_share=1
    )
    signs = expected_signs(terms, spec).astype(int).tolist()
    return boost(x, y, np.ones(len(y)), settings, "reg:squarederror", float(y.mean()), signs, 0)


def _eliminate(spec: MacroXGBoost, training: Training) -> Choice:
    """Refit and drop the variable with the fewest splits; of equals, that of the least effect."""
    offered = net_candidates(spec, training)
    left, dropped = np.arange(len(offered.terms)), []
    while len(left) > spec.keep:
        forest = _boost(spec, [offered.terms[c] for c in left], offered.x[:, left], offered.y)
        used = np.array([tree.column[node] for tree in forest.trees for node in tree.splits], int)
        splits = np.bincount(used, minlength=len(left))
        effect = forest.contributions(offered.x[:, left]).std(axis=0)
        # Removing a variable that no tree uses changes no tree, so all of those go at once.
        count = min(max(int((splits == 0).sum()), 1), len(left) - spec.keep)
        weakest = np.lexsort((-left, effect, splits))[:count]
        dropped += [(offered.terms[left[place]].label, int(splits[place])) for place in weakest]
        left = np.delete(left, weakest)
    note = "The last to be dropped comes first, with the number of splits that it then had."
    table = Table.of(
        "Backward elimination", ["Variable", "Splits"], dropped[::-1], note, folded=True
    )
    kept = spec.replace(terms=[offered.terms[c] for c in left], own_lags=offered.own_lags)
    return Choice(kept, [table, *offered.exhibits], searched=True)


def _dependence(predictor: TreeRate, x: Floats) -> list[Exhibit]:
    panels, level = [], predictor.log_odds(x).mean()
    for column, variable in enumerate(predictor.variables):
        at = np.linspace(variable.low, variable.high, _GRID)
        varied = np.tile(x, (_GRID, 1))
        varied[:, column] = np.repeat(at, len(x))
        effect = predictor.log_odds(varied).reshape(_GRID, -1).mean(axis=1) - level
        panels.append(Panel([Series("step", at, effect)], Axis(variable.label), Axis("Log-odds")))
    note = "Averaged over the training periods. Trees keep the expected signs."
    return [Chart("Partial dependence", panels, note)]


class MacroXGBoostFamily(RateFamily[MacroXGBoost]):
    def select(self, spec: MacroXGBoost, training: Training) -> Choice:
        if spec.terms:
            return Choice(spec.replace(own_lags=own_lags_for(spec, training)))
        if spec.variables == "backward":
            return _eliminate(spec, training)
        search = linear_search(spec, training)
        return Choice(search.applied(spec), search.exhibits, searched=True)

    def solve(self, spec: MacroXGBoost, x: Floats, training: Training) -> Estimate:
        y, dynamics = net_of_own_past(spec, x, training)
        terms = spec.terms or ()
        forest = _boost(spec, terms, x, y)
        predictor = TreeRate(**TreeRate.shared(spec, terms, x, dynamics), forest=forest)
        return Estimate(predictor, describe=lambda _: _dependence(predictor, x))
