"""Whether each bin's default rate holds on the test rows and over time."""

from collections.abc import Callable

import numpy as np
import polars as pl

from ..data.columns import PERIOD
from ..data.sample import Sample
from ..exhibits import Axis, Chart, Exhibit, Panel, Series, Table
from ..model.family import Scored
from ..model.model import Model
from ..parallel import in_threads
from ..preparation.encoding import EncodedPredictor, Woe
from ..statistics.accuracy import Groups, rate_interval
from ..stored import Floats, Integers

_MOST_DRAWN = 4
_MOST_SPANS = 6
_LEAST_DRAWN_ROWS = 20
_RATE = Axis("Default rate", percent=True)


def _counter(scored: Scored, span: Integers, spans: int) -> Callable[[Woe], Groups]:
    """Return a function that counts a variable's rows by line of its bin table, with one more for
    new categories, and by run of periods."""
    y, pd, weight = scored.arrays
    defaulted, expected = np.flatnonzero(y), weight * pd

    def count(variable: Woe) -> Groups:
        lines = np.unique(variable.leaders, return_inverse=True)[1]
        size = int(lines.max()) + 2
        cell = (np.append(lines, size - 1) * spans)[variable.assign(scored.rows[variable.name])]
        cell += span
        sums = (cell, weight), (cell[defaulted], weight[defaulted] * y[defaulted]), (cell, expected)
        return Groups(*(np.bincount(*own, size * spans).reshape(size, -1) * 1.0 for own in sums))

    return count


def _ratio(counts: Floats, rows: Floats) -> Floats:
    return counts / np.where(rows > 0, rows, np.nan)


def _labels(variable: Woe, short: bool = False) -> list[str]:
    return [*variable.line_labels(short), "Any other"]


def _on_test(variable: Woe, train: Groups, test: Groups) -> tuple[pl.DataFrame, Panel]:
    before, after = _ratio(train.defaults, train.rows), _ratio(test.defaults, test.rows)
    columns = {
        "Variable": variable.name,
        "Bin": _labels(variable),
        "Train share": train.rows / train.rows.sum(),
        "Test share": test.rows / test.rows.sum(),
        "Test rows": test.rows,
        "Test defaults": test.defaults,
        "Train default rate": before,
        "Test default rate": after,
        "Test mean PD": _ratio(test.expected, test.rows),
    }
    labels, trained, tested = np.array(_labels(variable, True)), train.rows > 0, test.rows > 0
    low, high = rate_interval(test.defaults[tested], test.rows[tested])
    series = [
        Series("line", labels[trained].tolist(), before[trained], "Train"),
        Series("points", labels[tested].tolist(), after[tested], "Test", low, high),
    ]
    frame = pl.DataFrame(columns).filter(trained | tested).fill_nan(None)
    return frame, Panel(series, y=_RATE, title=variable.name)


def _spans(parts: list[Scored], sample: Sample) -> tuple[list[str], Integers]:
    """Return the names of a few runs of periods, and each row's run. No run holds both training and
    later test rows."""
    own = [part.rows[PERIOD].to_numpy() for part in parts]
    periods, train = np.unique(np.concatenate(own)), np.unique(own[0])
    length = -(-len(periods) // _MOST_SPANS)
    runs = [
        run
        for stretch in np.split(periods, [periods.searchsorted(train[-1], "right")])
        if len(stretch)
        for run in np.array_split(stretch, -(-len(stretch) // length))
    ]
    names = [sample.span(run) for run in runs]
    return names, np.searchsorted([run[0] for run in runs], np.concatenate(own), "right") - 1


def _over_time(
    variable: Woe, names: list[str], rows: Floats, defaults: Floats
) -> tuple[pl.DataFrame, Panel]:
    """Tabulate and plot the default rates, from counts by bin and by run of periods."""
    rates, filled = _ratio(defaults, rows), rows.any(axis=1)
    columns = {"Variable": variable.name, "Bin": _labels(variable)}
    frame = pl.DataFrame(columns | dict(zip(names, rates.T, strict=True)))
    drawn = np.where(rows >= _LEAST_DRAWN_ROWS, rates, np.nan)
    labels = np.array(_labels(variable, True))[filled].tolist()
    lines = zip(names, drawn[filled].T, strict=True)
    series = [Series("line", labels, line, name) for name, line in lines]
    panel = Panel(series, y=_RATE, title=variable.name)
    return frame.filter(np.asarray(filled)).fill_nan(None), panel


def bin_rate_exhibits(model: Model, train: Scored, test: Scored, sample: Sample) -> list[Exhibit]:
    predictor = model.predictor
    encoded = predictor.encoding.variables if isinstance(predictor, EncodedPredictor) else []
    variables = sorted((v for v in encoded if isinstance(v, Woe)), key=lambda v: -v.iv)
    if not variables:
        return []
    parts, tested, timed = [train, test], [], []
    height = len(train.pd) + len(test.pd)
    names, span = _spans(parts, sample) if sample.has_time else ([], np.zeros(height, int))
    counts = (
        in_threads(_counter(part, own, max(len(names), 1)), variables, height)
        for part, own in zip(parts, np.split(span, [len(train.pd)]), strict=True)
    )
    for variable, before, after in zip(variables, *counts, strict=True):
        tested.append(_on_test(variable, before.total(axis=1), after.total(axis=1)))
        if len(names) > 1:
            both = before.rows + after.rows, before.defaults + after.defaults
            timed.append(_over_time(variable, names, *both))
    some = f" The {_MOST_DRAWN} strongest are drawn." if len(variables) > _MOST_DRAWN else ""
    frames, panels = zip(*tested, strict=True)
    formats = dict.fromkeys(frames[0].columns[2:], ".2%")
    formats |= dict.fromkeys(["Test rows", "Test defaults"], ",.0f")
    edit = (
        "`obligor export MODEL --format bins --out bins.yaml` writes the bins as keys to edit. "
        "Bins that are edited to suit the test rows leave no independent test."
    )
    note = f"The 95% intervals take defaults to be independent.{some}"
    exhibits: list[Exhibit] = [
        Chart("Default rate by bin", panels[:_MOST_DRAWN], note, folded=True),
        Table("Bins on the test rows", pl.concat(frames), edit, formats, folded=True),
    ]
    if timed:
        frames, panels = zip(*timed, strict=True)
        note = "Training and test rows. The bins should rank alike in every span of time."
        few = f" A rate of under {_LEAST_DRAWN_ROWS} rows is left out.{some}"
        formats = dict.fromkeys(names, ".2%")
        exhibits += [
            Chart("Default rate by bin over time", panels[:_MOST_DRAWN], note + few, folded=True),
            Table("Bins over time", pl.concat(frames), note, formats, folded=True),
        ]
    return exhibits
