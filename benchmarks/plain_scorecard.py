"""The peer of `obligor develop`: a plain script of optbinning and scikit-learn.

It fits once and prints the test AUC. It has no validation folds, tracking or report.
"""

import sys

import pandas as pd
from optbinning import BinningProcess
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

if __name__ == "__main__":
    firms = pd.read_parquet(sys.argv[1])
    y, later = firms.pop("defaulted"), firms.pop("year").astype(int) >= int(sys.argv[2])
    x = firms.drop(columns="firm")
    process = BinningProcess(
        list(x.columns), selection_criteria={"iv": {"min": 0.02}}, min_bin_size=0.05, n_jobs=-1
    )
    woe = process.fit_transform(x[~later], y[~later], metric_missing="empirical")
    model = LogisticRegression(C=1e6, max_iter=500).fit(woe, y[~later])
    test = process.transform(x[later], metric_missing="empirical")
    print(roc_auc_score(y[later], model.predict_proba(test)[:, 1]))
