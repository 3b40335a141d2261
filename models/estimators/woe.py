"""Weight-of-evidence encoding as a scikit-learn transformer."""

from typing import Any, Self

import numpy as np
import pandas as pd
import polars as pl
from pydantic import ValidationError
from scipy import sparse
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import ClassifierTags, Tags
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from ...conf.errors import suggest
from ...conf.preparation import Binning
from ...conf.section import explain
from ..binning.fitting import Target, fit_bins
from ..binning.table import Bins
from ..data.inputs import as_type, column_type
from ..parallel import in_threads
from ..stored import Floats
from .inference import binary_outcome, checked_weights, column_names


def _from_objects(values: pd.Series) -> pl.Series:
    values = values.infer_objects()
    if values.dtype == np.float64:
        return pl.Series(values.to_numpy())
    if values.dtype != object:
        return pl.from_pandas(values)
    try:
        return pl.from_pandas(pd.Series(pd.to_numeric(values)))
    except (TypeError, ValueError):
        return pl.Series(
            [None if pd.isna(value) else str(value) for value in values], dtype=pl.String
        )


def _typed(column: pl.Series, name: str, is_text: bool) -> pl.Series:
    # Bins treat NaN as missing, so floats need no copy.
    ready = column.dtype == pl.Float64 and not is_text
    column = column.alias(name)
    return column if ready else as_type(column, "text" if is_text else "number")


def _columns(X: Any) -> list[pl.Series]:
    if isinstance(X, pl.DataFrame):
        return X.get_columns()
    if not isinstance(X, pd.DataFrame):
        if sparse.issparse(X):
            raise TypeError("Sparse input is not supported: pass a dense array or a data frame.")
        X = pd.DataFrame(check_array(X, dtype=None, ensure_all_finite=False))  # pyright: ignore[reportArgumentType]
    return [_from_objects(X.iloc[:, j]) for j in range(X.shape[1])]


class WoeEncoder(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Bins each column and replaces its values by ln(share of non-defaults / share of defaults).

    The arguments are the keys of a study's `binning` section; `variables` maps a column's name
    to its own rules, such as `{"size": {"cuts": [1, 5]}}`. After `fit`, `iv_` holds each column's
    information value and `table()` gives the bins.
    """

    def __init__(
        self,
        method: str = "optimal",
        trend: str = "auto",
        max_bins: int | None = None,
        min_share: float = 0.05,
        min_defaults: float = 5,
        special: Any = (),
        unseen: str = "neutral",
        variables: dict[str, dict[str, Any]] | None = None,
    ) -> None:
        self.method = method
        self.trend = trend
        self.max_bins = max_bins
        self.min_share = min_share
        self.min_defaults = min_defaults
        self.special = special
        self.unseen = unseen
        self.variables = variables

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        try:
            binning = Binning.model_validate(
                self.get_params() | {"variables": self.variables or {}}
            )
        except ValidationError as error:
            raise ValueError(explain(error)) from None
        columns = _columns(X)
        validate_data(self, X, y, skip_check_array=True)
        names = column_names(self)
        for name in set(binning.variables) - set(names):
            raise ValueError(f"variables: there is no column '{name}'. {suggest(name, names)}")
        y = np.asarray(y).ravel()
        if len(y) != len(columns[0]):
            raise ValueError(f"X has {len(columns[0])} rows but y has {len(y)}.")
        weight = checked_weights(sample_weight, len(y))
        counted = np.flatnonzero(weight)
        target = Target(binary_outcome(y, weight)[1][counted], weight[counted])
        rules = [binning.rules(name) for name in names]

        def binned(j: int) -> Bins:
            values = _typed(columns[j], names[j], column_type(columns[j].dtype) == "text")
            values = values if len(counted) == len(y) else values.gather(counted)
            return fit_bins(values, target, rules[j]).bins

        self.bins_ = in_threads(binned, range(len(names)), len(y))
        self.iv_ = np.array([bins.iv for bins in self.bins_])
        return self

    def transform(self, X: Any) -> Floats:
        check_is_fitted(self)
        columns = _columns(X)
        validate_data(self, X, reset=False, skip_check_array=True)
        encoded = np.empty((len(columns[0]), len(columns)), order="F")

        def fill(j: int) -> None:
            bins = self.bins_[j]
            encoded[:, j] = bins.encode(_typed(columns[j], bins.name, bins.cuts is None))

        in_threads(fill, range(len(columns)), len(encoded))
        return encoded

    def table(self) -> pd.DataFrame:
        """One row for each bin: its counts, default rate, WoE and share of the IV."""
        check_is_fitted(self)
        return pl.concat(bins.table() for bins in self.bins_).to_pandas()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = tags.target_tags.required = True
        tags.classifier_tags = ClassifierTags(multi_class=False)
        return tags
