"""What a review shows and logs of its outlook."""

import numpy as np
import polars as pl

from ..assessment.outlook import BookOutlook, mean_year_pd
from ..assessment.review import ChampionReview
from ..assessment.validation.book import PD
from ..data.periods.calendar import period_starts
from ..exhibits import Axis, Chart, Notice, Panel, Series
from ..statistics.level_filter import SEASONS
from ..statistics.measures import Metrics

OUTLOOK_PREFIX = "outlook_"
_CHARTED_QUARTERS = 40


def outlook_in(metrics: Metrics) -> dict[str, float] | None:
    """Return the outlook among a review's metrics, as `--json` gives it; None if it has none."""
    keys = [key for key in ("pd", "lower", "upper") if OUTLOOK_PREFIX + key in metrics]
    return {key: metrics[OUTLOOK_PREFIX + key] for key in keys} or None


def outlook_sentence(figures: dict[str, float]) -> str:
    text = "{pd:.2%} (90% interval {lower:.2%} to {upper:.2%})".format(**figures)
    return f"Outlook: the book's mean PD for the next 12 months is {text}."


def outlook_notices(review: ChampionReview) -> list[Notice]:
    outlook = review.outlook
    if isinstance(outlook, str):
        return [Notice(f"There is no outlook, as {outlook}.")]
    own, latest = mean_year_pd(outlook.rows, PD, review.book.horizon), outlook.counts[-1:]
    text = (
        f"{outlook_sentence(outlook.figures)} It reads the defaults up to {latest.span}. The "
        f"champion's mean PD over 12 months is {own:.2%}."
    )
    if review.book.level == "long_run":
        text += " That is a long-run PD, so the outlook is for information."
    elif not review.followed_outlook:
        text += " Its horizon, or the file's short history, leaves its level to matured outcomes."
    if review.study.recalibration.reported or not outlook.counts.looks_incomplete(1):
        return [Notice(text)]
    warning = (
        f"{latest.span} looks under-reported: its {latest.defaults[0]:,.0f} new defaults are far "
        "fewer than the quarters before it suggest. If defaults reach the file late, the outlook "
        "is too low: set recalibration.reported."
    )
    return [Notice(text), Notice(warning, "amber")]


def outlook_chart(outlook: BookOutlook) -> Chart:
    counts = outlook.counts[-_CHARTED_QUARTERS:]
    counts = counts[counts.obligors > 0]
    last = outlook.counts.quarters[-1]
    past, ahead = (
        period_starts(pl.Series(quarters), "quarter").to_list()
        for quarters in (counts.quarters, last + 1 + np.arange(SEASONS + 1))
    )
    pd, lower, upper = ([value] * len(ahead) for value in outlook.figures.values())
    series = [
        Series("points", past, SEASONS * counts.defaults / counts.obligors, "New defaults"),
        Series("line", past, SEASONS * counts.expected / counts.obligors, "Champion"),
        Series("line", ahead, pd, "Outlook", lower, upper),
    ]
    note = (
        "Each point is four times a quarter's default rate, allowing for recalibration.reported. "
        "The outlook expects part of a swing to fade within the year. Its 90% interval is for the "
        "PD, and an observed rate adds sampling noise."
    )
    panel = Panel(series, Axis("Quarter"), Axis("Rate a year", percent=True))
    return Chart("New defaults and the outlook", [panel], note)
