"""Draw a chart's description as a PNG."""

import io
import textwrap
import threading
import warnings
from datetime import date
from typing import Any
from weakref import WeakKeyDictionary

import matplotlib
import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...models.exhibits import Axis, Chart, Panel, Series

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#7F3C8D")
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "text.parse_math": False,
}
_LEGEND_LETTERS = 150
_drawn: WeakKeyDictionary[Chart, bytes] = WeakKeyDictionary()
_lock = threading.Lock()


def _points(axes: Axes, x: Any, series: Series, style: dict[str, Any], log: bool) -> None:
    y = np.asarray(series.y, float)
    if series.low is not None:
        axes.vlines(x, series.low, series.high, color=style["color"], linewidth=1, alpha=0.5)
    size = 4 if len(y) < 100 else 2
    if log and (zero := y <= 0).any():
        # Zero has no place on a log axis: mark it on the bottom edge.
        edge = {"transform": axes.get_xaxis_transform(), "color": style["color"]}
        axes.plot(np.asarray(x)[zero], np.full(zero.sum(), 0.015), "v", markersize=size, **edge)
        y = np.where(zero, np.nan, y)
    axes.plot(x, y, "o", markersize=size, **style)


def _bars(axes: Axes, x: Any, series: Series, style: dict[str, Any], slot: tuple[int, int]) -> None:
    x = dates.date2num(x) if isinstance(x[0], date) else np.asarray(x, float)
    width = 0.8 * (np.diff(np.sort(x)).min() if len(x) > 1 else 1) / slot[1]
    x = x + (slot[0] - (slot[1] - 1) / 2) * width
    axes.bar(x, series.y, width, **style)
    if series.low is not None:
        axes.vlines(x, series.low, series.high, color="#333333", linewidth=1)


def _line(axes: Axes, x: Any, series: Series, style: dict[str, Any]) -> None:
    if series.low is not None:
        label = style["label"] if series.kind == "band" else None
        shade = {"color": style["color"], "alpha": 0.18, "linewidth": 0, "label": label}
        axes.fill_between(x, series.low, series.high, **shade)
    if series.kind == "guide":
        axes.plot(x, series.y, ":", **style | {"color": "#777777", "linewidth": 1})
    elif series.kind != "band":
        shape: Any = {"dashed": {"linestyle": "--"}, "step": {"drawstyle": "steps-post"}}
        marker = "o" if len(x) == 1 else None
        axes.plot(x, series.y, marker=marker, **style, **shape.get(series.kind, {}))


def _scale(axes: Axes, which: str, axis: Axis) -> None:
    drawn = getattr(axes, f"{which}axis")
    drawn.set_label_text(axis.label)
    if axis.log:
        getattr(axes, f"set_{which}scale")("log")
        low, high = getattr(axes, f"get_{which}lim")()
        steps = (1, 2, 5) if high < 200 * low else (1,)
        drawn.set_major_locator(ticker.LogLocator(subs=steps))
        drawn.set_minor_locator(ticker.NullLocator())
    if axis.percent or axis.log:
        factor, unit = (100, "%") if axis.percent else (1, "")
        drawn.set_major_formatter(lambda value, _: f"{value * factor:.6g}{unit}")


def _labels(panel: Panel) -> tuple[str, ...]:
    """In the order of their colours. Layers with one label share a colour and a legend entry."""
    layers = (s for s in panel.series if len(s.x) and not s.right and s.kind != "guide")
    return tuple(dict.fromkeys(series.label for series in layers))


def _draw(axes: Axes, panel: Panel) -> None:
    drawn = [series for series in panel.series if len(series.x)]
    categories = list(dict.fromkeys(v for s in drawn if isinstance(s.x[0], str) for v in s.x))
    behind = axes.twinx() if any(series.right for series in drawn) else axes
    bars = [series for series in drawn if series.kind == "bars" and not series.right]
    labels = _labels(panel)
    listed: set[str] = set()
    for series in drawn:
        x = [categories.index(v) for v in series.x] if isinstance(series.x[0], str) else series.x
        turn = labels.index(series.label) if series.label in labels else 0
        colour = "#d9dde3" if series.right else _COLOURS[turn % len(_COLOURS)]
        # Matplotlib hides labels that start with an underscore.
        label = f" {series.label}" if series.label and series.label not in listed else None
        listed.add(series.label)
        style = {"color": colour, "label": label, "alpha": 1 if turn < len(_COLOURS) else 0.45}
        target = behind if series.right else axes
        if series.kind == "points":
            _points(target, x, series, style, panel.y.log)
        elif series.kind == "bars":
            _bars(
                target,
                x,
                series,
                style,
                (bars.index(series), len(bars)) if series in bars else (0, 1),
            )
        else:
            _line(target, x, series, style)
    _scale(axes, "x", panel.x)
    _scale(axes, "y", panel.y)
    if behind is not axes:
        _scale(behind, "y", panel.right)  # pyright: ignore[reportArgumentType]
        axes.set_zorder(1)
        axes.patch.set_visible(False)
    else:
        axes.grid(True)
    if categories:
        short = [name if len(name) <= 22 else f"{name[:21]}…" for name in categories]
        slanted = {"rotation": 40, "ha": "right"} if sum(map(len, short)) > 24 else {}
        axes.set_xticks(range(len(short)), short, fontsize=8, **slanted)
    elif drawn and isinstance(drawn[0].x[0], date):
        locator = dates.AutoDateLocator(minticks=3, maxticks=10)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    axes.set_title(textwrap.fill(panel.title, 44))


def _legends(figure: Figure, panels: dict[Axes, Panel]) -> None:
    """Panels with the same layers share one legend below them, where it covers no data."""
    entries = {axes: legend for axes in panels if (legend := axes.get_legend_handles_labels())[1]}
    if len({(_labels(panels[axes]), *labels) for axes, (_, labels) in entries.items()}) == 1:
        handles, labels = next(iter(entries.values()))
        across = max(1, min(len(labels), _LEGEND_LETTERS // (max(map(len, labels)) + 8)))
        figure.legend(handles, labels, loc="outside lower center", fontsize=8, ncols=across)
        return
    for axes, (_, labels) in entries.items():
        axes.legend(fontsize=8, ncols=1 + len(labels) // 9)


def png(chart: Chart) -> bytes:
    """Drawn once, for both MLflow and the report."""
    with _lock, matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        if chart not in _drawn:
            count = len(chart.panels)
            across = count if count < 4 else 2 if count == 4 else 3
            down = -(-count // across)
            height = (3.8 if count < 3 else 2.7) * down + 0.5
            figure = Figure(figsize=(10, height), layout="constrained")
            figure.suptitle(chart.title, fontsize=11, fontweight="bold")
            panels = {figure.add_subplot(down, across, n): p for n, p in enumerate(chart.panels, 1)}
            for axes, panel in panels.items():
                _draw(axes, panel)
            _legends(figure, panels)
            buffer = io.BytesIO()
            figure.savefig(buffer, format="png", dpi=110, metadata={"Software": None})
            _drawn[chart] = buffer.getvalue()
        return _drawn[chart]
