"""The one-year default rates of a capital chain, and whether their average suits the long run."""

import numpy as np
import polars as pl

from ...conf.capital import YEAR
from ...conf.data import Frequency
from ..data.periods.calendar import MONTHS, period_label, period_starts, span_label
from ..exhibits import Axis, Chart, Exhibit, Notice, Panel, Series, Table
from ..model.capital import CapitalChain, Cohorts
from ..model.level import well_filled
from ..statistics.long_run import REFERENCE_YEARS
from .cohorts import bad_share, years_of

_LEAST_YEARS = 5
_BENCHMARK = (2008, 2018)
_AVERAGES = {"Average": "", "Cohorts": "", "Default rate": ".3%"}
_STANDS_OUT, _SEASONAL = 1.5, 0.1
"""A year's rate over the average that marks it as bad; a gap between windows that matters."""


def counted_span(cohorts: Cohorts, frequency: Frequency) -> str:
    return span_label(np.array(cohorts.periods)[cohorts.counted], frequency)


def _within(cohorts: Cohorts) -> np.ndarray:
    """Mark the well-filled periods from the first that counts, whichever windows are chosen."""
    periods, counted = np.array(cohorts.periods), cohorts.counted
    filled = well_filled(cohorts.arrays[0].sum(axis=1))
    return filled & (periods >= periods[counted][0])


def window_averages(cohorts: Cohorts, frequency: Frequency) -> dict[str, tuple[int, float]]:
    """Return the count and mean rate of all overlapping windows, and of each season's own."""
    a_year, within = YEAR // MONTHS[frequency], _within(cohorts)
    phase, rates = np.array(cohorts.periods)[within] % a_year, cohorts.rates[within]
    if len(starts := np.unique(phase)) == 1:
        return {}
    groups = {"Overlapping windows": rates}
    groups |= {f"Separate windows from {frequency} {s + 1}": rates[phase == s] for s in starts}
    return {name: (len(own), float(own.mean())) for name, own in groups.items()}


def averages(chain: CapitalChain, frequency: Frequency) -> dict[str, tuple[int, float]]:
    """Return the long-run average and its alternatives, each with its number of cohorts."""
    cohorts = chain.cohorts
    (obligors, defaults, _), counted, rates = cohorts.arrays, cohorts.counted, cohorts.rates
    periods, count = np.array(cohorts.periods), int(counted.sum())
    years, age = years_of(periods, frequency), (periods[counted][-1] - periods) * MONTHS[frequency]
    lines = {"Mean of the one-year rates": (count, chain.observed_average)}
    if not np.isclose(chain.long_run_average, chain.observed_average, rtol=1e-9, atol=0):
        lines["With bad years weighted up"] = (count, chain.long_run_average)
    lines["Pooled counts"] = (count, float(defaults[counted].sum() / obligors[counted].sum()))
    filled = well_filled(obligors.sum(axis=1))
    for name, chosen in {
        "Latest five years": counted & (age < _LEAST_YEARS * YEAR),
        "Starts within 2008 to 2018": filled & (years >= _BENCHMARK[0]) & (years <= _BENCHMARK[1]),
        "With the periods before capital.since": filled & bool(chain.settings.since),
    }.items():
        if chosen.any():
            lines[name] = (int(chosen.sum()), float(rates[chosen].mean()))
    return lines | window_averages(cohorts, frequency)


def _bad_year_notice(chain: CapitalChain, frequency: Frequency) -> Notice:
    cohorts, settings = chain.cohorts, chain.settings
    years = years_of(cohorts.periods, frequency)[cohorts.counted]
    if not settings.bad_years:
        rates = cohorts.rates[cohorts.counted]
        yearly = {int(year): rates[years == year].mean() for year in np.unique(years)}
        high = [str(y) for y, rate in yearly.items() if rate >= _STANDS_OUT * rates.mean()]
        ask = "List the economy's in capital.bad_years, and their share is checked."
        if high:
            return Notice(f"By their default rates, the bad years are {', '.join(high)}. {ask}")
        text = f"No year's default rate reaches {_STANDS_OUT:g} times the long-run average"
        return Notice(f"{text}, which may therefore hold no bad year. {ask}", "amber")
    share, needed = np.isin(years, settings.bad_years).mean(), bad_share(settings, int(years[-1]))
    text = (
        f"Bad years are {share:.0%} of the long-run average's period, and {needed:.0%} of the "
        f"{REFERENCE_YEARS} years to {years[-1]}."
    )
    if share >= needed - 1e-12:
        return Notice(text, "green" if share else "amber")
    if not share:
        mended = chain.central_tendency or any(d.adjustment > 0 for d in settings.deficiencies)
        if mended:
            return Notice(f"{text} The study's own adjustment stands in for them.", "amber")
        remedy = "Give a longer history, or a deficiency with an `adjustment`."
        return Notice(f"{text} None can be weighted up, so it is too low. {remedy}", "red")
    text += (
        f" Weighting them up moves it from {chain.observed_average:.3%} to "
        f"{chain.long_run_average:.3%}."
    )
    if chain.long_run_average < chain.observed_average:
        return Notice(f"{text} They had the lower default rates: check capital.bad_years.", "amber")
    if not any(chain.margin_a):
        return Notice(f"{text} Such an adjustment calls for a margin of category A.", "amber")
    return Notice(text)


def _period_notices(chain: CapitalChain, frequency: Frequency) -> list[Notice]:
    cohorts, texts = chain.cohorts, []
    periods, rates, counted = np.array(cohorts.periods), cohorts.rates, cohorts.counted
    months = np.diff(periods[counted]) * MONTHS[frequency]
    if (years := 1 + np.minimum(months, YEAR).sum() / YEAR) < _LEAST_YEARS:
        texts.append(
            f"The long-run average needs {_LEAST_YEARS} years of outcomes, and has {years:.3g}."
        )
    if (months > YEAR).any():
        before = period_label(int(periods[counted][np.argmax(months > YEAR)]), frequency)
        texts.append(f"The long-run average's period has a gap after {before}.")
    filled, within = well_filled(cohorts.arrays[0].sum(axis=1)), _within(cohorts)
    if chain.settings.since and rates[filled].max() > rates[within].max():
        texts.append(
            f"capital.since leaves out the highest default rate, {rates[filled].max():.2%}. That "
            "needs a written reason."
        )
    windows = [rate for _, rate in window_averages(cohorts, frequency).values()]
    overlapping = windows[0] if windows and chain.settings.windows == "separate" else 0
    if chain.observed_average < (1 - _SEASONAL) * overlapping:
        texts.append(
            f"Separate windows give a long-run average of {chain.observed_average:.3%}, and "
            f"overlapping ones {overlapping:.3%}. The start date matters, so prefer those."
        )
    return [Notice(text, "amber") for text in texts]


def default_rate_exhibits(chain: CapitalChain, frequency: Frequency) -> list[Exhibit]:
    cohorts = chain.cohorts
    (obligors, defaults, weights), rates, counted = cohorts.arrays, cohorts.rates, cohorts.counted
    formats = {"Obligors": ",.0f", "Defaults": ",.0f", "Default rate": ".3%", "Weight": ".2%"}
    columns = (obligors.sum(axis=1), defaults.sum(axis=1), rates, weights)
    frame = pl.DataFrame(
        {"Start": [period_label(period, frequency) for period in cohorts.periods]}
        | dict(zip(formats, columns, strict=True))
    )
    note = (
        "Obligors at each start, and those of them that default within a year. A period has no "
        "weight if it has next to no rows, or if capital.since or capital.windows leaves it out."
    )
    by_period = Table("One-year default rates", frame, note, formats, folded=frame.height > 25)
    lines = [(name, *values) for name, values in averages(chain, frequency).items()]
    span = counted_span(cohorts, frequency)
    note = f"Of {span}. Pooled counts and all below them are for comparison."
    if not window_averages(cohorts, frequency):
        note += " There is one start in each year, so no windows overlap."
    days = np.array(period_starts(pl.Series(cohorts.periods), frequency).to_list())
    ends = days[counted][[0, -1]].tolist()
    mean_pd = float(cohorts.shares @ np.array(chain.capital_pd))
    series = [
        Series("points", days[counted].tolist(), rates[counted], "One-year default rate"),
        Series("line", ends, [chain.long_run_average] * 2, "Long-run average"),
        Series("dashed", ends, [mean_pd] * 2, "Mean capital PD"),
        Series("points", days[~counted].tolist(), rates[~counted], "Not counted"),
    ]
    panel = Panel(series, Axis("Start of the year"), Axis("Default rate", percent=True))
    return [
        Chart("One-year default rates and their average", [panel]),
        by_period,
        Table.of("Long-run average", _AVERAGES, lines, note),
        _bad_year_notice(chain, frequency),
        *_period_notices(chain, frequency),
    ]
