"""Charts put each value where its axis says, whatever they are given."""

import io
from datetime import date

import numpy as np
import pytest
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.font_manager import FontProperties
from PIL import Image

from obligor.models.exhibits import Axis, Chart, Panel, Series
from obligor.tasks.report.canvas import Canvas, width_of
from obligor.tasks.report.charts import png
from obligor.tasks.report.scales import AxisScale

BLUE = (0, 114, 178)


def pixels(*series, **axes):
    return np.asarray(Image.open(io.BytesIO(png(Chart("A chart", [Panel(series, **axes)])))))


def scale_of(values, **axis):
    scale = AxisScale(Axis(**axis), [values])
    scale.cover([scale.values(values)])
    return scale


def test_bars_are_as_tall_as_their_values():
    heights = (pixels(Series("bars", ["a", "b", "c"], [1, 4, 2])) == BLUE).all(axis=2).sum(axis=0)
    first, _, second = np.unique(heights[heights > 0]) / heights.max() * 4
    assert (first, second) == pytest.approx((1, 4), abs=0.05)
    assert heights.argmax() == pytest.approx(len(heights) / 2, abs=len(heights) / 6)


def test_points_on_a_log_axis_are_evenly_spaced_by_ratio():
    drawn = pixels(Series("points", [1, 2, 3], [0.001, 0.01, 0.1]), y=Axis(log=True))
    rows, columns = np.nonzero((drawn == BLUE).all(axis=2))
    low, middle, high = (rows[part].mean() for part in np.array_split(np.argsort(columns), 3))
    assert low - middle == pytest.approx(middle - high, abs=3)
    assert low > middle


def test_ticks_are_labelled_with_their_own_values():
    rates = {label: place for place, label in scale_of([0.0, 0.031], percent=True).ticks(4)}
    assert rates == pytest.approx({f"{n}%": n / 100 for n in range(4)})
    assert scale_of([0.001, 0.9], log=True).ticks(7) == [
        (-3, "0.001"),
        (-2, "0.01"),
        (-1, "0.1"),
        (0, "1"),
    ]
    years = scale_of([date(2019, 1, 1), date(2021, 6, 30)]).ticks(4)
    assert years == [(date(year, 1, 1).toordinal(), str(year)) for year in (2019, 2020, 2021)]
    assert [label for _, label in scale_of([1, 2]).ticks(7)] == ["1", "2"]


@pytest.mark.parametrize("kind", ["line", "dashed", "step", "points", "bars", "band", "guide"])
@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize(
    ("x", "y"),
    [
        ([], []),
        ([date(2020, 1, 1)], [0.0]),
        (["$x^2$ 漢字", "two\nlines"], [np.nan, np.nan]),
        ([1.0, 2.0, 3.0], [np.inf, 1e-300, None]),
    ],
)
def test_any_layer_is_drawn(kind, log, x, y):
    drawn = pixels(Series(kind, x, y, "_label", y, y), y=Axis("Rate", percent=True, log=log))
    assert drawn.std() > 0


@pytest.mark.parametrize("text", ["Default rate, 95% interval", "from -0.0617", "Liquidität"])
def test_text_is_as_wide_as_matplotlib_sets_it(text):
    font = FontProperties(family=["DejaVu Sans"], size=90)
    expected = RendererAgg(1, 1, 110).get_text_width_height_descent(text, font, False)[0] / 10
    assert width_of(text, 9) == pytest.approx(expected, rel=0.02)
    canvas = Canvas(300, 30)
    canvas.text(150, 10, text, 9)
    inked = np.flatnonzero((np.asarray(Image.open(io.BytesIO(canvas.png()))) < 200).any((0, 2)))
    assert (inked[0], inked[-1]) == pytest.approx((150 - expected / 2, 150 + expected / 2), abs=3)


def test_yearly_periods_get_no_ticks_of_months():
    scale = AxisScale(Axis(), [days := [date(2020, 1, 1), date(2021, 1, 1)]])
    scale.cover([scale.values(days)])
    assert [label for _, label in scale.ticks(10)] == ["2020", "2021"]
