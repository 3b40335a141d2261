"""What every specification has, whatever its model."""

from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from .calibration import Calibration
from .outcome import OutcomeKind
from .search import Range, Ranges, is_given, with_settings
from .section import Section


class Specification(Section):
    """A model and its settings.

    A subclass in `conf/families/NAME.py` narrows `model` to its own names, and is fitted by the
    family that `models/model/registry.py` lists for them.
    """

    outcomes: ClassVar[tuple[OutcomeKind, ...]] = ("flag",)

    model: str
    """The model family."""
    features: list[str] | None = Field(default=None, min_length=1)
    """The study's features that this specification may use; all by default."""
    horizon_months: int | None = Field(default=None, ge=1, le=600)
    """A horizon other than the study's."""
    philosophy: Literal["pit", "ttc"] | None = None
    """`pit` is for early warning: 12 months, with macro variables. `ttc` is for underwriting:
    36 months, and refuses them. `horizon_months` overrides either horizon."""
    distance_to_default: bool | None = None
    """False leaves out the study's Merton features; true insists that one is on offer."""
    calibration: Calibration = Calibration()
    """How raw probabilities become PDs."""
    trials: int | None = Field(default=None, ge=1, le=10_000)
    """How many settings Optuna tries on the validation folds."""
    search: Ranges = Field(default_factory=dict)
    """The settings to tune, by dotted key, each with a range or a list of values. By default,
    the model's own ranges for the settings that the specification leaves out."""

    def default_ranges(self) -> Ranges:
        """Return what `trials` searches when `search` is not given, by dotted key."""
        return {}

    @property
    def is_undersampled(self) -> bool:
        return False

    @property
    def is_binned(self) -> bool:
        """Return whether its candidate features are binned, to be screened or encoded."""
        return False

    def references(self) -> list[str]:
        """Return features or columns that the model needs besides its candidate predictors."""
        return []

    def horizon(self) -> int | None:
        """Return this specification's own horizon in months, if it has one."""
        return self.horizon_months or {"pit": 12, "ttc": 36, None: None}[self.philosophy]

    def event(self) -> str:
        """Return a word for what is predicted, where that is not the study's plain default.

        Specifications are ranked and registered together only if event and horizon agree.
        """
        return ""

    @model_validator(mode="after")
    def _designed_for_flags(self) -> Self:
        designed = self.philosophy or self.distance_to_default is not None
        if designed and "flag" not in self.outcomes:
            raise ValueError("philosophy and distance_to_default are for models of a default flag.")
        if self.calibration.slope and "flag" not in self.outcomes:
            raise ValueError("calibration.slope is for models of a default flag.")
        return self

    @model_validator(mode="after")
    def _searchable(self) -> Self:
        if self.trials is None:
            if self.search:
                raise ValueError("search needs trials, the number of settings to try.")
            return self
        if not self.search:
            # Written out in full, so that a stored study means the same when it is read again.
            ranges = self.default_ranges()
            self.search.update({key: ranges[key] for key in ranges if not is_given(self, key)})
        if not self.search:
            raise ValueError("trials has no setting left to tune. Name some under search.")
        for key, values in self.search.items():
            fixed = key.partition(".")[0] in (
                "model",
                "trials",
                "search",
                "segment_by",
                "selection",
            )
            for value in (values.low, values.high) if isinstance(values, Range) else values:
                try:
                    tried = with_settings(self, {"trials": None, "search": {}, key: value})
                except ValueError as error:
                    raise ValueError(f"search.{key}: {error}") from None
                if (fixed and key != "selection.max_variables") or any(
                    getattr(tried, what)() != getattr(self, what)()
                    for what in ("horizon", "event", "references")
                ):
                    raise ValueError(f"search.{key} cannot be tuned. Write two specifications.")
        return self
