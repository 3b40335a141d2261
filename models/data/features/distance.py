"""The distance to default as a feature, with every row that has none counted by its cause."""

import numpy as np
import polars as pl

from ....conf.data import Frequency
from ....conf.errors import InputError
from ....conf.features import Merton
from ...estimators.merton import naive_merton, solve_merton
from ...stored import Floats
from ..expressions import evaluate_sql
from ..periods.calendar import MONTHS
from .past_values import MIN_RETURNS, earlier, past_volatility

ESTIMATED = "volatility estimated from past market values"
INPUTS = ("equity", "short_debt", "long_debt", "debt", "rate", "volatility", "drift")
# No annual rate or usual volatility comes near these as a fraction; in percent most exceed them.
_MOST_RATE, _MOST_MEDIAN_VOLATILITY = 1.0, 5.0


def _inputs(rows: pl.DataFrame, form: Merton, what: str) -> dict[str, Floats]:
    columns = {}
    for key in INPUTS:
        if (text := getattr(form, key)) is not None:
            values = evaluate_sql(rows, text, f"{what}.{key}")
            if not values.dtype.is_numeric() and values.count():
                raise InputError(f"{what}.{key}: `{text}` must be a number.")
            x = values.cast(pl.Float64).to_numpy()
            columns[key] = np.where(np.isfinite(x), x, np.nan)
    for key, figure, most in (
        ("rate", pl.all().abs().max(), _MOST_RATE),
        ("volatility", pl.all().median(), _MOST_MEDIAN_VOLATILITY),
    ):
        values = pl.DataFrame([pl.Series(columns.get(key, [0.0]), nan_to_null=True)])
        if (size := values.select(figure).item() or 0) > most:
            raise InputError(
                f"{what}.{key} must be a fraction, such as 0.05 for 5%, but `{getattr(form, key)}`"
                f" gives {size:.3g}. If it is in percent, divide it by 100."
            )
    return columns


def _roughness(returns: Floats) -> str:
    """Describe the error of a volatility from n normal returns: 1 / sqrt(2 n) of its value."""
    usual = int(np.median(returns))
    return (
        f"{ESTIMATED}: a median of {usual} returns, which leaves a standard error of about "
        f"{1 / np.sqrt(2 * usual):.0%} of its value"
    )


def distance_to_default(
    rows: pl.DataFrame, form: Merton, frequency: Frequency, what: str
) -> tuple[pl.Series, dict[str, int]]:
    """Return each row's distance to default, and how many rows met each rule."""
    given, per_year = _inputs(rows, form, what), 12 // MONTHS[frequency]
    equity, counts = given["equity"], {}
    parts = [given[key] for key in ("debt", "short_debt", "long_debt") if key in given]
    debt = parts[0] if form.debt else parts[0] + parts[1] / 2
    faults = {
        "an input is missing": np.any([np.isnan(x) for x in given.values()], axis=0),
        "equity is not positive": equity <= 0,
        "debt is negative": np.min(parts, axis=0) < 0,
    }
    if (volatility := given.get("volatility")) is None:
        window = form.volatility_months // MONTHS[frequency]
        if window < MIN_RETURNS:
            least = MIN_RETURNS * MONTHS[frequency]
            raise InputError(f"{what}.volatility_months must be at least {least} for these rows.")
        volatility, returns = past_volatility(
            rows, pl.Series(equity), window, f"{what}, without a volatility,"
        )
        volatility = volatility * np.sqrt(per_year)
        faults[f"under {MIN_RETURNS} past returns to estimate volatility"] = np.isnan(volatility)
        if not (estimated := returns >= MIN_RETURNS).any():
            raise InputError(
                f"{what} estimates volatility from {MIN_RETURNS + 1} or more market values of an "
                "obligor, but none in this file has that many. Include their earlier rows."
            )
        counts[_roughness(returns[estimated])] = int(estimated.sum())
    faults["volatility is not positive"] = volatility <= 0
    drift = given.get("drift")
    if form.merton == "solved":
        solution = solve_merton(equity, volatility, debt, given["rate"], form.years, drift)
    else:
        if drift is None:
            before = earlier(rows, pl.Series(equity), per_year, f"{what}, without a drift,")
            before = before.to_numpy()
            drift = equity / np.where(before > 0, before, np.nan) - 1
            faults["no market value a year earlier"] = np.isnan(drift)
        solution = naive_merton(equity, volatility, debt, drift, form.years)
    faults["the solve failed"] = ~np.isfinite(solution.distance) & (debt != 0)

    unusable = np.zeros(rows.height, dtype=bool)
    for cause, faulty in faults.items():
        counts[f"{cause}: treated as missing"] = int((faulty & ~unusable).sum())
        unusable |= faulty
    counts["zero debt: ranked beyond every distance"] = int(((debt == 0) & ~unusable).sum())
    return pl.Series(np.where(unusable, np.nan, solution.distance), nan_to_null=True), counts
