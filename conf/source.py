"""Where a table comes from and how to read it."""

import re
import shlex
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from .section import Section, TimeZone

PASSWORD_VARIABLE = "OBLIGOR_DB_PASSWORD"
DecimalMark = Literal["point", "comma"]
DateOrder = Literal["day_first", "month_first"]
Frequency = Literal["year", "half-year", "quarter", "month"]
EXCEL, SAS, NUMBER = "excel", "sas", "number"
DATE_FIELDS = {
    "%Y": r"1[89]\d\d|2\d\d\d",
    "%y": r"\d\d",
    "%q": "[1-4]",
    "%m": r"\d\d?",
    "%b": "[A-Z]{3,9}",
    "%B": "[A-Z]{3,9}",
    "%d": r"\d\d?",
    **dict.fromkeys(("%H", "%M", "%S"), r"\d\d?"),
}
"""What each field of a `date_format` matches."""
_PASSWORD = r"://[^/@]*:.*@|[?&;].*(password|passwd|pwd|secret|token)\w*(=|%3d)"


def is_url(path: str) -> bool:
    return re.match(r"\w[\w+]+://", path) is not None


def how_to_set(key: str, value: str) -> str:
    """Return the remedy for a file that cannot be read without a setting."""
    in_yaml = f'"{value}"' if value.startswith("%") else value
    setting = shlex.quote(f"{key}={value}")
    return f"add `{key}: {in_yaml}` beside its path in the study (or --read {setting})"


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
    date_format: str | list[str] | None = None
    """How periods or dates are written, where the values do not show it: "%Y%q" for 20151,
    "%Y/%y" for the fiscal year 2004/05, "%m%Y", `excel` or `sas` for their day numbers, or `number`
    for 1, 2, 3. A list serves several columns."""
    frequency: Frequency | None = None
    """The length of a period: where dates leave it in doubt, or periods are numbered 1, 2, 3."""
    fiscal_year_end: int | None = Field(default=None, ge=1, le=12)
    """The month in which the file's years end: with 3, FY2015 is dated 31 March 2015."""
    wide: bool | str = False
    """Makes a row for each period from columns such as sales_2015 and sales_2016. Where the
    columns are bare periods, give the name of what they hold."""
    fill_down: list[str] = Field(default_factory=list)
    """Columns in which an empty cell repeats the value above, as in an export of merged cells."""
    percent: list[str] = Field(default_factory=list)
    """Columns whose unit is percent, so that 6.11% is read as 6.11, like a plain 6.11. In any
    other column it is 0.0611."""
    where: dict[str, str] = Field(default_factory=dict)
    """Read only the rows with these values, such as `{Country: Sweden}`."""
    value_labels: list[str] | None = None
    """The columns of a Stata or SPSS file that are read by their value labels, and not by their
    codes. By default, those in which most codes have a label, flags apart."""
    keep_subtotals: bool = False
    """Keep rows whose numbers add up those of the rows above or below them."""
    time_zone: TimeZone | None = None
    """The zone, such as Europe/Warsaw, whose calendar dates timestamps that are stored in UTC."""
    missing: list[str] = Field(default_factory=list)
    """More spellings of a missing value, beside NA, n/a, NULL, ?, . and Excel's errors."""
    not_missing: list[str] = Field(default_factory=list)
    """Spellings to keep as categories although they usually mean missing, such as NA."""
    origin: str | None = None
    """Where to get the file, and whom to credit. Shown in the report and when it is missing."""

    @property
    def date_formats(self) -> list[str]:
        return [self.date_format] if isinstance(self.date_format, str) else self.date_format or []

    @field_validator("date_format")
    @classmethod
    def _names_a_period(cls, given: str | list[str] | None) -> str | list[str] | None:
        for text in [given] if isinstance(given, str) else given or []:
            fields = re.findall("%.?", text)
            parts = sorted(re.sub("%[bB]", "%m", f).lower() for f in fields if f not in "%H%M%S")
            whole = "".join(parts) in ("%y", "%y%y", "%q%y", "%m%y", "%d%m%y")
            if text not in (EXCEL, SAS, NUMBER) and not (whole and set(fields) <= set(DATE_FIELDS)):
                raise ValueError(
                    f"'{text}' is no date format. Write the year as %Y or %y, and add a quarter "
                    "(%q), a month (%m or %b), a month and a day (%d), or the second year of a "
                    f"fiscal year. For day numbers, write {EXCEL} or {SAS}."
                )
        return given

    @field_validator("fill_down", "percent", "value_labels", mode="before")
    @classmethod
    def _one_or_several(cls, given: object) -> object:
        return [given] if isinstance(given, str) else given

    @field_validator("where", mode="before")
    @classmethod
    def _as_on_the_command_line(cls, given: object) -> object:
        pairs = [given] if isinstance(given, str) else given
        if not isinstance(pairs, list):
            return given
        if not all("=" in str(pair) for pair in pairs):
            raise ValueError("write COLUMN=VALUE, such as segment=large.")
        return dict(str(pair).split("=", 1) for pair in pairs)

    @field_validator("wide")
    @classmethod
    def _yes_or_a_name(cls, given: bool | str) -> bool | str:
        return {"true": True, "false": False}.get(str(given).lower(), given)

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


_FROM_PATH = BeforeValidator(lambda v: {"path": v} if isinstance(v, str) else v, str | Source)
File = Annotated[Source, _FROM_PATH]
