"""What counts as a default, and over which horizon."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from .section import Period, Section

OutcomeKind = Literal["flag", "arrears", "rate", "rating"]
Definition = Literal[
    "flag",
    "in_default",
    "default_date",
    "final_period_of",
    "days_past_due",
    "rate",
    "defaults",
    "rating",
]
_KINDS: dict[Definition, OutcomeKind] = {
    "flag": "flag",
    "in_default": "flag",
    "default_date": "flag",
    "final_period_of": "flag",
    "days_past_due": "arrears",
    "rate": "rate",
    "defaults": "rate",
    "rating": "rating",
}


class Outcome(Section):
    flag: str | None = None
    """A column that is 1, or an SQL condition that holds, where the obligor defaults within the
    horizon after the row."""
    in_default: str | None = None
    """A column that is 1, or an SQL condition that holds, while the obligor is in default. Such
    rows are left out, and an earlier row defaults if one follows it within the horizon."""
    withdrawn: str | None = None
    """With `in_default`: a condition for rows without a rating, which are left out. An obligor
    that is withdrawn within the horizon stays in its cohort."""
    default_date: str | None = None
    """A column with the date of default, empty for obligors that did not default."""
    cure_date: str | None = None
    """With `default_date`: a column with the date on which the default ended. Rows from default
    to cure are left out, and later rows return."""
    final_period_of: str | None = None
    """A column that is 1, or an SQL condition that holds, where an obligor's last row defaults."""
    days_past_due: str | None = None
    """A column with the days that the obligor is overdue at the end of the row's own period."""
    threshold: float = Field(default=90.0, ge=0)
    """Default is more than this many days past due."""
    exposure: str | None = None
    """With `days_past_due`: a column of amounts owed, which add up over an obligor's rows. The
    report then shows the shares of exposure by days past due. No model reads this key."""
    rate: str | None = None
    """A column with the portfolio's default rate over the horizon after each period."""
    unit: Literal["fraction", "percent"] = "fraction"
    """How `rate` is written."""
    defaults: str | None = None
    """A column with the number of `performing` obligors that default within the horizon."""
    performing: str | None = None
    """A column with the number of obligors performing at the end of each period."""
    rating: str | None = None
    """A column with an agency's or an expert's grade, to be modelled in place of defaults."""
    pds: dict[str, float] = Field(default_factory=dict)
    """With `rating`: the default rates of some grades over the horizon, as fractions. Those of the
    other grades are linear in log-odds."""
    grades: list[str] = Field(default_factory=list, max_length=100)
    """With `rating`: all grades from the best to the worst. The agencies' scales need no list, and
    nor do numbers that rise with the risk."""
    aggregate: bool = False
    """Model each period's default rate, computed from the obligors' defaults."""
    spikes: Literal["flag", "replace"] = "flag"
    """Whether one-period spikes in a default rate are only reported, or are replaced in training
    by the mean of their neighbours."""
    horizon_months: int = Field(default=12, ge=0, le=600)
    """How far ahead a PD looks. For a rate, 0 says that it is known at the end of its own period.
    For days past due, 0 is the default and means one period."""
    gap_months: int = Field(default=0, ge=0, le=120)
    """Start the horizon this long after the row: 6 turns 12 months into months 6 to 18. Rows
    that default within the gap are left out."""
    observed_until: Period | None = None
    """The date or period up to which defaults are completely recorded."""

    @property
    def definition(self) -> Definition:
        """Return the key that defines the outcome."""
        return self.exactly_one(*_KINDS)

    @property
    def kind(self) -> OutcomeKind:
        return "rate" if self.aggregate else _KINDS[self.definition]

    @property
    def is_series(self) -> bool:
        """Return whether the file has one row for each period, and no obligors."""
        return _KINDS[self.definition] == "rate"

    @property
    def date_columns(self) -> list[str]:
        return [name for name in (self.default_date, self.cure_date) if name]

    @model_validator(mode="before")
    @classmethod
    def _one_period_of_arrears(cls, given: Any) -> Any:
        arrears = isinstance(given, dict) and given.get("days_past_due")
        return {"horizon_months": 0} | given if arrears else given

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        in_file = _KINDS[self.definition]
        if (self.defaults is None) != (self.performing is None):
            raise ValueError("defaults and performing go together: give both columns.")
        if in_file in ("flag", "rating") and not self.horizon_months:
            raise ValueError("horizon_months must be at least 1.")
        dated = self.in_default or self.default_date or self.final_period_of
        for key, used, allowed, needs in (
            ("cure_date", self.cure_date, self.default_date, "default_date"),
            ("withdrawn", self.withdrawn, self.in_default, "in_default"),
            ("gap_months", self.gap_months, dated, "default_date or final_period_of or in_default"),
            ("threshold", self.threshold != 90, self.days_past_due, "days_past_due"),
            ("pds", self.pds, self.rating, "rating"),
            ("grades", self.grades, self.rating, "rating"),
            ("observed_until", self.observed_until, not self.rating, "defaults"),
            ("exposure", self.exposure, self.days_past_due, "days_past_due"),
            ("unit", self.unit != "fraction", self.rate, "rate"),
            ("aggregate", self.aggregate, in_file == "flag", "a default flag"),
            ("spikes", self.spikes != "flag", self.kind == "rate", "a default rate"),
        ):
            if used and not allowed:
                raise ValueError(f"{key} needs {needs} as the outcome; found {self.definition}.")
        return self

    @model_validator(mode="after")
    def _has_a_table_of_pds(self) -> Self:
        if self.rating and sum(pd > 0 for pd in self.pds.values()) < 2:
            raise ValueError(
                "a rating gives no PD by itself. Give outcome.pds the long-run default rates of "
                "two or more grades, as {GRADE: RATE, ...}, from your own or an agency's study."
            )
        if wrong := [grade for grade, pd in self.pds.items() if not 0 <= pd < 1]:
            raise ValueError(f"pds.{wrong[0]} must be a fraction below 1: 0.002 is 0.2%.")
        if len({grade.strip().casefold() for grade in self.grades}) < len(self.grades):
            raise ValueError("grades lists a grade twice. Letter case does not count.")
        return self
