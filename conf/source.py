"""Where a table comes from and how to read it."""

import re
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from .section import Section

PASSWORD_VARIABLE = "OBLIGOR_DB_PASSWORD"
DecimalMark = Literal["point", "comma"]
DateOrder = Literal["day_first", "month_first"]
_PASSWORD = r"://[^/@]*:.*@|[?&;].*(password|passwd|pwd|secret|token)\w*(=|%3d)"


def is_url(path: str) -> bool:
    return re.match(r"\w[\w+]+://", path) is not None


def how_to_set(key: str, value: str) -> str:
    """The remedy for a file that cannot be read without a setting."""
    return f"add `{key}: {value}` beside its path in the study (or --read {key}={value})"


class Source(Section):
    path: str
    """The file or Parquet folder, relative to the study; with `query`, a database URL."""
    query: str | None = None
    """A SELECT to run on the database. The password is read from OBLIGOR_DB_PASSWORD."""
    sheet: str | None = None
    """The Excel sheet, or the file inside a zip archive; by default the first with a table."""
    header_row: int | None = Field(default=None, ge=1, le=1000)
    """The row of the column names, counted from 1, where the guess is wrong."""
    encoding: str | None = None
    """The code page of a text file that is neither Unicode nor Western European, such as cp1250."""
    decimal: DecimalMark | None = None
    """The decimal mark, where the numbers do not show it."""
    dates: DateOrder | None = None
    """The order of day and month, where the dates do not show it."""
    missing: list[str] = Field(default_factory=list)
    """More spellings of a missing value, beside NA, n/a, NULL, ?, . and Excel's errors."""
    not_missing: list[str] = Field(default_factory=list)
    """Spellings to keep as categories although they usually mean missing, such as NA."""
    origin: str | None = None
    """Where to get the file, and whom to credit. Shown in the report and when it is missing."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except LookupError:
            raise ValueError(f"unknown encoding '{name}'. Try utf-8, cp1250 or cp1251.") from None
        return name

    @model_validator(mode="after")
    def _holds_no_password(self) -> Self:
        if is_url(self.path):
            if re.search(_PASSWORD, self.path, re.IGNORECASE):
                raise ValueError(
                    "the URL holds a password, which would be logged with the study. Remove it, "
                    f"and set the environment variable {PASSWORD_VARIABLE}."
                )
            if not self.query:
                raise ValueError(
                    "a database URL needs a `query`. Files are read from disk, never downloaded."
                )
        return self
