"""Each variable's share of the variation of a single-index score."""

from collections.abc import Mapping, Sequence

import polars as pl

from ...data.inputs import Inputs
from ...data.philosophy import distance_features, macro_features
from ...exhibits import Exhibit, Table


def category_of(inputs: Inputs, categories: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """The study's categories; the other features are macro, distance to default or their own."""
    return (
        {name: name for name in inputs.features}
        | dict.fromkeys(macro_features(inputs), "macro")
        | dict.fromkeys(distance_features(inputs), "distance to default")
        | {name: category for category, names in categories.items() for name in names}
    )


def contribution_tables(shares: Mapping[str, float], category: Mapping[str, str]) -> list[Exhibit]:
    frame = pl.DataFrame(
        [(name, category[name], share) for name, share in shares.items()],
        schema=["Variable", "Category", "Contribution"],
        orient="row",
    ).sort("Contribution", descending=True, maintain_order=True)
    note = (
        "The covariance of a variable's part of the score with the whole score, over the score's "
        "variance, on the training rows. A negative share offsets the other variables."
    )
    formats = {"Contribution": ".1%"}
    exhibits: list[Exhibit] = [Table("Factor contributions", frame, note, formats)]
    summed = frame.group_by("Category", maintain_order=True).agg(pl.sum("Contribution"))
    if summed.height < frame.height:
        summed = summed.sort("Contribution", descending=True, maintain_order=True)
        exhibits.append(Table("Factor contributions by category", summed, formats=formats))
    return exhibits
