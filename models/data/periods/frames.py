"""The periods of a frame that a program hands over, read as those of a file are."""

import warnings
from collections.abc import Collection
from typing import Any

import polars as pl

from ....conf.errors import InputError
from ....conf.source import Source
from ...values.spellings import MISSING, without_missing
from ...values.storage import as_text
from .reading import Fitted, PeriodReader


def periods_as_text(frame: Any, time: str | None) -> Any:
    """Spell pandas' periods and mixed time zones as text, which polars would otherwise misread."""
    if time not in frame.columns:
        return frame
    values = frame[time]
    zones = {getattr(v, "tzinfo", None) for v in values} if values.dtype == object else set()
    if len(zones - {None}) < 2 and not str(values.dtype).startswith("period"):
        return frame
    return frame.assign(**{str(time): values.astype(str).where(values.notna(), None)})


def periods_in_frame(values: pl.Series, fitted: Fitted, missing: Collection[str] = ()) -> pl.Series:
    """Read a frame's periods, and warn of a guess unless it is the model's own reading."""
    reader = PeriodReader(Source(path=""), fitted)
    rows = pl.int_range(1, len(values) + 1, eager=True)
    remedy = "A frame takes no settings: give it dates."
    try:
        if values.dtype.is_temporal():
            periods = reader.local(values)
        else:
            periods = reader.spelt(without_missing(as_text(values), [*MISSING, *missing]), rows)
    except InputError as error:
        raise InputError(f"{error} {remedy}") from None
    new_format = reader.formats.get(values.name) not in (None, reader.fitted.date_format)
    if reader.guesses and (new_format or values.dtype.is_temporal()):
        warnings.warn(" ".join([*reader.guesses, remedy]), stacklevel=3)
    return periods
