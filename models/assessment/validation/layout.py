"""Which column of another system's table holds what, as `validate` is told."""

from dataclasses import dataclass

from ....conf.data import Frequency
from ....conf.errors import InputError
from ...data.outcomes.states import columns_of
from ...data.roles.outcome import key_and_rest
from ...model.stance import BY_PHILOSOPHY
from ...values.types import ColumnType


@dataclass(frozen=True)
class Layout:
    """The columns of a table to validate. Each field is set by the option of its name."""

    pd: str
    outcome: str
    grade: str | None = None
    id: str | None = None
    time: str | None = None
    weight: str | None = None
    inputs: tuple[str, ...] = ()
    grades: tuple[str, ...] = ()
    percent: bool = False
    horizon_months: int = 12
    observed_until: str | None = None
    frequency: Frequency | None = None
    """Set by `--read frequency=...`."""
    obligors: str | None = None
    defaults: str | None = None
    """With `obligors`, the counts that stand in for `outcome` and `weight`."""
    philosophy: str | None = None
    final_grade: str | None = None
    by: tuple[str, ...] = ()
    benchmark: str | None = None

    def __post_init__(self) -> None:
        if self.grades and not self.grade:
            raise InputError("--grades orders the values of a column: name it with --grade.")
        if self.final_grade and self.grade in (None, self.final_grade):
            raise InputError(
                "--final-grade is set against the grades before overrides: name their column, "
                "which is another, with --grade."
            )
        if self.benchmark and self.grade in (None, self.benchmark):
            raise InputError("--benchmark is set against another rating: name that with --grade.")
        if self.pd == self.outcome:
            raise InputError(f"--pd and --outcome both name '{self.pd}'. They are two columns.")
        if bool(self.obligors) != bool(self.defaults):
            raise InputError("A table of counts needs both --obligors and --defaults.")
        if self.obligors and (self.id or self.weight or self.outcome != "default"):
            raise InputError(
                "--obligors and --defaults read counts, and --id, --weight and --outcome read a "
                "row for each obligor. Give one kind."
            )
        if self.obligors and len({self.pd, self.obligors, self.defaults}) < 3:
            raise InputError("--pd, --obligors and --defaults name three different columns.")
        if self.philosophy not in (None, *BY_PHILOSOPHY):
            raise InputError(f"--philosophy is pit or ttc; found '{self.philosophy}'.")
        if not 1 <= self.horizon_months <= 600:
            raise InputError(f"--horizon-months runs from 1 to 600; found {self.horizon_months}.")

    @property
    def outcome_columns(self) -> dict[str, str | None]:
        """Return the outcome's columns, keyed by the option that names each."""
        if self.obligors:
            return {"obligors": self.obligors, "defaults": self.defaults}
        return {"outcome": self.outcome, "weight": self.weight}

    @property
    def outcome_reads(self) -> list[str]:
        """Return the columns that `outcome` reads, unless it is itself a column's name."""
        return columns_of(key_and_rest(self.outcome)[1])

    @property
    def types(self) -> dict[str, ColumnType]:
        roles: list[tuple[str | None, ColumnType]] = [
            (self.id, "text"),
            (self.grade, "text"),
            (self.final_grade, "text"),
            (self.benchmark, "text"),
            (self.weight, "number"),
            (self.obligors, "number"),
            (self.defaults, "number"),
            (self.pd, "number"),
        ]
        return {name: kind for name, kind in roles if name}
