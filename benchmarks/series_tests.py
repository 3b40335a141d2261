"""How often the tests of a default-rate model reject a true null on short simulated series, and
how often a path's band covers the outcome.

Run `python -m benchmarks.series_tests`.
"""

import numpy as np
from scipy import signal, special
from threadpoolctl import threadpool_limits

from obligor.models.estimators.series.autoregression import path_deviations, run_forward
from obligor.models.estimators.series.equation_search import (
    Controls,
    EquationForm,
    LeastSquares,
    seasonal_p_value,
)
from obligor.models.estimators.series.regression import (
    default_hac_lags,
    reset_p_value,
    term_p_values,
    variances,
)
from obligor.models.families.rate.own_past import Recursion
from obligor.models.stored import Floats

LEVEL = 0.05
_BURN_IN = 200
_ROOT_OF_X = 0.9
_STEPS = (1, 4, 8, 12)
# Periods, the autoregression of the errors, the periods in an outcome window, and own lags.
CASES = {
    "99 quarters, independent errors": (99, [0.0], 1, 0),
    "99 quarters, AR(1) of 0.9": (99, [0.9], 1, 0),
    "99 quarters, AR(1) of 0.96": (99, [0.96], 1, 0),
    "99 quarters, AR(2) of 1.45 and -0.5": (99, [1.45, -0.5], 1, 0),
    "40 quarters, AR(1) of 0.85": (40, [0.85], 1, 0),
    "120 months, 12-month sums of an AR(1) of 0.6": (120, [0.6], 12, 0),
    "99 quarters, AR(1) of 0.96, fitted with an own lag": (99, [0.96], 1, 1),
}


def _series(random: np.random.Generator, count: int, lags: list[float], window: int = 1) -> Floats:
    shocks = random.normal(size=count + _BURN_IN)
    return np.asarray(signal.lfilter(np.ones(window), np.r_[1, -np.array(lags)], shocks))[-count:]


def rejections(case: str, draws: int, effect: float = 0.0) -> dict[str, float]:
    """The share of p-values under 5%. `effect` is the slope, in standard deviations of each."""
    count, lags, window, own = CASES[case]
    random, hac = np.random.default_rng(0), default_hac_lags(count, window)
    names = ["slope, Newey-West", "slope", "RESET, Newey-West", "RESET"][: 2 if own else 4]
    p_values = np.ones((draws, 4))
    for row in p_values:
        x, y = (
            _series(random, count + own, [_ROOT_OF_X]),
            _series(random, count + own, lags, window),
        )
        y = y / y.std() + effect * x / x.std()
        design = np.column_stack([np.ones(count), x[own:], *([y[:-1]] if own else [])])
        slope = np.linalg.lstsq(design, y[own:])[0][1]
        for column, overlap in enumerate((None, window)):
            error = np.sqrt(variances(design, y[own:], hac, overlap, own)[1])
            row[column] = 2 * special.ndtr(-abs(slope) / error)
            if not own:
                row[2 + column] = reset_p_value(x, y, hac, overlap)
    return dict(zip(names, (p_values < LEVEL).mean(axis=0).tolist(), strict=False))


def smooth_term_rejections(case: str, draws: int) -> Floats:
    """Return the shares of p-values under 5% for a term without effect, and for a true one."""
    count, lags, window, _ = CASES[case]
    random, hac, p_values = np.random.default_rng(0), default_hac_lags(count, window), []
    for _ in range(draws):
        x = np.column_stack([_series(random, count, [_ROOT_OF_X]) for _ in range(2)])
        y = _series(random, count, lags, window)
        y = y / y.std() + x[:, 1] / x[:, 1].std()
        p_values.append(term_p_values(x, y, [True, True], hac, window))
    return np.mean(np.array(p_values) < LEVEL, axis=0)


def false_seasons(draws: int) -> float:
    """The share of 99-quarter AR(1) series of 0.96 in which seasons are seen."""
    random, seasons = (
        np.random.default_rng(0),
        np.r_[np.eye(3), -np.ones((1, 3))][np.arange(99) % 4],
    )
    p_values = [seasonal_p_value(_series(random, 99, [0.96]), seasons) for _ in range(draws)]
    return float(np.mean(np.array(p_values) < LEVEL))


def coverage(draws: int, root: float = 0.9, count: int = 99, window: int = 1) -> Floats:
    """Of a 90% band at each step, for one equation with an own lag and a known macro path.

    Each rate is the mean over a `window` of periods, and so is known that much later.
    """
    random, covered, ahead = np.random.default_rng(0), [], _STEPS[-1]
    for _ in range(draws):
        x = _series(random, count + ahead + _BURN_IN, [0.7])
        y = signal.lfilter(np.ones(window) / window, [1, -root], x + random.normal(size=len(x)))
        x, y = x[_BURN_IN:], np.asarray(y)[_BURN_IN:]
        controls = Controls(y[: count - window, None], np.zeros((count - window, 0)), window)
        fit = LeastSquares.of(
            x[window:count, None], y[window:count], controls, EquationForm((0,), 1)
        )
        drive, lags = (fit.estimate[0] + fit.slopes * x[count:])[None, None], fit.lags[None]
        path = run_forward(drive, lags, window, y[None, count - window - 1 : count])[0, 0]
        equation = Recursion.of(fit)
        sigma, error = np.array([[equation.sigma], [equation.error]])
        deviations = path_deviations(lags, window, sigma, error, ahead)[0]
        covered.append(np.abs(y[count:] - path) < special.ndtri(0.95) * deviations)
    return np.mean(covered, axis=0)[np.array(_STEPS) - 1]


def main(draws: int = 1000) -> None:
    for case in CASES:
        shares = ", ".join(f"{name} {share:.1%}" for name, share in rejections(case, draws).items())
        print(f"{case}: {shares}")
        if not CASES[case][-1]:
            size, power = smooth_term_rejections(case, 3 * draws // 10)
            print(f"  a smooth term without effect {size:.1%}, a true one {power:.1%}")
    case = "99 quarters, AR(1) of 0.9"
    power = rejections(case, draws // 4, effect=1)
    print(
        f"{case}, a true slope: Newey-West {power['slope, Newey-West']:.1%}, {power['slope']:.1%}"
    )
    print(f"Seasons seen where there are none: {false_seasons(draws):.1%}")
    for count, window in ((99, 1), (60, 4), (180, 12)):
        shares = ", ".join(f"{c:.1%}" for c in coverage(2 * draws, count=count, window=window))
        print(f"90% band at steps {_STEPS}, {count} rates over {window} period(s): {shares}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
