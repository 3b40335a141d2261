"""Show what each variable does in a model that has no coefficients to read."""

from collections.abc import Callable

import numpy as np
import polars as pl

from ...data.columns import WEIGHT, numbers
from ...exhibits import Axis, Chart, Exhibit, Panel, Series, Table
from ...preparation.design import Design
from ...stored import Floats

_ROWS = 5000
_GROUPS = 50
_MOST_CATEGORIES = 15
_MOST_PANELS = 12


def _panel(values: pl.Series, effect: Floats, additive: bool) -> Panel:
    frame = pl.DataFrame({"x": values, "effect": effect})
    spread = {
        "middle": pl.col("effect").median(),
        "low": pl.col("effect").quantile(0.1),
        "high": pl.col("effect").quantile(0.9),
    }
    if values.dtype == pl.String:
        groups = frame.group_by(pl.col("x").fill_null("missing")).agg(pl.len(), **spread)
        groups = groups.sort("len", "x", descending=[True, False]).head(_MOST_CATEGORIES)
    else:
        frame = frame.filter(pl.col("x").is_finite())
        group = (pl.col("x").rank() * _GROUPS / (pl.len() + 1)).floor().alias("group")
        groups = frame.group_by(group).agg(pl.col("x").median(), **spread).sort("x")
        # The outer groups of a ratio lie so far out that they would flatten the rest.
        groups = groups[2:-2] if groups.height > _GROUPS / 2 else groups
    low, high = (None if additive else groups[end].to_numpy() for end in ("low", "high"))
    kind = "points" if values.dtype == pl.String or groups.height < 5 else "line"
    series = Series(kind, groups["x"].to_list(), groups["middle"].to_numpy(), low=low, high=high)
    return Panel([series], y=Axis("Log-odds"), title=values.name)


def describe_effects(
    contributions: Callable[[pl.DataFrame], dict[str, Floats]], design: Design, additive: bool
) -> list[Exhibit]:
    """Show each variable's effect and importance. If `additive`, no effect depends on another."""
    rows = design.rows.gather_every(-(-design.rows.height // _ROWS))
    effects, weight = contributions(rows), numbers(rows, WEIGHT)
    size = {name: float(np.average(np.abs(e), weights=weight)) for name, e in effects.items()}
    ranked = sorted(size, key=lambda name: -size[name])
    frame = pl.DataFrame({"Variable": ranked, "Mean absolute effect": [size[n] for n in ranked]})
    basis = f"In log-odds of default, on {rows.height:,} of the rows fitted."
    band = (
        " Bands span 80% of obligors. The other variables are not held fixed, so even a "
        "monotone variable's curve may waver."
    )
    some = f" The {_MOST_PANELS} strongest are drawn." if len(ranked) > _MOST_PANELS else ""
    panels = [_panel(rows[name], effects[name], additive) for name in ranked[:_MOST_PANELS]]
    note = (
        f"{basis} The outer 4% of values at each end are not drawn.{'' if additive else band}{some}"
    )
    return [
        Chart("Effect of each variable", panels, note),
        Table("Importance of each variable", frame, basis, {"Mean absolute effect": ".3f"}),
    ]
