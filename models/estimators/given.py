"""How the public estimators read what they are given: columns, labels and weights."""

import re
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
from scipy import sparse
from sklearn.utils.multiclass import type_of_target
from sklearn.utils.validation import check_array, validate_data

from ..stored import Floats
from ..values.spellings import MISSING, commonest_spellings, respelt
from ..values.storage import as_doubles, as_floats, as_text, from_pandas
from ..values.types import as_type, column_type

_DEFAULTED = re.compile(
    r"1|1 0|true|t|yes|y|bad|d|default(ed|er)?|in default|bankrupt(cy)?|fail(ed|ure)?|insolvent"
    r"|delinquent|distressed|charged? ?off|written off|non ?performing|npl"
)
_SURVIVED = re.compile(
    r"0|0 0|false|f|no|n|good|ok|alive|active|current|healthy|solvent|performing|surviv(ed|or)"
    rf"|(fully |re)?paid|(no|non|not) ?({_DEFAULTED.pattern})"
)
_LEAST_MEAN_WEIGHT = 0.9


class InputWarning(UserWarning):
    """Labels, categories or weights may not mean what the estimator takes them for."""


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=4)


def checked_weights(sample_weight: Any, count: int) -> Floats:
    if sample_weight is None:
        return np.ones(count)
    weight = np.asarray(sample_weight, dtype=float)
    if weight.shape != (count,) or not np.isfinite(weight).all() or (weight < 0).any():
        raise ValueError(f"sample_weight must be {count} finite numbers, none negative.")
    if not weight.any():
        raise ValueError("Every sample_weight is zero: at least one weight must be positive.")
    if weight.sum() < _LEAST_MEAN_WEIGHT * (rows := np.count_nonzero(weight)):
        _warn(
            f"sample_weight counts as repeated rows, so these {rows:,} rows count as only "
            f"{weight.sum():.4g}. That distorts min_defaults, penalties and standard errors. If "
            "the weights are relative, divide them by their mean."
        )
    return weight


def _two_classes(y: Any, weight: Floats) -> tuple[np.ndarray, Floats]:
    """Return the classes in scikit-learn's order, and whether each row is of the second."""
    y = np.asarray(y)
    if y.dtype == object and (absent := pd.isna(y)).any():
        raise ValueError(f"y is missing in {absent.sum():,} rows. Drop the rows without a label.")
    if y.dtype.kind in "fiub" and ((ones := y == 1) | (y == 0)).all() and 0 < ones.mean() < 1:
        classes = np.array([0, 1], dtype=y.dtype)
    elif (kind := type_of_target(y, input_name="y", raise_unknown=True)) == "binary":
        classes = np.unique(y)
    else:
        raise ValueError(f"Only binary classification is supported, but the target is {kind}.")
    second = (y == classes[-1]).astype(float)
    if not weight @ second or not weight @ (1 - second):
        raise ValueError("y holds only one class: both defaults and non-defaults are needed.")
    return classes, second


def _named_default(labels: list[Any]) -> int | None:
    """Return which of two labels means default, if the labels themselves say so."""
    if not isinstance(labels[0], str):
        return 1 if labels in ([0, 1], [-1, 1]) else None
    words = [re.sub(r"[\s_.-]+", " ", label.lower()).strip() for label in labels]
    if {"1", "1 0"} & set(words) and not {"0", "0 0"} & set(words):
        return None
    first, second = (bool(_DEFAULTED.fullmatch(w)) - bool(_SURVIVED.fullmatch(w)) for w in words)
    return None if first == second else int(second > first)


def binary_outcome(y: Any, weight: Floats) -> tuple[np.ndarray, Floats]:
    """Return `classes_`, and y as 0 and 1. As in scikit-learn, 1 is the second class."""
    classes, second = _two_classes(y, weight)
    labels = classes.tolist()
    if (default := _named_default(labels)) != 1:
        doubt = "which is not the default" if default == 0 else "which may not be the default"
        _warn(
            f"The coefficients and predict_proba(X)[:, 1] are those of {labels[1]!r}, {doubt}: "
            f"classes_ is sorted. To model {labels[0]!r}, pass y == {labels[0]!r}."
        )
    return classes, second


def default_flags(y: Any, weight: Floats) -> Floats:
    """Return 1 for each default. Of two words that do not tell, it takes the rarer and warns."""
    classes, second = _two_classes(y, weight)
    labels = classes.tolist()
    if (default := _named_default(labels)) is None:
        default = int(not isinstance(labels[0], str) or 2 * weight @ second <= weight.sum())
        _warn(
            f"y holds {labels[0]!r} and {labels[1]!r}, and {labels[default]!r} is taken for the "
            f"default. Say which it is by passing True and False, as in y == {labels[default]!r}."
        )
    return second if default else 1 - second


def _holds_categories(dtype: Any) -> bool:
    return isinstance(dtype, pd.CategoricalDtype | pl.Categorical | pl.Enum)


def _narrow_floats(X: Any, count: int) -> dict[int, str]:
    """Map the columns of floats under 64 bits to NumPy's name of their type."""
    is_frame = isinstance(X, pd.DataFrame | pl.DataFrame)
    dtypes = X.dtypes if is_frame else [getattr(X, "dtype", None)] * count
    names = (str(dtype).lower().replace("float[pyarrow]", "float32") for dtype in dtypes)
    return {j: name for j, name in enumerate(names) if name in ("float16", "float32")}


def numeric_input(estimator: Any, X: Any, *y: Any, **checks: Any) -> Any:
    """Return X as a matrix of floats, and y if given, checked by scikit-learn's rules."""
    if y and isinstance(X, pd.DataFrame | pl.DataFrame):
        for name, dtype in zip(X.columns, X.dtypes, strict=True):
            if _holds_categories(dtype):
                _warn(
                    f"'{name}' holds categories, but {type(estimator).__name__} reads every "
                    "column as a number. Encode it first, with WoeEncoder or as dummies."
                )
    checked: Any = validate_data(estimator, X, *y, dtype=np.float64, **checks)  # pyright: ignore[reportArgumentType]
    x = checked[0] if y else checked
    if narrow := _narrow_floats(X, x.shape[1]):
        x = np.require(x, requirements="W")
        for j, width in narrow.items():
            x[:, j] = as_doubles(x[:, j].astype(width))
    return (x, checked[1]) if y else x


def split_columns(X: Any) -> list[pl.Series | pd.Series]:
    if isinstance(X, pl.DataFrame):
        return list(X.get_columns())
    if not isinstance(X, pd.DataFrame):
        if sparse.issparse(X):
            raise TypeError("Sparse input is not supported: pass a dense array or a data frame.")
        X = pd.DataFrame(check_array(X, dtype=None, ensure_all_finite=False))  # pyright: ignore[reportArgumentType]
    return [X.iloc[:, j] for j in range(X.shape[1])]


def _in_polars(column: pl.Series | pd.Series) -> pl.Series:
    if isinstance(column, pl.Series):
        return column
    if column.dtype == np.float64:
        return pl.Series(column.to_numpy())
    return from_pandas(column)


def is_text(column: pl.Series | pd.Series) -> bool:
    """Return whether a column holds categories or words, and not numbers written out as text."""
    if _holds_categories(column.dtype):
        return True
    if isinstance(column, pl.Series):
        return column_type(column.dtype) == "text"
    if column.dtype.kind in "fiub" or column_type((values := _in_polars(column)).dtype) != "text":
        return False
    if isinstance(column.dtype, pd.StringDtype) and column.dtype.na_value is pd.NA:
        return True
    written = respelt(as_text(values).unique(), MISSING, []).drop_nulls()
    is_code = written.str.contains(r"^0\d").any()
    return is_code or written.cast(pl.Float64, strict=False).has_nulls()


def as_numbers(column: pl.Series | pd.Series, name: str) -> pl.Series:
    values = _in_polars(column).alias(name)
    if values.dtype == pl.Float64:
        return as_floats(values)  # Bins treat NaN as missing, so floats need no copy.
    if column_type(values.dtype) == "text":
        values = respelt(as_text(values), MISSING, [])
    return as_type(values, "number")


def as_categories(column: pl.Series | pd.Series, name: str, known: Collection[str]) -> pl.Series:
    """Return text with one spelling for each category: that in `known`, or the commonest."""
    text = as_text(_in_polars(column)).alias(name)
    missing = [word for word in MISSING if word not in known]
    text = respelt(text, missing, commonest_spellings(text))
    return respelt(text, missing, commonest_spellings(pl.Series(list(known), dtype=pl.String)))
