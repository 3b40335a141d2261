"""A bank's rules for staging its facilities and measuring their expected credit loss."""

import math
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from .section import Probability, Section, Share
from .source import File

FacilityColumn = Literal[
    "facility",
    "obligor",
    "balance",
    "months_left",
    "lgd",
    "schedule",
    "days_past_due",
    "rate",
    "effective_rate",
    "undrawn",
    "ccf",
    "origination_pd",
    "cancellable",
    "written_off",
]
CurveColumn = Literal["obligor", "months_ahead", "cumulative_pd", "scenario"]


class ProvisionRules(Section):
    standard: Literal["ifrs9", "cecl"] = "ifrs9"
    """`ifrs9` has three stages. Under `cecl`, every facility takes its lifetime loss."""
    weights: dict[str, Share] = Field(default_factory=dict)
    """Each scenario's probability; by default those behind the curves' `weighted` scenario."""
    stage_3_days: int = Field(default=90, ge=0)
    """A facility that is more days past due than this is in stage 3."""
    stage_3_flags: list[str] = Field(default_factory=list)
    """Yes-or-no columns of the facilities that mark default or impairment."""
    stage_2_days: int = Field(default=30, ge=0)
    """A facility that is more days past due than this is at least in stage 2."""
    stage_2_flags: list[str] = Field(default_factory=list)
    """Yes-or-no columns that put a facility in stage 2, such as forbearance or a watch list."""
    pd_ratio: float = Field(default=3, gt=1)
    """Stage 2 begins where the annualised PD of the remaining life is this many times what was
    expected at origination."""
    low_credit_risk: Probability | None = None
    """A 12-month PD up to which `pd_ratio` is not applied, such as 0.003 for investment grade."""
    probation_months: int = Field(default=0, ge=0)
    """How long a facility stays in its stage after the last report at which a rule put it there."""
    months_since_previous: int | None = Field(default=None, ge=0)
    """The time since the previous provision; by default the median fall in `months_left`."""
    grid_months: Literal[1, 3, 6, 12] = 1
    """The length of a period. A default in it takes the exposure at its start."""
    default_timing: Literal["end", "middle"] = "end"
    """The point of its period from which a loss is discounted."""
    accrued_interest_months: float = Field(default=0, ge=0, le=12)
    """The months of unpaid interest that a future default adds to the balance."""
    prepayment_rate: float = Field(default=0, ge=0, lt=1)
    """The yearly chance of early repayment in full. Curves with `exits: competing` hold it."""
    balances: File | None = None
    """A table of `facility`, `months_ahead` and `balance`, which replaces those facilities'
    schedules. Each balance is owed from that many months ahead until the next."""
    columns: dict[FacilityColumn, str] = Field(default_factory=dict)
    """The facilities' own names for their columns, such as `{balance: outstanding}`."""
    curve_columns: dict[CurveColumn, str] = Field(default_factory=dict)
    """The curves' own names for their columns, such as `{obligor: grade}`."""
    read: list[str] = Field(default_factory=list)
    """How the command reads the facilities, as `--read` of others: `[decimal=comma, sheet=Q2]`."""
    simulated: bool = False
    """Say in the report that the data is simulated."""

    def policy(self) -> dict[str, Any]:
        """Return the rules that are set, without the paths of any files."""
        return self.model_dump(exclude={"balances", "facilities", "previous"}, exclude_none=True)

    @model_validator(mode="after")
    def _weighted(self) -> Self:
        if self.weights and not math.isclose(total := sum(self.weights.values()), 1, abs_tol=1e-6):
            raise ValueError(f"the scenarios' weights must add up to 1; found {total:g}.")
        return self


class Provisions(ProvisionRules):
    facilities: File
    """The file of facilities, whose `obligor` holds the ids of `projection.obligors`."""
    previous: str | None = None
    """The folder of the previous quarter's provision, for the movement and origination curves."""
