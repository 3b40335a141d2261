"""Whether the development sample stands for today's book."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import special

from ...conf.thresholds import Thresholds
from ..data.columns import OBLIGOR, WEIGHT, numbers
from ..exhibits import Exhibit, Notice, Table
from ..statistics.discrimination import Ranking
from ..statistics.stability import Distribution, psi_test
from ..statistics.traffic_lights import StatisticalTest, table_of_tests

_MOST_ROWS, _FEWEST_ROWS, _FOLDS, _BINS = 4000, 50, 3, 50
_AMBER_AUC, _RED_AUC = 0.7, 0.85
_MANY_OUTSIDE = 0.05
_CLASSIFIER = "A classifier tells the samples apart (AUC)"


@dataclass(frozen=True, eq=False)
class Representativeness:
    stability: list[StatisticalTest]
    """The PSI of each feature."""
    outside: list[float]
    """Today's share beyond each feature's development range, or in a new category."""
    classifier: StatisticalTest


def _outside(then: pl.Series, now: pl.Series) -> np.ndarray:
    if then.dtype == pl.String:
        return (~now.is_in(then.drop_nulls().unique().implode())).fill_null(False).to_numpy()
    before, today = (values.cast(pl.Float64).to_numpy() for values in (then, now))
    known = before[~np.isnan(before)]
    return (today < known.min(initial=np.inf)) | (today > known.max(initial=-np.inf))


def _as_numbers(values: pl.Series) -> np.ndarray:
    """Code values as up to 50 quantiles or categories, sparing the trees their slow binning."""
    if values.dtype != pl.String:
        ranks = values.cast(pl.Float64).rank("min").cast(pl.Float64).to_numpy()
        return ranks * _BINS // len(values)
    counts = values.drop_nulls().alias("value").value_counts().sort("count", "value")
    common = pl.Enum(counts["value"].tail(_BINS))
    return values.cast(common, strict=False).to_physical().cast(pl.Float64).to_numpy()


def _classifier_test(
    then: pl.DataFrame, now: pl.DataFrame, features: list[str], limits: Thresholds, seed: int
) -> StatisticalTest:
    """Test whether boosted trees can tell the two samples apart. They are cross-validated by
    obligor, since in sample they would separate any two samples."""
    from sklearn.ensemble import HistGradientBoostingClassifier
    from threadpoolctl import threadpool_limits

    if min(then.height, now.height) < _FEWEST_ROWS:
        return StatisticalTest.skipped(_CLASSIFIER, f"each sample needs {_FEWEST_ROWS} rows")
    random = np.random.default_rng(seed)
    parts = [
        rows.select(OBLIGOR, WEIGHT, *features)[random.permutation(rows.height)[:_MOST_ROWS]]
        for rows in (then, now)
    ]
    rows, y = pl.concat(parts), np.repeat([0.0, 1.0], [part.height for part in parts])
    weight = np.concatenate([(w := numbers(part, WEIGHT)) / w.mean() for part in parts])
    x = np.column_stack([np.nan_to_num(_as_numbers(rows[name]), nan=-1) for name in features])
    obligors, place = np.unique(rows[OBLIGOR].to_numpy(), return_inverse=True)
    fold, rankings = (random.permutation(len(obligors)) % _FOLDS)[place], []
    for held in (fold == k for k in range(_FOLDS)):
        if len(np.unique(y[held])) == 2 == len(np.unique(y[~held])):
            trees = HistGradientBoostingClassifier(
                max_iter=30,
                learning_rate=0.2,
                max_depth=3,
                early_stopping=False,  # pyright: ignore[reportArgumentType]
                random_state=seed,
            )
            with threadpool_limits(1):
                score = trees.fit(x[~held], y[~held], weight[~held]).decision_function(x[held])
            rankings.append(Ranking.of(y[held], score, weight[held]))
    deviation = np.sqrt(sum(each.variance for each in rankings)) / max(len(rankings), 1)
    if not rankings or np.isnan(deviation):
        return StatisticalTest.skipped(_CLASSIFIER, "there are too few obligors")
    auc = float(np.mean([each.auc for each in rankings]))
    p_value = float(special.ndtr((0.5 - auc) / max(deviation, 1e-9)))
    gross = special.ndtr((0.5 - _RED_AUC) / max(deviation, 1e-9))
    return StatisticalTest.by_size(_CLASSIFIER, auc, (_AMBER_AUC, _RED_AUC), p_value, gross, limits)


def representativeness(
    then: pl.DataFrame, now: pl.DataFrame, features: list[str], limits: Thresholds, seed: int
) -> Representativeness:
    stability, outside, weight = [], [], numbers(now, WEIGHT)
    for name in features:
        before = Distribution.of(then[name], numbers(then, WEIGHT))
        today = before.count(now[name], weight)
        stability.append(psi_test(name, np.array(before.counts), today, limits))
        outside.append(float(np.average(_outside(then[name], now[name]), weights=weight)))
    return Representativeness(
        stability, outside, _classifier_test(then, now, features, limits, seed)
    )


def representativeness_exhibits(compared: Representativeness, today: str) -> list[Exhibit]:
    """Return the exhibits that compare the training rows with the book of the period `today`."""
    pairs = list(zip(compared.stability, compared.outside, strict=True))
    columns = {"Feature": "", "PSI": ".3f", "Outside the development range": ".2%"}
    lines = [(test.name, test.statistic, share, test.status, test.reason) for test, share in pairs]
    note = (
        f"The training rows against the book of {today}. Macro series are left out. Scope, the "
        "definition of default and lending standards are for the bank to compare."
    )
    method = "Boosted trees on these features, cross-validated by obligor; 0.5 means alike."
    exhibits: list[Exhibit] = [
        Table.of("Representativeness", columns | {"Status": "", "Note": ""}, lines, note),
        table_of_tests(
            "Representativeness of all features together", [compared.classifier], method
        ),
    ]
    moved = [test.name for test, share in pairs if test.status == "red" or share >= _MANY_OUTSIDE]
    said = [f"it has moved in {', '.join(moved)}"] if moved else []
    if compared.classifier.failed:
        said.append(
            f"a classifier tells them apart with an AUC of {compared.classifier.statistic:.2f}"
        )
    if not said:
        return exhibits
    text = (
        f"The book of {today} differs from the training rows: {', and '.join(said)}. If that "
        "biases the PDs, list it in capital.deficiencies."
    )
    return [Notice(text, "amber"), *exhibits]
