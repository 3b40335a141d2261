"""What a validator needs to see of screening, bins and caps."""

import numpy as np
import polars as pl

from ..estimators.binning.table import BIN_FORMATS
from ..exhibits import Axis, Chart, Exhibit, Panel, Series, Table
from .design import Design
from .encoding import Variable, Woe, smoothing_note
from .raw import Capped
from .screening import IV_BANDS, encoded_correlation

_MOST_PANELS = 24


def _woe_panel(variable: Woe) -> Panel:
    table = variable.table(short=True).filter(pl.col("Rows") > 0)
    x, share, woe = table["Bin"].to_list(), table["Share"].to_numpy(), table["WoE"].to_numpy()
    return Panel(
        [Series("bars", x, share, right=True), Series("points", x, woe)],
        y=Axis("WoE"),
        right=Axis("Share of rows", percent=True),
        title=f"{variable.name} (IV {variable.iv:.2f})",
    )


def _with_vif(table: pl.DataFrame, variables: list[Variable], rows: pl.DataFrame) -> pl.DataFrame:
    """Add the variance inflation factors of the variables that have one slope."""
    single: list[Variable] = [variable for variable in variables if variable.kind != "dummies"]
    vif = {}
    if single:
        # The ridge gives an exact copy a huge factor, where the inverse would fail.
        inverse = np.linalg.inv(encoded_correlation(single, rows) + 1e-12 * np.eye(len(single)))
        vif = {variable.name: inverse[j, j] for j, variable in enumerate(single)}
    column = pl.Series("VIF", [vif.get(name) for name in table["Variable"]], pl.Float64)
    return table.clone().insert_column(table.get_column_index("Screening"), column)


def describe_design(design: Design, used: list[str]) -> list[Exhibit]:
    variables = [variable for variable in design.encoding.variables if variable.name in used]
    exhibits: list[Exhibit] = [
        Table(
            "Variable screening",
            _with_vif(design.screened.table, variables, design.rows),
            "IV and AUC are those of each variable's bins on the rows the model was fitted to. "
            "A variable that is used raw has the IV that is proven without constraints, if higher. "
            f"{IV_BANDS} The VIF is among the model's variables as encoded, apart from dummies.",
            {"IV": ".3f", "VIF": ".2f", "AUC": ".3f", "Missing": ".1%", "Identical": ".1%"},
            folded=True,
        )
    ]
    if binned := [variable for variable in variables if isinstance(variable, Woe)]:
        note = "WoE = ln(share of non-defaults / share of defaults): higher is safer."
        note += smoothing_note(binned)
        counted = " Counts are of the undersampled rows." if design.kept_share < 1 else ""
        shown = f" The {_MOST_PANELS} strongest are drawn." if len(binned) > _MOST_PANELS else ""
        drawn = "Dots are WoE, and bars shares of the rows. Cuts are exact in the table."
        panels = [_woe_panel(variable) for variable in binned[:_MOST_PANELS]]
        table = pl.concat(variable.table() for variable in binned)
        exhibits += [
            Chart("Weights of evidence", panels, f"{note} {drawn}{shown}", folded=True),
            Table("Bins", table, note + counted, BIN_FORMATS, folded=True, topic="parameters"),
        ]
    if capped := [variable for variable in variables if isinstance(variable, Capped)]:
        columns = ["Variable", "Lower cap", "Median", "Upper cap"]
        caps = [(v.name, v.low, v.fill, v.high) for v in capped]
        note = "Values beyond a cap take the cap; missing values take the median."
        exhibits.append(Table.of("Caps and imputation", columns, caps, note, folded=True))
    return exhibits
