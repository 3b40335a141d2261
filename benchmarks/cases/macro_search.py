"""The linear macro search against a plain statsmodels loop, on a simulated monthly series."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import signal, special
from statsmodels.regression.linear_model import OLS
from threadpoolctl import threadpool_limits

from obligor.models.estimators.series.factor_search import Combination, Rules, search_combinations
from obligor.models.estimators.series.regression import Fold
from obligor.models.stored import Floats

from ..measuring import Finding, measure, measure_peer, speedup

RULES = Rules(max_variables=3, significance=0.05, max_vif=5, hac_lags=12)


def simulated(variables: int) -> tuple[Floats, Floats, list[Fold]]:
    """Ten years of three lags of each of several persistent series, and five folds with a gap."""
    random, count = np.random.default_rng(0), 120
    shocks = random.normal(size=(count + 2, variables)) + random.normal(size=(count + 2, 1))
    series = np.asarray(signal.lfilter([0.3], [1, -0.9], shocks, axis=0))
    x = np.column_stack([series[j % 3 : j % 3 + count, j // 3] for j in range(variables)])
    noise = signal.lfilter([0.1], [1, -0.7], random.normal(size=count))
    y = -4 + 0.3 * x[:, 0] + 0.2 * x[:, 4] + 0.1 * x[:, 8] + noise
    folds = [
        Fold(x[: start - 11], y[: start - 11], x[held], special.expit(y[held]))
        for start in range(60, count, 12)
        for held in [slice(start, start + 12)]
    ]
    return x, y, folds


def statsmodels_loop(
    x: Floats, y: Floats, folds: Sequence[Fold], signs: Floats, rules: Rules
) -> tuple[list[tuple[float, Combination]], list[int]]:
    """The survivors by RMSE, and how many each rule removed. It stops at the first broken rule."""

    def design(values: Floats) -> Floats:
        return np.column_stack([np.ones(len(values)), values])

    survivors, removed = [], [0, 0, 0]
    correlation = np.corrcoef(x.T)
    for size in range(1, rules.max_variables + 1):
        for combination in itertools.combinations(range(x.shape[1]), size):
            columns = list(combination)
            if np.diag(np.linalg.inv(correlation[np.ix_(columns, columns)])).max() > rules.max_vif:
                removed[0] += 1
                continue
            model = OLS(y, design(x[:, columns]))
            fit = model.fit(cov_type="HAC", cov_kwds={"maxlags": rules.hac_lags})
            if (fit.params[1:] * signs[columns] < 0).any():
                removed[1] += 1
            elif fit.pvalues[1:].max() >= rules.significance:
                removed[2] += 1
            else:
                errors = [
                    special.expit(OLS(f.y, design(f.x)).fit().predict(design(f.x_held)))
                    - f.rate_held
                    for f in (fold.of(columns) for fold in folds)
                ]
                survivors.append((float(np.sqrt(np.mean(np.hstack(errors) ** 2))), combination))
    return sorted(survivors), removed


def run(scale: float) -> list[Finding]:
    variables = max(round(42 * scale ** (1 / 3)), 9)
    x, y, folds = simulated(variables)
    signs = np.ones(variables)
    with threadpool_limits(1):
        ours = measure(lambda: search_combinations(x, y, folds, range(variables), signs, RULES), 3)
    peer = measure_peer(lambda: statsmodels_loop(x, y, folds, signs, RULES))
    if ours.result.ranked != [combination for _, combination in peer.result[0]]:
        raise AssertionError("The search and the statsmodels loop rank the survivors differently.")
    what = f"Macro search over {ours.result.tried:,} combinations, against a statsmodels loop"
    return [speedup(what, ours, peer, at_least=20)]
