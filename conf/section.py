"""The base of every part of a study, and how its faults are worded."""

from typing import Annotated, Any, Self, TypeVar
from zoneinfo import ZoneInfo, available_timezones

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from .errors import suggest


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        zones = sorted(available_timezones())
        raise ValueError(f"unknown time zone {name!r}. {suggest(name, zones)}") from None
    return name


_Key = TypeVar("_Key", bound=str)
TimeZone = Annotated[str, AfterValidator(_known_zone)]
Share = Annotated[float, Field(ge=0, le=1)]
Probability = Annotated[float, Field(gt=0, lt=1)]
# YAML reads 2015 as a number and 2015-03-31 as a date; a period is kept as it was written.
Period = Annotated[str, BeforeValidator(str, json_schema_input_type=str | int)]


class Section(BaseModel):
    """An immutable group of keys that refuses unknown ones and suggests the nearest."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            for key in given:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key '{key}'. {suggest(key, cls.model_fields)}")
        return given

    def replace(self, **changes: Any) -> Self:
        """Return a validated copy with some keys changed."""
        return type(self)(**{**dict(self), **changes})

    def exactly_one(self, *keys: _Key) -> _Key:
        """Return the one of these keys that is set."""
        given = [key for key in keys if getattr(self, key) is not None]
        if len(given) != 1:
            listed = " and ".join(given) or "none"
            raise ValueError(f"give exactly one of {', '.join(keys)}; found {listed}.")
        return given[0]


def explain(error: ValidationError) -> str:
    """Word pydantic's errors as `key.path: what is wrong`, one to a line."""
    lines = []
    for fault in error.errors()[:5]:
        place = ".".join(str(part) for part in fault["loc"] if not str(part).startswith("<"))
        message = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "missing":
            message = "this key is required."
        elif fault["type"] == "model_type":
            message = f"expected keys and values, found {str(fault['input'])[:60]!r}."
        elif fault["type"] != "value_error":
            message += f"; found {str(fault['input'])[:60]!r}."
        lines.append(f"{place}: {message}" if place else message)
    return "\n".join(lines)
