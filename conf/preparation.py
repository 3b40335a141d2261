"""How features are binned, capped and screened before a model sees them."""

import math
import re
from contextlib import suppress
from itertools import pairwise
from typing import Literal, Self

from pydantic import Field, model_validator

from .section import Section, Share

Trend = Literal["auto", "monotone", "ascending", "descending", "peak", "valley", "none"]
Unseen = Literal["neutral", "worst", "error"]
MergeTarget = float | str | None
MISSING_BIN = "missing"


def _as_code(key: str) -> float | str:
    """Return a text key as a number only if the number would be spelt so: 007 stays text."""
    try:
        return float(key) if repr(float(key)) in (key, f"{key}.0") else key
    except ValueError:
        return key


class BinRules(Section):
    method: Literal["optimal", "quantile"] = "optimal"
    """`optimal` maximises IV under the constraints; `quantile` picks 2 to 20 equal bins by IV."""
    trend: Trend = "auto"
    """The shape of the default rate across optimal bins."""
    max_bins: int | None = Field(default=None, ge=2, le=20)
    """The most intervals or groups: 10 for optimal bins and 20 for quantiles by default."""
    min_share: float = Field(default=0.05, ge=0, le=0.5)
    """The least share of rows in an optimal bin."""
    min_defaults: float = Field(default=5, ge=0)
    """The fewest defaults in an optimal bin."""
    relax: bool = True
    """Allow a bin below `min_share` or `min_defaults` where they would cost a variable much of
    its power, and a test shows that the bin is no noise."""
    special: list[float | str] = Field(default_factory=list, max_length=50)
    """Codes, such as -999, that each get a bin of their own."""
    merge: dict[str, MergeTarget] = Field(default_factory=dict, max_length=50)
    """Joins the bin of `missing`, or of a special code, to another: the one that holds a given
    value, or `missing`, `lowest`, `highest`, `riskiest`, or the `nearest` in default rate."""
    unseen: Unseen = "neutral"
    """The WoE of a category, code or missing value that training never met."""


class VariableRules(BinRules):
    cuts: list[float] | None = Field(default=None, max_length=100)
    """Manual cuts. A value on a cut belongs to the bin above, and `[]` makes one interval."""
    groups: list[list[str]] | None = Field(default=None, min_length=1, max_length=100)
    """Manual groups of categories."""

    @property
    def numeric_codes(self) -> list[float]:
        """Return the numeric special codes, with "-999" and 1e30 that YAML leaves as text. A code
        such as 007 is no number."""
        codes = []
        for code in self.special:
            with suppress(ValueError):
                if math.isfinite(float(code)) and not re.match(r"0\d", str(code)):
                    codes.append(float(code))
        return list(dict.fromkeys(codes))

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.cuts and any(low >= high for low, high in pairwise(self.cuts)):
            raise ValueError(f"cuts must rise strictly; found {self.cuts}.")
        members = [member for group in self.groups or () for member in group]
        if len(members) != len(set(members)):
            raise ValueError("a category stands in more than one group.")
        return self


class Binning(BinRules):
    variables: dict[str, VariableRules] = Field(default_factory=dict)
    """Rules for single variables, which override the general ones key by key."""

    def rules(self, name: str) -> VariableRules:
        general = {key: getattr(self, key) for key in BinRules.model_fields}
        own = self.variables.get(name)
        keys = general | (own.model_dump(exclude_unset=True) if own else {})
        # A code that is to be merged is special, whether it is listed or not.
        merged = (_as_code(key) for key in keys["merge"] if key != MISSING_BIN)
        unlisted = [code for code in merged if code not in keys["special"]]
        return VariableRules.model_validate(keys | {"special": [*keys["special"], *unlisted]})

    @model_validator(mode="after")
    def _inherit(self) -> Self:
        # Written out in full, so that a stored study means the same when it is read again.
        self.variables.update({name: self.rules(name) for name in self.variables})
        return self


class Screening(Section):
    min_iv: float = Field(default=0.02, ge=0)
    """The least information value."""
    max_missing: Share = 0.95
    """The largest share of missing values."""
    max_identical: Share = 0.95
    """The largest share of rows with one and the same value."""
    max_correlation: Share = 0.9
    """Of two variables whose encoded values correlate more than this, the lower IV goes."""
    relax: bool = True
    """Keep a variable beyond `max_missing` or `max_identical`, such as a rare flag, if a test
    shows that it predicts."""


NO_SCREENING = Screening(min_iv=0, max_missing=1, max_identical=1, max_correlation=1)
