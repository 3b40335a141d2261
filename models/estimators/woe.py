"""Weight-of-evidence encoding as a scikit-learn transformer."""

import warnings
from copy import deepcopy
from typing import Any, Self

import numpy as np
import pandas as pd
import polars as pl
from pydantic import ValidationError
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import ClassifierTags, Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from ...conf.errors import suggest
from ...conf.preparation import Binning
from ...conf.section import explain
from ..exhibits import Table, quote
from ..notebook import exhibit_html
from ..parallel import in_threads
from ..stored import Floats
from .binning.cutting import Binned, BinningOutcome, fit_bins
from .binning.evidence import STRONG_IV
from .binning.merging import as_rules
from .binning.plots import woe_plots
from .binning.table import BIN_FORMATS
from .display import Displayed
from .given import (
    InputWarning,
    as_categories,
    as_numbers,
    checked_weights,
    default_flags,
    is_text,
    split_columns,
)
from .inference import column_names


class ConstraintWarning(UserWarning):
    """A constraint on the bins gave way to a strong variable, or hides one."""


def _named(groups: list[list[str]] | None, special: list[float | str]) -> list[str]:
    """Return the categories that some rules or bins spell out."""
    codes = [code for code in special if isinstance(code, str)]
    return [*(name for group in groups or () for name in group), *codes]


class WoeEncoder(Displayed, OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """An encoder that bins each column, and replaces its values by their weight of evidence.

    A bin's weight of evidence (WoE) is ln(share of non-defaults / share of defaults). The settings
    are the keys of a study's `binning`.

    Args:
        method: `optimal` maximises the information value (IV) under the constraints, and `quantile`
            chooses among 2 to 20 equal bins.
        trend: The shape of the default rate across optimal bins, such as `ascending`.
        max_bins: The most bins. By default it is 10 for optimal bins and 20 for quantiles.
        min_share: The least share of the rows in an optimal bin.
        min_defaults: The fewest defaults in an optimal bin.
        special: The codes, such as -999, that each get a bin of their own.
        unseen: Which WoE a category, code or missing value gets if training never met it.
        variables: The rules of single columns, by name, such as `{"size": {"cuts": [1, 5]}}`.
        relax: Whether a bin may fall below `min_share` or `min_defaults` where they would cost a
            variable much of its power. The encoder warns when one does.
        merge: The bin that missing values or a code join, as in `{"missing": "riskiest"}`.

    Attributes:
        iv_: The information value of each column.

    Examples:
        >>> X, y = [[0]] * 100 + [[1]] * 100, [1] * 10 + [0] * 90 + [1] * 50 + [0] * 50
        >>> WoeEncoder().fit(X, y).transform([[0], [1]]).ravel().round(1)
        array([ 1.3, -0.8])
    """

    # For an encoder that was pickled without these settings.
    relax, merge = True, None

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
        relax: bool = True,
        merge: dict[Any, Any] | None = None,
    ) -> None:
        self.method = method
        self.trend = trend
        self.max_bins = max_bins
        self.min_share = min_share
        self.min_defaults = min_defaults
        self.special = special
        self.unseen = unseen
        self.variables = variables
        self.relax = relax
        self.merge = merge

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Choose each column's bins, and return the encoder.

        Args:
            X: Numbers and categories, as a NumPy array or a pandas or polars frame.
            y: Each row's outcome, where 1 or `True` is a default.
            sample_weight: Each row's weight, which counts as that many repeated rows.
        """
        try:
            binning = Binning.model_validate(
                self.get_params() | {"variables": self.variables or {}, "merge": self.merge or {}}
            )
        except ValidationError as error:
            raise ValueError(explain(error)) from None
        columns = split_columns(X)
        validate_data(self, X, y, skip_check_array=True)
        names = column_names(self)
        for name in set(binning.variables) - set(names):
            raise ValueError(f"variables: there is no column '{name}'. {suggest(name, names)}")
        y = np.asarray(y).ravel()
        if len(y) != len(columns[0]):
            raise ValueError(f"X has {len(columns[0])} rows but y has {len(y)}.")
        weight = checked_weights(sample_weight, len(y))
        counted = np.flatnonzero(weight)
        target = BinningOutcome(default_flags(y, weight)[counted], weight[counted])
        rules = [binning.rules(name) for name in names]

        def binned(j: int) -> Binned:
            if rules[j].groups or is_text(columns[j]):
                known = _named(rules[j].groups, rules[j].special)
                values = as_categories(columns[j], names[j], known)
            else:
                values = as_numbers(columns[j], names[j])
            values = values if len(counted) == len(y) else values.gather(counted)
            return fit_bins(values, target, rules[j])

        fitted = in_threads(binned, range(len(names)), len(y))
        self.bins_ = [each.bins for each in fitted]
        for each in fitted:
            if each.relaxed:
                message = (
                    f"'{each.bins.name}' would lose much of its power to {each.relaxed}, so a "
                    "bin that is no noise falls short of that. relax=False forbids it."
                )
                warnings.warn(message, ConstraintWarning, stacklevel=2)
            elif each.bins.note and each.bins.iv < STRONG_IV <= each.evidence.iv:
                message = f"'{each.bins.name}' predicts, but its bins do not. {each.bins.note}"
                warnings.warn(message, ConstraintWarning, stacklevel=2)
        self.iv_ = np.array([bins.iv for bins in self.bins_])
        return self

    def transform(self, X: Any) -> Floats:
        """Return the weight of evidence of each value.

        Args:
            X: The rows to encode, with the columns of the fit.
        """
        check_is_fitted(self)
        columns = split_columns(X)
        validate_data(self, X, reset=False, skip_check_array=True)
        encoded = np.empty((len(columns[0]), len(columns)), order="F")

        def fill(j: int) -> list[str]:
            """Encode a column, and return its new categories."""
            bins = self.bins_[j]
            if bins.cuts is not None:
                encoded[:, j] = bins.encode(as_numbers(columns[j], bins.name))
                return []
            values = as_categories(columns[j], bins.name, _named(bins.groups, bins.special))
            encoded[:, j] = bins.encode(values)
            distinct = values.unique().sort()
            return distinct.filter(bins.assign(distinct) < 0).to_list()

        unmet = in_threads(fill, range(len(columns)), len(encoded))
        for bins, new in zip(self.bins_, unmet, strict=True):
            if new:
                message = (
                    f"'{bins.name}' holds categories that training never met ({len(new):,}, such "
                    f"as {quote(new[:3])}). They get the {bins.unseen} WoE, which `unseen` sets."
                )
                warnings.warn(message, InputWarning, stacklevel=3)
        return encoded

    def table(self) -> pd.DataFrame:
        """Return a row for each bin, with its counts, default rate, WoE and share of the IV."""
        check_is_fitted(self)
        return pl.concat(bins.table() for bins in self.bins_).to_pandas()

    def rules(self) -> dict[str, dict[str, Any]]:
        """Return the chosen bins as a value of `variables`, to edit and fit again."""
        check_is_fitted(self)
        return deepcopy({bins.name: as_rules(bins) for bins in self.bins_})

    def _html_parts(self) -> list[str]:
        frame = pl.concat(bins.table() for bins in self.bins_)
        table = Table("Bins", frame, formats=BIN_FORMATS, folded=frame.height > 60)
        return [*woe_plots(self.bins_), exhibit_html(table)]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = tags.target_tags.required = True
        tags.classifier_tags = ClassifierTags(multi_class=False)
        return tags
