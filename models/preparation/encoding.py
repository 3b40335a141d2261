"""The stored rule that turns features into a design matrix."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Literal

import numpy as np
import polars as pl
from pydantic import Field

from ...conf.calibration import Points
from ...conf.preparation import VariableRules
from ..data.features.computing import Counts
from ..data.sample import Sample
from ..estimators.binning.cutting import BinningOutcome
from ..estimators.binning.grades import Ranks, smoothed_grades
from ..estimators.binning.table import BIN_FORMATS, Bins
from ..estimators.coded import Coded
from ..exhibits import Table, table_of
from ..model.calibration import Adjustment
from ..model.predictor import Predictor, Sheet
from ..parallel import in_threads, on_threads
from ..stored import Floats, Stored
from ..values.storage import with_nan
from .raw import Capped, Dummies

_WORTH_THREADS = 300_000


class Woe(Bins):
    kind: Literal["woe"] = "woe"
    ordered: bool = False
    """Whether the groups are grades from best to worst, along which the risk must not fall."""
    smoothed: bool = False
    """Whether the grades' WoE is smoothed along their scale, as the raw encoding does."""

    def terms(self) -> list[str]:
        return [self.name]

    def columns(self, values: pl.Series) -> list[Floats]:
        return [self.encode(values)]

    def replaced(self, values: pl.Series) -> dict[str, int]:
        if self.cuts is not None and self.seen[:-1].all():
            unseen = 0 if self.seen[-1] else int(np.count_nonzero(np.isnan(with_nan(values))))
        else:
            unseen = int(self.is_unseen(self.assign(values)).sum())
        return {f"never met in training: given the {self.unseen} WoE": unseen}


Variable = Woe | Capped | Dummies


def fit_grades(
    values: pl.Series, target: BinningOutcome, rules: VariableRules, ranks: Ranks
) -> Woe:
    """Return the raw encoding of ordered categories: one column, in place of their dummies."""
    return Woe(**dict(smoothed_grades(values, target, rules, ranks)), ordered=True, smoothed=True)


def smoothing_note(variables: Sequence[Variable]) -> str:
    """Return the sentence that names the variables whose WoE does not follow from their counts."""
    names = ", ".join(v.name for v in variables if isinstance(v, Woe) and v.smoothed)
    return f" The WoE of {names} is smoothed along the grades." if names else ""


class Encoding(Stored):
    variables: list[Annotated[Variable, Field(discriminator="kind")]]

    @property
    def features(self) -> list[str]:
        return [variable.name for variable in self.variables]

    @property
    def terms(self) -> list[str]:
        """Return the names of the matrix's columns."""
        return [term for variable in self.variables for term in variable.terms()]

    @property
    def owners(self) -> list[str]:
        """Return the feature behind each of the matrix's columns."""
        return [variable.name for variable in self.variables for _ in variable.terms()]

    @property
    def ordered_terms(self) -> list[bool]:
        """Return whether each of the matrix's columns is the WoE of ordered grades."""
        return [isinstance(v, Woe) and v.ordered for v in self.variables for _ in v.terms()]

    def columns(self, rows: pl.DataFrame) -> Iterator[Floats]:
        """Yield the matrix's columns, encoding one variable at a time."""
        ahead = 1 if rows.height < _WORTH_THREADS else 3
        encoded = on_threads(lambda v: v.columns(rows[v.name]), self.variables, ahead)
        return (column for columns in encoded for column in columns)

    def matrix(self, rows: pl.DataFrame) -> Floats:
        matrix = np.empty((rows.height, len(self.terms)), order="F")
        starts = np.cumsum([0, *(len(variable.terms()) for variable in self.variables)])

        def fill(position: int) -> None:
            variable = self.variables[position]
            for j, column in enumerate(variable.columns(rows[variable.name]), starts[position]):
                matrix[:, j] = column

        in_threads(fill, range(len(self.variables)), rows.height)
        return matrix

    def coded(self, rows: pl.DataFrame) -> Coded | None:
        """Return the matrix in an eighth of the memory, or None unless all variables are binned."""
        binned = [v for v in self.variables if isinstance(v, Woe) and len(v.woe) < 255]
        if len(binned) < len(self.variables):
            return None
        codes = np.empty((rows.height, len(binned)), np.uint8, order="F")

        def fill(j: int) -> None:
            bins = binned[j].assign(rows[binned[j].name])
            codes[:, j] = bins if binned[j].cuts is not None else bins % (len(binned[j].woe) + 1)

        in_threads(fill, range(len(binned)), rows.height)
        return Coded(codes, [[*v.woe, v.unseen_woe] for v in binned])

    def replaced(self, rows: pl.DataFrame) -> Counts:
        return {
            (variable.name, rule): count
            for variable in self.variables
            for rule, count in variable.replaced(rows[variable.name]).items()
            if count
        }

    def sheet(self) -> Sheet:
        variables = self.variables
        binned = [variable.table() for variable in variables if isinstance(variable, Woe)]
        note = (
            "A value on a cut belongs to the bin above it. WoE is ln(non-defaults' / defaults' "
            "share)."
        )
        note += smoothing_note(variables)
        capped = [
            (v.name, v.low, v.high, v.fill, ", ".join(map(str, v.special)))
            for v in variables
            if isinstance(v, Capped)
        ]
        references = [
            (v.name, v.reference or "Missing") for v in variables if isinstance(v, Dummies)
        ]
        caps = ["Variable", "Low", "High", "If missing", "Codes for missing"]
        unlisted = "A category without a coefficient is scored as the reference."
        return [
            *([Table("Bins", pl.concat(binned), note, BIN_FORMATS)] if binned else []),
            *table_of("Caps", caps, capped),
            *table_of("Categories", ["Variable", "Reference"], references, unlisted),
        ]


class EncodedPredictor(Predictor):
    """A predictor that reads its features through an encoding."""

    encoding: Encoding

    @property
    def features(self) -> list[str]:
        return self.encoding.features

    def replaced_in(self, sample: Sample) -> Counts:
        return self.encoding.replaced(sample.rows)

    def sheets(self, steps: list[Adjustment], scaling: Points) -> dict[str, Sheet]:
        return super().sheets(steps, scaling) | {"Bins": self.encoding.sheet()}
