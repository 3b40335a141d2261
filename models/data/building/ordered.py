"""Find the features whose categories have an order, such as ratings."""

from collections.abc import Collection, Mapping, Sequence

import polars as pl

from ....conf.errors import InputError
from ....conf.features import Lag
from ...exhibits import first_few
from ...values.agency_scales import are_agency_grades, notch_of, whole_scale
from ...values.spellings import Categories
from ..expressions import quoted
from ..features.inputs import Inputs
from ..sample import Sample

Orders = Mapping[str, Sequence[str]]
_NAMED = 5


def _column_of(name: str, inputs: Inputs) -> str | None:
    """Return the column whose values a feature repeats, as they are or from an earlier period."""
    feature = inputs.features[name]
    read = feature.lag if isinstance(feature, Lag) else feature
    earlier = list(inputs.features)[: list(inputs.features).index(name)]
    source = next((n for n in (*earlier, *inputs.types) if read in (n, quoted(n))), None)
    return _column_of(source, inputs) if source in earlier else source


def _listed_ranks(column: str, listed: Sequence[str], values: Collection[str]) -> dict[str, int]:
    spelt = Categories(values)
    ranks = {spelt.meant(grade) or grade: rank for rank, grade in enumerate(listed, 1)}
    if listed and values and not ranks.keys() & set(values):
        raise InputError(
            f"data.ordered.{column} lists none of the column's values, which are "
            f"{first_few(sorted(values), _NAMED)}. List those, the best first."
        )
    return ranks


def _agency_ranks(values: Collection[str]) -> dict[str, int]:
    if not are_agency_grades(values):
        return {}
    spelt = Categories(values)
    grades = {*values, *(spelt.meant(grade) or grade for grade in whole_scale(values))}
    notches = sorted((notch, grade) for grade in grades if (notch := notch_of(grade)))
    return {grade: notch for notch, grade in notches}


def with_orders(inputs: Inputs, rows: pl.DataFrame, listed: Orders) -> Inputs:
    """Return the inputs with the ranks of each ordered feature, and with all its grades known."""
    ordered, categories = {}, dict(inputs.categories)
    for name in (name for name in inputs.features if rows.schema.get(name) == pl.String):
        column = _column_of(name, inputs) or ""
        values = categories.get(column) or rows[name].drop_nulls().unique().to_list()
        if column in listed:
            ranks = _listed_ranks(column, listed[column], values)
        else:
            ranks = _agency_ranks(values)
        if ranks:
            ordered[name] = ranks
            if column in categories:
                categories[column] = sorted({*values, *ranks})
    return inputs.model_copy(update={"ordered": ordered, "categories": categories})


def order_guesses(sample: Sample, listed: Orders) -> list[str]:
    """Say which features are taken for agency ratings, and which values stand outside an order."""
    said = []
    for name, ranks in sample.inputs.ordered.items():
        column = _column_of(name, sample.inputs)
        if column not in listed:
            overruled = f" `data.ordered: {{{column}: []}}` overrules that." if column else ""
            said.append(
                f"'{name}' is taken for ratings on an agency's scale, so its effect rises from "
                f"the best grade to the worst.{overruled}"
            )
        if others := sorted(set(sample.eligible[name].drop_nulls().unique()) - set(ranks)):
            said.append(
                f"These values of '{name}' have no place in its order, and share one effect: "
                f"{first_few(others, _NAMED)}. data.ordered can place them."
            )
    return said
