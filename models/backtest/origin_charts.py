"""Each refit of a backtest by itself: its periods, and how its PDs met their outcomes."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

from ...conf.data import Frequency
from ..exhibits import Chart
from ..statistics.panels import calibration_panel, roc_panel
from .charts import period_chart
from .record import PeriodResult, Record
from .refitting import REFITTED, Refit


def refits_of(
    record: Record, frequency: Frequency
) -> Iterator[tuple[Refit, list[PeriodResult], Chart]]:
    """A default rate has one outcome a period, so its chart shows all periods so far."""
    start = 0
    for fit, group in groupby(record.predicted, lambda period: period.refit):
        assert fit
        periods = list(group)
        span = " to ".join(dict.fromkeys([periods[0].label, periods[-1].label]))
        rows = slice(start, start + sum(len(fit.pds[p.number][REFITTED]) for p in periods))
        start = rows.stop
        if record.findings is None:
            so_far = [period for period in record.periods if period.number <= periods[-1].number]
            panels = period_chart(replace(record, periods=so_far), frequency).panels
        else:
            y, pd, weight = (values[rows] for values in record.pooled[REFITTED])
            samples = {span: (y, pd, weight)}
            panels = [calibration_panel(samples)]
            if 0 < y.sum() < len(y):
                panels.append(roc_panel(samples))
        yield fit, periods, Chart(f"{record.name}, refitted for {span}", panels)
