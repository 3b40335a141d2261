"""Name the categories that a model does not know, and the codes that it read as others."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import polars as pl

from ..data.expressions import quoted
from ..data.features.inputs import Inputs
from ..data.outcomes.states import UNRATED
from ..data.sample import Sample
from ..estimators.binning.table import Bins
from ..exhibits import first_few
from ..stored import parts_of
from ..values.spellings import Categories, category_key, code_key, has_zeros, without_missing
from ..values.storage import as_text
from .predictor import Predictor

_NAMED = 10
_COUNTED = 10_000
USUAL_DEFAULT_DATES = ("default_date", "defaulted_on", "date_of_default")
"""Model files before format 3 do not name their column of default dates."""


def bins_in(predictor: Predictor) -> Iterator[Bins]:
    return (part for part in parts_of(predictor) if isinstance(part, Bins))


def _binned(predictor: Predictor) -> dict[str, set[str]]:
    """Map each feature to those of its categories that have a bin."""
    binned: dict[str, set[str]] = {}
    for bins in bins_in(predictor):
        if bins.groups is not None:
            binned.setdefault(bins.name, set()).update(*bins.groups, map(str, bins.special))
    return binned


def with_binned_categories(inputs: Inputs, predictor: Predictor) -> Inputs:
    """Fill in spellings from the bins, as format 1 kept none for over 1,000 categories."""
    by_name = {
        name: sorted(known)
        for name, known in _binned(predictor).items()
        if name in inputs.columns and inputs.features.get(name) in (name, quoted(name))
    }
    if set(by_name) <= set(inputs.categories):
        return inputs
    return inputs.model_copy(update={"categories": by_name | inputs.categories})


def _counted(text: pl.Series, but: set[str]) -> Counter[str]:
    others = text.filter(~text.is_in(list(but))).alias("text").value_counts()
    return Counter(dict(others.top_k(_COUNTED, by=["count", "text"]).rows()))


def _listed(counts: Counter[str]) -> str:
    ranked = sorted(counts, key=lambda value: (-counts[value], value))
    return first_few([f"{value} ({counts[value]:,})" for value in ranked], _NAMED)


@dataclass
class Unmatched:
    """A count, over the blocks of one file, of the categories that a model does not know."""

    inputs: Inputs
    predictor: Predictor
    unknown: dict[str, Counter[str]] = field(default_factory=dict)
    written: dict[str, Counter[str]] = field(default_factory=dict)
    """The values in the columns whose categories look like numbers."""
    unrated: int = 0
    unread_dates: list[str] = field(default_factory=list)
    """Columns named like dates of default, of which the model knows nothing."""

    def _categories(self, name: str) -> Categories:
        return Categories(self.inputs.categories[name], self.inputs.missing_words(name))

    def add(self, table: pl.DataFrame, sample: Sample) -> None:
        binned, rows = _binned(self.predictor), sample.rows
        if not (self.inputs.default_dates or self.inputs.states.columns):
            unread = set(table.columns) - self.inputs.names
            self.unread_dates = [name for name in USUAL_DEFAULT_DATES if name in unread]
        if UNRATED in rows.columns:
            self.unrated += int(rows[UNRATED].sum())
            table, rows = table.filter(~rows[UNRATED]), rows.filter(~rows[UNRATED])
        by_name = {name: _counted(rows[name], known) for name, known in binned.items()}
        for name, known in self.inputs.categories.items():
            has_codes = any(code_key(word) is not None for word in known)
            if name not in table.columns or (name in binned and not has_codes):
                continue
            written = _counted(without_missing(as_text(table[name]), ()), set())
            if has_codes:
                self.written.setdefault(name, Counter()).update(written)
            if name not in binned:
                meant, spelt = self._categories(name).meant, {*known, None}
                by_name[name] = Counter({v: n for v, n in written.items() if meant(v) not in spelt})
        for name, counts in by_name.items():
            self.unknown.setdefault(name, Counter()).update(counts)

    def _code_notes(self, name: str) -> Iterator[str]:
        categories, written = self._categories(name), self.written[name]
        read = {
            f"'{value}' as '{meant}'": count
            for value, count in written.items()
            if (meant := categories.meant(value)) and category_key(meant) != category_key(value)
        }
        if read:
            yield f"{name}: matched by number, not by spelling: {_listed(Counter(read))}."
        codes: dict[str | None, list[str]] = {}
        for word in categories.known:
            codes.setdefault(code_key(word), []).append(word)
        # Where no value has a zero to lose, the column may have been stored as numbers.
        if not has_zeros(written):
            for value in sorted(written):
                if (code := code_key(value)) is not None and len(codes.get(code, ())) > 1:
                    yield (
                        f"{name}: as a number, '{value[:40]}' may be any of the codes "
                        f"{', '.join(codes[code])}. Store the column as text."
                    )

    def notes(self) -> list[str]:
        notes = [note for name in self.written for note in self._code_notes(name)]
        for name, counts in self.unknown.items():
            if counts:
                quoted = Counter({repr(value[:40]): count for value, count in counts.items()})
                notes.append(f"{name}: not among the model's categories: {_listed(quoted)}.")
        if self.unrated:
            notes.append(f"{self.unrated:,} rows are in default or withdrawn, and have no PD.")
        return notes + [
            f"The model does not read '{name}', so obligors in default have a PD like the others. "
            "A model that is developed now with outcome.default_date gives those none."
            for name in self.unread_dates
        ]
