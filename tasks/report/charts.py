"""Draw a chart's description as a PNG."""

import textwrap
import threading
import warnings
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.transforms import Bbox

from ...models.exhibits import Chart, Panel, Series
from ...models.stored import Floats
from .canvas import Canvas, width_of
from .scales import AxisScale

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#7F3C8D")
_BEHIND, _GRID, _GUIDE, _INK = "#d9dde3", "#e6e6e6", "#777777", "#333333"
# In pixels: a line of text, and a legend's sample of a layer.
_LINE, _KEY = 18, 28
_SLANT = 40
_SLANTED_GAP, _UPRIGHT_GAP = 18, 10
"""The least pixels from label to label. Closer ones stand upright, and then some are left out."""
_drawn: WeakKeyDictionary[Chart, bytes] = WeakKeyDictionary()
_lock = threading.Lock()
Entry = tuple[str, str, str, float]
"""A legend's label, with the kind, colour and opacity of its first layer."""


@dataclass(frozen=True)
class _Medium:
    width: int
    heights: tuple[int, int]
    """The height of a panel in a chart of one or two, and in a chart of more."""
    across: int
    """The panels in a row, where there are over four."""
    heading: int
    """The room for the chart's title, which is left out where there is none."""
    zoom: int


_SCREEN, _PAPER = _Medium(1100, (350, 210), 3, 32, 1), _Medium(840, (250, 140), 2, 0, 2)
_PANELS_A_PAGE = 8


def _stroke(canvas: Canvas, kind: str, x: Any, y: Any, colour: str, alpha: float) -> None:
    if kind == "guide":
        canvas.line(x, y, _GUIDE, width=1, dashes="dotted")
    elif kind == "points" or len(x) == 1:
        canvas.marks(x, y, colour, alpha, 3.6 if len(x) < 100 else 2)
    elif kind == "step":
        canvas.line(np.repeat(x, 2)[1:], np.repeat(y, 2)[:-1], colour, alpha)
    else:
        canvas.line(x, y, colour, alpha, dashes="dashed" if kind == "dashed" else "")


def _ribbon(canvas: Canvas, x: Floats, low: Floats, high: Floats, colour: str) -> None:
    known = np.flatnonzero(~np.isnan(x + low + high))
    for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1):
        if len(run) > 1:
            canvas.shape(
                np.r_[x[run], x[run[::-1]]], np.r_[low[run], high[run[::-1]]], colour, 0.18
            )


class _Plot:
    """One panel: its scales, and the room that its labels need."""

    def __init__(self, panel: Panel, width: float) -> None:
        self.panel, self.layers = panel, [series for series in panel.series if len(series.x)]
        front = [series for series in self.layers if not series.right]
        self.bars = [series for series in front if series.kind == "bars"]
        self.x = AxisScale(panel.x, [series.x for series in self.layers])
        edges = [self.x.values(series.x) for series in self.layers]
        for series, at in zip(self.layers, list(edges), strict=True):
            if series.kind in ("bars", "spans"):
                edges += [at - self._spacing(at) / 2, at + self._spacing(at) / 2]
        self.x.cover(edges)
        self.y = self._upright(panel.y, front)
        behind = [series for series in self.layers if series.right]
        self.right = self._upright(panel.right, behind) if behind else None
        # Layers with one label share a colour and a legend entry.
        self.labels = list(dict.fromkeys(s.label for s in front if s.kind != "guide"))
        firsts = {series.label: series for series in reversed(self.layers) if series.label}
        self.legend: list[Entry] = [
            (label, firsts[label].kind, *self._paint(firsts[label]))
            for label in dict.fromkeys(s.label for s in self.layers if s.label)
        ]
        self.title = textwrap.wrap(panel.title, int(width / 8.5))
        self.left_room, self.right_room = (self._room(s) for s in (self.y, self.right))
        inner = width - self.left_room - self.right_room
        self.ticks = self.x.ticks(int(np.clip(inner // 62, 3, 10)))
        widths = [width_of(label, 8) for _, label in self.ticks] or [0]
        self.is_slanted = bool(self.x.categories) and (max(widths) + 8) * len(widths) > inner
        self.slant = _SLANT if inner >= _SLANTED_GAP * len(widths) else 90
        if self.is_slanted:
            self.ticks = self.ticks[:: int(np.ceil(_UPRIGHT_GAP * len(widths) / max(inner, 1)))]
        self.tick_room = _LINE + 4
        if self.is_slanted:
            self.tick_room += max(widths) * np.sin(np.radians(self.slant)) - 6
            reach = widths[0] * np.cos(np.radians(self.slant)) - inner * self.x.share(0)
            self.left_room = max(self.left_room, reach + 4)
        self.bottom_room = self.tick_room + (_LINE + 6 if panel.x.label else 6)

    @staticmethod
    def _spacing(x: Floats) -> float:
        gaps = np.diff(np.unique(x[~np.isnan(x)]))
        return float(gaps.min()) if len(gaps) else 1.0

    @staticmethod
    def _upright(axis: Any, layers: list[Series]) -> AxisScale:
        given = [v for s in layers for v in (s.y, s.low, s.high) if v is not None and len(v)]
        scale, bars = AxisScale(axis, given), any(series.kind == "bars" for series in layers)
        scale.cover([scale.values(values) for values in given], from_zero=bars and not axis.log)
        return scale

    @staticmethod
    def _room(scale: AxisScale | None) -> float:
        if scale is None:
            return 20
        widest = max((width_of(label, 8.5) for _, label in scale.ticks(7)), default=0)
        return widest + (_LINE + 20 if scale.axis.label else 18)

    def _paint(self, series: Series) -> tuple[str, float]:
        turn = self.labels.index(series.label) if series.label in self.labels else 0
        colour = _BEHIND if series.right else _COLOURS[turn % len(_COLOURS)]
        return colour, 1 if turn < len(_COLOURS) else 0.45

    def _layer(self, canvas: Canvas, series: Series, box: Bbox) -> None:
        scale, (colour, alpha) = (series.right and self.right) or self.y, self._paint(series)

        def upright(values: Any) -> Floats:
            pixels = box.y0 + box.height * scale.share(scale.values(values))
            # Zero has no place on a log axis: intervals reach down to its edge.
            return np.where(scale.axis.log and np.asarray(values, float) <= 0, box.y0, pixels)

        at = self.x.values(series.x)
        x = box.x0 + box.width * self.x.share(at)
        if series.kind in ("bars", "spans"):
            slot, slots = (
                (self.bars.index(series), len(self.bars)) if series in self.bars else (0, 1)
            )
            width = 0.8 * box.width * self._spacing(at) / (self.x.high - self.x.low) / slots
            x, base = x + (slot - (slots - 1) / 2) * width, upright([0.0])[0]
            sides = np.repeat(x, 4) + np.tile([-1, -1, 1, 1], len(x)) * width / 2
            if series.kind == "spans":
                ends = np.column_stack([upright(series.low), upright(series.high)])
                for corners, heights in zip(sides.reshape(-1, 4), ends, strict=True):
                    canvas.shape(corners, heights[[0, 1, 1, 0]], colour, alpha)
                return
            tops = np.nan_to_num(upright(series.y), nan=base)
            canvas.shape(sides, np.ravel([(base, top, top, base) for top in tops]), colour, alpha)
        if series.low is not None and series.kind in ("bars", "points"):
            ends = np.column_stack([upright(series.low), upright(series.high), np.nan * x]).ravel()
            ink = (_INK, 1) if series.kind == "bars" else (colour, 0.5)
            canvas.line(np.repeat(x, 3), ends, *ink, width=1)
        elif series.low is not None:
            _ribbon(canvas, x, upright(series.low), upright(series.high), colour)
        if series.kind not in ("bars", "band"):
            y = upright(series.y)
            if scale.axis.log and series.kind == "points":
                canvas.marks(x[y == box.y0], y[y == box.y0] + 6, colour, alpha, 3.6, triangle=True)
                y = np.where(y == box.y0, np.nan, y)
            _stroke(canvas, series.kind, x, y, colour, alpha)

    def draw(self, canvas: Canvas, box: Bbox) -> None:
        for place, label in self.ticks:
            x = box.x0 + box.width * self.x.share(place)
            canvas.line([x, x], [box.y0, box.y0 - 5], _INK, width=0.8)
            if not self.right:
                canvas.line([x, x], [box.y0, box.y1], _GRID, width=0.8)
            if self.is_slanted:
                below = 14 if self.slant < 90 else 8
                canvas.text(x + 4, box.y0 - below, label, 8, share=1, angle=self.slant)
            else:
                canvas.text(x, box.y0 - 19, label, 8 if self.x.categories else 8.5)
        for scale, edge, outward in ((self.y, box.x0, -1), (self.right, box.x1, 1)):
            for place, label in scale.ticks(7) if scale else ():
                y = box.y0 + box.height * (scale or self.y).share(place)
                canvas.line([edge, edge + 5 * outward], [y, y], _INK, width=0.8)
                canvas.text(edge + 9 * outward, y - 4.5, label, 8.5, share=outward < 0)
                if not self.right:
                    canvas.line([box.x0, box.x1], [y, y], _GRID, width=0.8)
        middle = (box.y0 + box.y1) / 2
        canvas.text(box.x0 - self.left_room + _LINE + 2, middle, self.panel.y.label, 9, angle=90)
        if self.right:
            canvas.text(box.x1 + self.right_room - 10, middle, self.panel.right.label, 9, angle=90)
        centre = (box.x0 + box.x1) / 2
        canvas.text(centre, box.y0 - self.tick_room - _LINE + 2, self.panel.x.label, 9)
        for number, line in enumerate(reversed(self.title)):
            canvas.text(centre, box.y1 + 9 + _LINE * number, line, 10)
        canvas.clip = box
        for series in sorted(self.layers, key=lambda series: not series.right):
            self._layer(canvas, series, box)
        canvas.clip = None
        canvas.line([box.x0, box.x0, box.x1], [box.y1, box.y0, box.y0], _INK, width=0.8)
        if self.right:
            # Without their axis, its ticks would read as minus signs.
            canvas.line([box.x1, box.x1], [box.y0, box.y1], _INK, width=0.8)


def _legend_lines(entries: list[Entry], width: float) -> list[list[Entry]]:
    lines: list[list[Entry]] = []
    left = 0.0
    for entry in entries:
        needed = width_of(entry[0], 8) + _KEY + 22
        if needed > left:
            lines, left = [*lines, []], width
        lines[-1].append(entry)
        left -= needed
    return lines


def _legend(canvas: Canvas, lines: list[list[Entry]], centre: float, top: float) -> None:
    for number, line in enumerate(lines, start=1):
        widths = [width_of(entry[0], 8) + _KEY + 22 for entry in line]
        x, y = centre - sum(widths) / 2 + 8, top - _LINE * number + 9
        for (label, kind, colour, alpha), width in zip(line, widths, strict=True):
            if kind in ("bars", "spans", "band"):
                corners = [x, x, x + _KEY, x + _KEY], [y - 4, y + 4, y + 4, y - 4]
                canvas.shape(*corners, colour, 0.18 if kind == "band" else alpha)
            else:
                along = [x + _KEY / 2] if kind == "points" else [x, x + _KEY]
                _stroke(canvas, kind, along, [y] * len(along), colour, alpha)
            canvas.text(x + _KEY + 6, y - 4, label, 8, share=0)
            x += width


def _layout(chart: Chart, medium: _Medium) -> Canvas:
    """Draw the panels, with legends below, where they cover no data. Equal legends show once."""
    count = len(chart.panels)
    across = max(count, 1) if count < 4 else 2 if count == 4 else medium.across
    width = medium.width / across
    plots = [_Plot(panel, width) for panel in chart.panels]
    distinct = {tuple(plot.legend) for plot in plots if plot.legend}
    shared = _legend_lines(list(distinct.pop()), medium.width) if len(distinct) == 1 else []
    own = {plot: [] if shared else _legend_lines(plot.legend, width) for plot in plots}
    rows = [plots[start : start + across] for start in range(0, count, across)]
    tall = medium.heights[0 if count < 3 else 1]
    titles = [_LINE * max(len(plot.title) for plot in row) + 12 for row in rows]
    below = [max(plot.bottom_room + _LINE * len(own[plot]) for plot in row) + 4 for row in rows]
    top = int(
        medium.heading + sum(titles) + sum(below) + tall * len(rows) + _LINE * len(shared) + 6
    )
    canvas = Canvas(medium.width, top, medium.zoom)
    if medium.heading:
        canvas.text(medium.width / 2, top - 22, chart.title, 11, bold=True)
    top -= medium.heading
    for row, title, room in zip(rows, titles, below, strict=True):
        top -= title + tall
        for column, plot in enumerate(row):
            left, right = width * column + plot.left_room, width * (column + 1) - plot.right_room
            plot.draw(canvas, Bbox.from_extents(left, top, right, top + tall))
            _legend(canvas, own[plot], width * (column + 0.5), top - plot.bottom_room)
        top -= room
    _legend(canvas, shared, medium.width / 2, top)
    return canvas


def _draw(chart: Chart, medium: _Medium) -> bytes:
    """Return a chart as a PNG. Only drawing is locked, as Matplotlib's fonts serve one thread."""
    with _lock, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        canvas = _layout(chart, medium)
    return canvas.png()


def png(chart: Chart) -> bytes:
    """Return a chart's PNG, which is drawn once for both MLflow and the report."""
    if chart not in _drawn:
        _drawn[chart] = _draw(chart, _SCREEN)
    return _drawn[chart]


def pngs_for_paper(chart: Chart) -> list[bytes]:
    """Return a chart's PNGs for paper: narrower, finer, untitled, and one for each page."""
    count = len(chart.panels)
    pages = max(-(-count // _PANELS_A_PAGE), 1)
    each = _PAPER.across * max(-(-count // (pages * _PAPER.across)), 1)
    pieces = [chart.panels[start : start + each] for start in range(0, count, each)]
    return [_draw(replace(chart, panels=panels), _PAPER) for panels in pieces]
