"""Which variables a default-flag model uses."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from .section import Probability, Section

Sign = Literal["positive", "negative"]
_EXHAUSTIVE_ONLY = ("min_variables", "required", "significance", "folds", "limit", "keep", "rank")


class Selection(Section):
    method: Literal["none", "iv", "forward", "backward", "exhaustive"] = "none"
    """`iv` adds variables in IV order until validation AUC levels off; `forward` and `backward`
    step by AIC; `exhaustive` tries every combination with at most one variable per category."""
    forced: list[str] = Field(default_factory=list)
    """Features or columns that stay in, whatever screening and selection find."""
    excluded: list[str] = Field(default_factory=list)
    """Features that stay out."""
    signs: dict[str, Sign] = Field(default_factory=dict)
    """`positive` where a higher value should raise the PD, `negative` where it should lower it."""
    max_variables: int | None = Field(default=None, ge=1)
    """The most variables, forced ones included. Without a method, those of highest IV."""
    tolerance: float = Field(default=0.002, ge=0, lt=0.5)
    """For `iv`: take the fewest variables whose validation AUC is this close to the best."""
    min_variables: int = Field(default=1, ge=1)
    """For `exhaustive`: the fewest variables, forced ones included."""
    required: list[str] = Field(default_factory=list)
    """For `exhaustive`: categories from which every candidate takes a variable."""
    significance: Probability = 0.05
    """For `exhaustive`: the p-value that each variable must stay under in each fold."""
    folds: int = Field(default=5, ge=2, le=20)
    """For `exhaustive`: the folds of obligors in which signs and significance must hold."""
    limit: int = Field(default=2000, ge=1)
    """For `exhaustive`: refuse to start with more candidates than this."""
    keep: int = Field(default=5, ge=1, le=100)
    """For `exhaustive`: how many leading models the report shows with their coefficients."""
    rank: int = Field(default=1, ge=1)
    """For `exhaustive`: which of the leading models this specification is; 2 is the runner-up."""

    @model_validator(mode="before")
    @classmethod
    def _method_alone(cls, given: Any) -> Any:
        return {"method": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if both := sorted(set(self.forced) & set(self.excluded)):
            raise ValueError(f"'{both[0]}' is both forced and excluded.")
        least = max(len(set(self.forced)), self.min_variables)
        if self.max_variables and self.max_variables < least:
            raise ValueError(
                f"max_variables is {self.max_variables}, but forced and min_variables need {least}."
            )
        for key, method in (
            dict.fromkeys(_EXHAUSTIVE_ONLY, "exhaustive") | {"tolerance": "iv"}
        ).items():
            default = type(self).model_fields[key].get_default(call_default_factory=True)
            if self.method != method and getattr(self, key) != default:
                raise ValueError(f"{key} needs method: {method}; found {self.method}.")
        return self


def _disjoint(categories: dict[str, list[str]]) -> dict[str, list[str]]:
    seen: set[str] = set()
    for name in (name for members in categories.values() for name in members):
        if name in seen:
            raise ValueError(f"'{name}' is listed twice; a feature belongs to one category.")
        seen.add(name)
    return categories


Categories = Annotated[dict[str, list[str]], AfterValidator(_disjoint)]
