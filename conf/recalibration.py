"""How the quarterly job decides, and what it may do."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from .section import Probability, Section


class PlutoTasche(Section):
    max_defaults: float = Field(default=5, ge=0)
    """The best grades get their bound, down to the first with more defaults than this."""
    confidence: Probability = 0.9
    """The confidence level of the bound."""
    correlation: float = Field(default=0, ge=0, lt=1)
    """The asset correlation; 0 takes defaults as independent."""


class Recalibration(Section):
    level: Literal["auto", "point_in_time", "long_run"] = "auto"
    """`point_in_time` follows the cycle, and sets the level to the outlook or, without one, to the
    latest default rate. `long_run` acts only on what a cycle cannot explain, and sets the average
    over all periods. `auto` follows the champion's `calibration.level`, and then its `philosophy`.
    Without either it takes the long run with a central tendency, or where the horizon exceeds 12
    months."""
    reported: list[Annotated[float, Field(gt=0, le=1)]] = Field(default=[], max_length=8)
    """The share of the latest quarter's defaults that an extract already holds, then that of the
    quarter before, and so on, such as `[0.6, 0.9]`. The outlook and its alarm allow for it."""
    recent_months: int = Field(default=12, ge=1)
    """The latest outcomes. Without an outlook they set a point-in-time level. Their ranking and
    slope are also tested alone, so that good years cannot hide a break."""
    min_level_change: float = Field(default=0.1, ge=0)
    """Recalibrate only if the mean PD would move by at least this share of itself."""
    min_slope_change: float = Field(default=0.2, ge=0)
    """Recalibrate the slope of the log-odds only if it would move by at least this share."""
    min_auc_drop: float = Field(default=0.03, ge=0, le=1)
    """Redevelop only if the AUC has fallen by at least this much. Also a gate: a refit's AUC is no
    further below the champion's at development."""
    min_rmse_rise: float = Field(default=0.5, ge=0)
    """Redevelop a default-rate model only if its RMSE has risen by at least this share."""
    min_defaults: float = Field(default=10, ge=2)
    """The fewest defaults on which to redevelop, or to lower PDs."""
    history_months: int | None = Field(default=None, ge=1)
    """Redevelop on this many months of the latest outcomes; on all of them by default."""
    pluto_tasche: PlutoTasche | None = None
    """On recalibration give each grade one PD, and grades with few defaults an upper bound."""
    grace_months: int = Field(default=3, ge=0)
    """The data is stale if a period's rows are still missing this long after its end, or for a
    series of rates after the end of its window."""
    auto_promote: bool = False
    """Make a candidate that passes every gate the champion, without a person."""
    max_pd_change: float = Field(default=0.25, ge=0)
    """A gate: the candidate moves the mean PD by at most this share of itself."""

    @field_validator("reported")
    @classmethod
    def _latest_first(cls, shares: list[float]) -> list[float]:
        if shares != sorted(shares):
            raise ValueError(f"the latest quarter comes first, so the shares rise; found {shares}.")
        return shares
