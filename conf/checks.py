"""What a study does about the findings of the data check."""

from typing import Literal, get_args

from pydantic import Field, field_validator

from .errors import suggest
from .section import Section

CheckName = Literal[
    "rows-lost",
    "empty-join",
    "panel",
    "keys",
    "outcome-shape",
    "default-rate",
    "vanishing-defaults",
    "identifier",
    "exit-marker",
    "restated-target",
    "pooled-categories",
    "scale-break",
    "facility-terms",
    "scenario-weights",
]
"""The checks of the data. Studies name them in `checks.accept`, so a released name stays."""


class Checks(Section):
    strict: bool = False
    """Stop before any fit, with exit code 2, if the data check has a red finding."""
    accept: dict[str, str] = Field(default_factory=dict)
    """Checks whose findings are waived, each with a reason for the report and the document."""

    @field_validator("accept")
    @classmethod
    def _known_and_explained(cls, given: dict[str, str]) -> dict[str, str]:
        for name, reason in given.items():
            if name not in get_args(CheckName):
                raise ValueError(
                    f"there is no check '{name}'. {suggest(name, get_args(CheckName))}"
                )
            if not reason.strip():
                raise ValueError(f"give the reason why the findings of '{name}' are accepted.")
        return given
