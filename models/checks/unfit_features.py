"""Whether a model may read an identifier, a mark of an exit, or the outcome in another form."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from ...conf.checks import CheckName
from ...conf.study import Study
from ..data.columns import NOTCH, OBLIGOR, Y
from ..data.outcomes.labelling import outcome_columns
from ..data.sample import Sample
from ..data.structure.telltales import Telltale, restated_target, some_obligors, telltales
from .findings import DataFinding

_FEWEST_DEFAULTERS, _ENOUGH_DEFAULTERS = 10, 30
"""With fewer, a perfect feature is no finding, or no red one, as it may be luck."""
_CHECKS: dict[str, CheckName] = {"identifier": "identifier", "target": "restated-target"}
_EFFECTS = {
    "identifier": "A model learns from it which rows defaulted, and nothing of new obligors.",
    "exit": "That is known only afterwards, so the AUC is flattered and the PDs of obligors that "
    "stay are wrong.",
    "target": "The model then copies a rating that unrated obligors lack, and its accuracy is "
    "flattered.",
    "outcome": "If it was recorded after the default, the AUC is flattered and the PDs of "
    "performing obligors are too low.",
}
_MOST_ROWS, _MOST_GROUPS = 100_000, 40
_DEFAULTERS_DUE, _CLIFF = 12, 0.3
"""A group without defaults is suspect if the book's rate would give it so many defaulters, and no
other group of that size has under this share of the rate, as the next grade of a rating would."""


def _predictors(sample: Sample, study: Study) -> list[str]:
    """Return the features that some specification may choose."""
    names = {}
    for spec in study.specifications.values():
        excluded = getattr(getattr(spec, "selection", None), "excluded", ())
        names |= dict.fromkeys(n for n in spec.features or sample.candidates if n not in excluded)
    return [name for name in names if name in sample.rows.columns]


def unfit_among(rows: pl.DataFrame, sample: Sample, study: Study) -> list[Telltale]:
    """Return the study's features that these labelled rows of its sample show to be unfit."""
    if study.outcome.kind == "rate" or not rows[Y].count():
        return []
    names, defining = _predictors(sample, study), set(outcome_columns(study.outcome))
    if study.outcome.rating:
        restated = (restated_target(rows[name], rows[NOTCH]) for name in names)
        return [*telltales(rows, sample.rows, names, names), *filter(None, restated)]
    # Arrears last, so whatever goes with today's rightly tells the next period's.
    lasting = study.outcome.kind == "arrears"
    states = [n for n in names if lasting or defining & set(sample.inputs.narrowed([n]).columns)]
    # A monthly panel marks each default on twelve rows, so the evidence is counted in obligors.
    defaulters = rows[OBLIGOR].filter(rows[Y] > 0).n_unique()
    return [
        replace(found, certain=found.certain and defaulters >= _ENOUGH_DEFAULTERS)
        for found in telltales(rows, sample.rows, names, states)
        if found.kind == "identifier" or defaulters >= _FEWEST_DEFAULTERS
    ]


def unfit_features(sample: Sample, study: Study) -> Iterator[DataFinding]:
    """Find the features that are identifiers, mark an exit or restate the outcome."""
    unfit = unfit_among(sample.eligible, sample, study)
    others = [name for name in _predictors(sample, study) if name not in {t.name for t in unfit}]
    if study.outcome.kind == "flag":
        yield from _spared_groups(sample, others)
    for found in unfit:
        yield DataFinding(
            _CHECKS.get(found.kind, "exit-marker"),
            "red" if found.certain else "amber",
            f"The feature '{found.name}' {found.evidence}.",
            _EFFECTS[found.kind],
            "List `features` without it.",
        )


def _spared_groups(sample: Sample, names: list[str]) -> Iterator[DataFinding]:
    """Find a large group of rows without any default, among groups that all have their share."""
    rows = some_obligors(sample.eligible, _MOST_ROWS)
    defaulters = rows.filter(pl.col(Y) == 1)[OBLIGOR].n_unique()
    is_large = defaulters * pl.col("len") >= _DEFAULTERS_DUE * rows.height
    for name in names:
        # The best marks of a score are rightly spared, so of numbers only flags are looked at.
        most = _MOST_GROUPS if rows.schema[name] == pl.String else 2
        if name in sample.inputs.ordered or rows[name].head(2000).drop_nulls().n_unique() > most:
            continue
        groups = rows.group_by(group=name).agg(pl.len(), pl.mean(Y)).filter(is_large)
        spared = groups.filter(pl.col(Y) == 0).sort("len", "group")
        thin = groups.filter(pl.col(Y) > 0, pl.col(Y) < _CLIFF * rows[Y].to_numpy().mean())
        if spared.height and thin.is_empty():
            value, count, _ = spared.row(-1)
            yield DataFinding(
                "vanishing-defaults",
                "amber",
                f"None of the {count:,} rows in which '{name}' is "
                f"{'empty' if value is None else repr(value)} defaults.",
                "If their defaults are not recorded, or the value was set afterwards, their PDs "
                "are too low and the AUC is flattered.",
                "Mend the records, leave those rows out by population.filters, or list `features` "
                "without what was set afterwards.",
            )
