"""The weights of evidence of some variables, drawn for a notebook."""

from collections.abc import Sequence

from ...exhibits import Notice
from ...notebook import exhibit_html, woe_plot
from .table import Bins

_MOST_PLOTS = 24


def woe_plots(variables: Sequence[Bins]) -> list[str]:
    """Return the plots as HTML. All share one scale, so that a strong variable looks strong."""
    drawn = sorted(variables, key=lambda bins: -bins.iv)[:_MOST_PLOTS]
    if not drawn:
        return []
    reach, plots = max(abs(woe) for bins in drawn for woe in bins.woe), []
    for bins in drawn:
        table = bins.table(short=True).filter(bins.shown(bins.seen))
        labels, woe, shares = (table[name].to_list() for name in ("Bin", "WoE", "Share"))
        plots.append(woe_plot(f"{bins.name} (IV {bins.iv:.2f})", labels, woe, shares, reach))
    note = "Bars are weights of evidence, and higher is safer. Beside them is the share of rows."
    if len(variables) > len(drawn):
        note += f" The {len(drawn)} strongest variables are drawn."
    return [f"<div>{''.join(plots)}</div>", exhibit_html(Notice(note))]
