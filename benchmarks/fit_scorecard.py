"""`obligor.fit` as a script beside plain_scorecard.py: it reads a file and prints the test AUC."""

import sys

import polars as pl

import obligor

if __name__ == "__main__":
    result = obligor.fit(pl.read_parquet(sys.argv[1]), sys.argv[2])
    print(result.metrics[result.best]["test_auc"])
