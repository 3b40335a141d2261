"""A rating as the outcome: its notch on a scale, and its PD from the user's table."""

import zlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl
from scipy import special

from ....conf.errors import InputError, RowError
from ....conf.outcome import Outcome
from ...exhibits import first_few
from ...statistics.agreement import Agreement
from ...stored import Floats
from ...values import agency_scales as agency
from ...values.storage import as_text
from ..columns import HELD_OUT, ID, KNOWN, NOTCH, OBLIGOR, RATING, SHADOW, TIME, WEIGHT, Y, exclude
from .labelling import IN_DEFAULT

_HELD_OUT_SHARE = 0.3
"""Only the later rows of these obligors are tested, so they are more than the usual fifth."""
_MOST_GRADES = 100
_WORST_POOLED = ("CCC/C", "CAA/C", "CAA-C")
"""The agencies publish one default rate for all grades from CCC+ down."""


@dataclass(frozen=True)
class RatingScale:
    names: list[str]
    """The grades from the best to the worst. The first is notch 1."""
    is_agency: bool = False

    @classmethod
    def of(cls, values: Collection[str], listed: Sequence[str], key: str) -> Self:
        """Return the listed scale, or else the agencies' or the numbered one of these values."""
        if listed:
            return cls(list(listed))
        if agency.are_agency_grades(values):
            return cls(agency.whole_scale(values)[: len(agency.STANDARD)], is_agency=True)
        grades = sorted(v for v in values if not (agency.is_withdrawn(v) or _is_default(v)))
        numbers = [int(grade) for grade in grades if grade.isdecimal()]
        if numbers and len(numbers) == len(grades) and np.ptp(numbers) < _MOST_GRADES:
            return cls([str(number) for number in range(min(numbers), max(numbers) + 1)])
        raise InputError(
            f"The ratings ({first_few(grades, 8) or 'none'}) are on no agency's scale, and are not "
            f"numbered. List all grades in {key}, the best first."
        )

    def notch(self, written: str) -> int | None:
        if self.is_agency:
            return None if _is_default(written) else agency.notch_of(written)
        places = {name.casefold().lstrip("0"): notch for notch, name in enumerate(self.names, 1)}
        return places.get(written.strip().casefold().lstrip("0"))

    def notches(self, text: pl.Series, key: str) -> pl.Series:
        """Return each rating's notch. It is null for none, for a default and for a withdrawal."""
        known = {value: self.notch(value) for value in text.drop_nulls().unique().sort()}
        for value, notch in known.items():
            if not (notch or _is_default(value) or agency.is_withdrawn(value)):
                raise RowError(
                    f"'{text.name}' holds '{value}' in",
                    (text == value).arg_true()[0],
                    f", which is no grade of the scale {self.names[0]} to {self.names[-1]}. List "
                    f"all grades in {key}, or empty the cell if it means that there is no rating.",
                )
        return text.replace_strict(known, default=None, return_dtype=pl.Float64)

    def pds(self, table: Mapping[str, float]) -> Floats:
        """Return each notch's PD: linear in log-odds between the table's, and on beyond them."""
        known: dict[int, float] = {}
        for grade, pd in table.items():
            if not (notch := self.notch(grade)):
                raise InputError(f"outcome.pds: '{grade}' is none of {', '.join(self.names)}.")
            is_pooled = self.is_agency and grade.upper() in _WORST_POOLED
            for each in range(notch - 1, len(self.names) + 1) if is_pooled else [notch]:
                if known.setdefault(each, pd) != pd:
                    raise InputError(f"outcome.pds gives {self.names[each - 1]} two PDs.")
        at, rates = np.array(sorted(known.items())).T
        if len(falls := np.flatnonzero(np.diff(rates) < 0)):
            better, worse = (self.names[int(notch) - 1] for notch in at[falls[0] :][:2])
            raise InputError(
                f"outcome.pds falls from {better} to the worse grade {worse}. Leave out a rate "
                "that is out of order, and it is interpolated. outcome.grades can reorder them."
            )
        at, odds = at[rates > 0], special.logit(rates[rates > 0])
        notches = np.arange(1, len(self.names) + 1)
        segment = np.clip(np.searchsorted(at, notches) - 1, 0, len(at) - 2)
        slopes = (np.diff(odds) / np.diff(at))[segment]
        return special.expit(odds[segment] + slopes * (notches - at[segment]))


def _is_default(written: str) -> bool:
    return agency.notch_of(written) == agency.DEFAULT_NOTCH


def add_rating(rows: pl.DataFrame, outcome: Outcome, seed: int) -> pl.DataFrame:
    """Add NOTCH and RATING, and as Y the grade's PD. A rating is known on its own date."""
    text = as_text(rows[outcome.rating or ""])
    values = text.drop_nulls().unique().to_list()
    scale = RatingScale.of({*values, *outcome.pds}, outcome.grades, "outcome.grades")
    notch = scale.notches(text, "outcome.grades")
    place = (notch - 1).cast(pl.Int64)
    names, pds = pl.Series(RATING, scale.names), pl.Series(Y, scale.pds(outcome.pds))
    rows = rows.with_columns(notch.alias(NOTCH), names.gather(place), pds.gather(place))
    if TIME in rows.columns:
        rows = rows.with_columns(pl.col(TIME).alias(KNOWN))
    if ID in rows.columns:
        # The lot depends on the id alone, so that later rows change no earlier fit.
        ids = rows[ID].drop_nulls().unique()
        lots = [zlib.crc32(f"{seed} {name.lstrip('0')}".encode()) / 2**32 for name in ids]
        held = ids.filter(np.array(lots) < _HELD_OUT_SHARE).implode()
        rows = rows.with_columns(pl.col(ID).is_in(held).alias(HELD_OUT))
    defaulted = text.is_in([value for value in values if _is_default(value)])
    rows = exclude(rows, pl.lit(defaulted & notch.is_null()), IN_DEFAULT)
    return exclude(rows, pl.col(NOTCH).is_null(), "no rating")


def agreement_of(rows: pl.DataFrame) -> Agreement:
    """Return how the rows' SHADOW agrees with their NOTCH."""
    target, rated, weight = (rows[name].to_numpy() for name in (NOTCH, SHADOW, WEIGHT))
    return Agreement.of(target, rated, weight, rows[OBLIGOR].to_numpy() if ID in rows else None)


def as_ranks(rows: pl.DataFrame) -> pl.DataFrame:
    """Return rated rows in the form in which bins and screening take an outcome of 0 or 1.

    A row's rank is the share of the rows that are rated better, and half of those rated alike. It
    stands twice: with that share of its weight as a 1, and with the rest as a 0.
    """
    grade = np.unique(rows[NOTCH].to_numpy(), return_inverse=True)[1]
    shares = np.bincount(grade, rows[WEIGHT].to_numpy()) / float(rows[WEIGHT].sum())
    rank = (np.cumsum(shares) - shares / 2)[grade]
    return pl.concat(
        rows.with_columns(pl.lit(y).alias(Y), pl.col(WEIGHT) * share)
        for y, share in ((1.0, rank), (0.0, 1 - rank))
    )
