"""How much the IV ranking and the AUC depend on which non-defaults were drawn."""

from collections.abc import Callable

import numpy as np
import polars as pl

from ...conf.flag import FlagSpecification
from ..data.columns import outcome_and_weight
from ..exhibits import Exhibit, Notice, Table
from ..model.predictor import Predictor
from ..model.splitting import validation_folds
from ..model.training import Training
from ..statistics.discrimination import Ranking
from .design import Design, prepare


def draw_stability(
    spec: FlagSpecification, training: Training, solve: Callable[[Design, Training], Predictor]
) -> list[Exhibit]:
    if spec.undersampling is None or spec.undersampling.draws < 2:
        return []

    def auc(fitted_on: Training, rows: pl.DataFrame, draw: int) -> float:
        predictor = solve(prepare(spec, fitted_on, draw=draw), fitted_on)
        y, weight = outcome_and_weight(rows)
        return Ranking.of(y, predictor.predict(rows, training.history), weight).auc

    draws = range(spec.undersampling.draws)
    ranks = pl.concat(
        prepare(spec, training, draw=draw)
        .screened.table.select("Variable", "IV", draw=draw)
        .with_row_index("rank", offset=1)
        for draw in draws
    ).sort("draw", "Variable")
    by_draw = ranks["rank"].to_numpy().astype(float).reshape(len(draws), -1)
    agreement = np.corrcoef(by_draw)[0] if by_draw.shape[1] > 1 else np.ones(len(draws))
    aucs = {"Training AUC": [auc(training, training.rows, draw) for draw in draws]}
    if folds := validation_folds(training):
        aucs["Validation AUC"] = [
            float(np.mean([auc(fold.training, fold.rows, draw) for fold in folds]))
            for draw in draws
        ]
    label, spread = list(aucs.items())[-1]
    variables = ranks.group_by("Variable").agg(
        pl.mean("IV").alias("Mean IV"),
        pl.std("IV").alias("Deviation"),
        pl.min("rank").alias("Best rank"),
        pl.max("rank").alias("Worst rank"),
    )
    per_draw = {"Draw": [draw + 1 for draw in draws], **aucs, "IV rank correlation": agreement}
    return [
        Notice(
            f"Over {len(draws)} undersampling draws the {label[0].lower()}{label[1:]} runs from "
            f"{min(spread):.3f} to {max(spread):.3f}, and the IV ranking correlates at least "
            f"{agreement.min():.2f} with that of the first draw, which the model uses."
        ),
        Table("Stability across draws", pl.DataFrame(per_draw), folded=True),
        Table("IV ranking across draws", variables.sort("Mean IV", descending=True), folded=True),
    ]
