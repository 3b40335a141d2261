"""Draw the figures of the methods pages into docs/images, with `python docs/figures.py`.

Each figure comes from obligor's own functions, on seeded simulated data or on a formula.
"""

import io
from collections.abc import Callable
from pathlib import Path

import matplotlib as mpl
import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter
from PIL import Image
from scipy import special

import obligor
from obligor.conf.study import Study
from obligor.conf.thresholds import Thresholds
from obligor.models.data.building.portfolio import build_sample
from obligor.models.data.columns import TIME
from obligor.models.model.splitting import split_sample, validation_folds
from obligor.models.simulation.corporate import GAMMA, RATIOS, THRESHOLD, simulate_portfolio
from obligor.models.statistics.cycle import Cycle
from obligor.models.statistics.grades import one_factor_cdf
from obligor.models.statistics.level_filter import forecast_multiple
from obligor.models.statistics.sequential import level_evidence

BLUE, ORANGE, GREEN, GREY, PALE = "#0072B2", "#D55E00", "#009E73", "#555555", "#CCCCCC"
PERCENT = FuncFormatter(lambda share, _: f"{100 * share:g}%")
STYLE = {
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "legend.frameon": False,
}
FIRMS = simulate_portfolio(3000, 20, first_year=2001).firms


def _study(specification: dict, **keys: object) -> dict:
    return {
        "name": "figure",
        "data": {"id": "firm", "time": "year", "simulated": True},
        "outcome": {"flag": "defaulted"},
        "features": list(RATIOS),
        "split": {"test_from": 2019},
        "specifications": {"logit": {"model": "logit", **specification}},
        **keys,
    }


def _group_means(by: np.ndarray, groups: int, *values: np.ndarray) -> list[list[float]]:
    """Return the means of each array in equal groups of rows, in the order of `by`."""
    parts = np.array_split(np.argsort(by, kind="stable"), groups)
    return [[each[part].mean() for part in parts] for each in values]


def folds(axes: Axes) -> None:
    data = {"path": "unread.csv", "id": "firm", "time": "year"}
    study = Study.model_validate(_study({}, data=data, split={"test_from": 2015}))
    test = split_sample(build_sample(FIRMS, study, horizon=36), study)
    lanes = [*validation_folds(test.training), test]
    for lane, holdout in enumerate(lanes):
        fitted, held = (set(rows[TIME].dt.year()) for rows in (holdout.training.rows, holdout.rows))
        for years, colour, label in (
            (fitted, BLUE, "fitted on"),
            (range(max(fitted) + 1, min(held)), PALE, "outcome not yet known"),
            (held, ORANGE, "predicted"),
        ):
            left = np.array(sorted(years)) - 0.46
            axes.barh(lane, 0.92, 0.6, left, color=colour, label=None if lane else label)
    axes.set_yticks(range(len(lanes)), [*(f"Fold {n}" for n in range(1, len(lanes))), "Test"])
    axes.set(xticks=range(2001, 2019, 2), xlabel="Year of the row", ylim=(len(lanes) - 0.5, -1.2))
    axes.set_title("A 36-month model of simulated firms, tested from 2015")
    axes.legend(ncols=3, loc="upper left")


def bins(axes: Axes) -> None:
    x, y = FIRMS["leverage"].to_numpy(), FIRMS["defaulted"].to_numpy()
    frame = FIRMS.select("leverage")
    woe = np.asarray(obligor.WoeEncoder(max_bins=5).fit(frame, y).transform(frame))[:, 0]
    values = np.unique(woe)[::-1]
    edges = [0.15, *(x[woe == value].min() for value in values[1:]), 1.3]
    rates = [y[woe == value].mean() for value in values]
    axes.plot(*_group_means(x, 50, x, y), "o", color="#999999", ms=3, label="each 2% of the rows")
    axes.stairs(rates, edges, baseline=None, color=BLUE, lw=2, label="bins, with their WoE")
    for value, rate, edge in zip(values, rates, edges, strict=False):
        text = f"{value:+.2f}".replace("-", "\N{MINUS SIGN}")
        axes.annotate(text, (edge, rate), (0, 10), textcoords="offset points", color=BLUE)
    axes.set(xlabel="Leverage", ylabel="Default rate", title="Five bins of simulated firms")
    axes.yaxis.set_major_formatter(PERCENT)
    axes.legend(loc="upper left")


def undersampling(axes: Axes) -> None:
    study = _study({"undersampling": {"ratio": 1}, "encoding": "woe"}, scale={"floor": 0})
    model = obligor.fit(FIRMS, study).models["logit"]
    fitted = model.model_copy(update={"calibration": []})
    after, before = (each.score(FIRMS)["pd"].to_numpy() for each in (model, fitted))
    before, after, rates = _group_means(after, 10, before, after, FIRMS["defaulted"].to_numpy())
    axes.plot(range(1, 11), before, "o-", color=ORANGE, label="mean PD as fitted")
    axes.plot(range(1, 11), after, "o-", color=BLUE, label="mean PD after calibration")
    axes.plot(range(1, 11), rates, "x", color="black", ms=8, label="default rate")
    axes.set(xlabel="Decile of the PD", xticks=range(1, 11), yscale="log", ylabel="Log scale")
    axes.set_title("A scorecard of simulated firms, fitted on one non-default for each default")
    axes.yaxis.set_major_formatter(PERCENT)
    axes.legend(loc="lower right")


def transition(axes: Axes) -> None:
    rows = FIRMS.drop_nulls()
    x = rows.select(pl.col("leverage").alias("q"), *RATIOS)
    model = obligor.SmoothTransitionLogit("q").fit(x, rows["defaulted"].to_numpy())
    q = np.linspace(0.3, 1.2, 200)
    for name, gamma, threshold, style in (
        ("fitted", model.gamma_, model.threshold_, {"color": BLUE, "lw": 2}),
        ("true", GAMMA, THRESHOLD, {"color": GREY, "ls": "--"}),
    ):
        label = f"{name}: \N{GREEK SMALL LETTER GAMMA} = {gamma:.0f}, c = {threshold:.2f}"
        axes.plot(q, special.expit(gamma * (q - threshold)), label=label, **style)
    axes.text(0.3, 0.07, "low regime")
    axes.text(1.2, 0.88, "high regime", ha="right")
    axes.set(xlabel="Leverage, the transition variable q", ylabel="Weight g of the high regime")
    axes.set_title("The transition between two regimes of simulated firms")
    axes.legend(loc="upper left")


def cycle(axes: Axes) -> None:
    for correlation, colour, label in (
        (0.0, ORANGE, "independent defaults"),
        (0.12, BLUE, "a credit cycle, with an asset correlation of 0.12"),
    ):
        at_most = [one_factor_cdf(count, 1000, 0.02, correlation) for count in range(81)]
        chances, edges = np.diff(at_most, prepend=0), np.arange(82) - 0.5
        axes.stairs(chances, edges, fill=True, color=colour, alpha=0.55, label=label)
    for count in (35, 60):
        axes.annotate(
            str(count), (count, 0.012), (count, 0.035), ha="center", arrowprops={"arrowstyle": "->"}
        )
    axes.set(xlabel="Defaults in one year", ylabel="Probability", xlim=(-0.5, 80))
    axes.set_title("1,000 obligors whose PD of 2% is right")
    axes.yaxis.set_major_formatter(PERCENT)
    axes.legend()


def sequential(axes: Axes) -> None:
    random, quarters = np.random.default_rng(0), np.arange(1, 21)
    obligors, pd = np.full(20, 2000), np.full(20, 0.005)
    independent = Cycle(np.zeros(1), np.ones(1))
    for multiple, colour, label in (
        (1, BLUE, "the PDs stay right"),
        (2, ORANGE, "the true PDs double in quarter 9"),
    ):
        for book in range(10):
            defaults = random.binomial(obligors, pd * np.where(quarters >= 9, multiple, 1))
            evidence = level_evidence(
                obligors, defaults, pd, 20, independent, (2, 0.5, 1.3, 1 / 1.3)
            )
            axes.plot(quarters, evidence.values, color=colour, lw=1, label=None if book else label)
    axes.axhline(1 / Thresholds().red_p, color=GREY, ls="--", label="red from here")
    axes.set(xlabel="Quarter since the fit", xticks=quarters[1::2], ylabel="Evidence E")
    axes.set(yscale="log", ylim=(0.05, 1e4))
    axes.set_title("20 simulated books, each expecting 10 defaults a quarter")
    axes.yaxis.set_major_formatter("{x:,g}")
    axes.legend(loc="upper left")


def outlook(axes: Axes) -> None:
    obligors, usual, quarters = 5000, 0.005, np.arange(48)
    hazard = usual * (1 + 2 * np.exp(-(((quarters - 30) / 4) ** 2)))
    defaults = np.random.default_rng(0).binomial(obligors, hazard)
    seen, due = np.arange(16, 45), np.full(48, obligors * usual)
    pd, low, high = 4 * usual * np.array([forecast_multiple(defaults[:n], due[:n]) for n in seen]).T
    true = [hazard[n : n + 4].sum() for n in seen]
    matured = [defaults[n - 4 : n].sum() / obligors for n in seen]
    axes.fill_between(seen / 4, low, high, color=BLUE, alpha=0.15, lw=0)
    axes.plot(seen / 4, true, color=GREY, ls="--", label="true PD of the next 12 months")
    axes.plot(seen / 4, pd, color=BLUE, lw=2, label="outlook, with its 90% interval")
    axes.plot(seen / 4, matured, color=ORANGE, label="default rate of the last 12 months")
    axes.set(xlabel="Date of the review, in years", ylim=(0, None))
    axes.set_title("A simulated book of 5,000 obligors in a recession")
    axes.yaxis.set_major_formatter(PERCENT)
    axes.legend(loc="upper left")


def capital(axes: Axes) -> None:
    deficiency = {"category": "A", "reason": "An example", "relative": 0.05}
    study = _study({}, scale={"grades": 6}, capital={"deficiencies": [deficiency]})
    model = obligor.fit(FIRMS, study).models["logit"]
    chain, grades, end = model.capital, model.scale.grades, np.zeros(6)
    for stage, colour, label in (
        (chain.long_run_pd, BLUE, "long-run PD"),
        (chain.margin_a, GREEN, "margin A, of 5%"),
        (chain.margin_c, ORANGE, "margin C"),
    ):
        bars = axes.barh(grades, stage, 0.65, end, color=colour, label=label)
        end = end + stage
    axes.bar_label(bars, [f"{pd:.2%}" for pd in chain.capital_pd], padding=4)
    axes.plot(
        model.scale.mean_pd, grades, "D", color="black", mfc="white", label="the model's mean PD"
    )
    axes.set(ylabel="Grade", xlim=(0, 1.1 * end.max()), ylim=(5.6, -0.6))
    axes.set_title("Capital PDs from 18 years of simulated firms")
    axes.xaxis.set_major_formatter(PERCENT)
    axes.legend(loc="upper right")


FIGURES = (folds, bins, undersampling, transition, cycle, sequential, outlook, capital)


def save(draw: Callable[[Axes], None], folder: Path) -> None:
    """Save a figure as a small PNG without metadata. Its white ground suits a dark page too."""
    with mpl.rc_context(STYLE):
        figure, pixels = Figure((8, 3), layout="constrained"), io.BytesIO()
        draw(figure.subplots())
        figure.savefig(pixels, dpi=160)
    picture = Image.open(pixels).convert("RGB").quantize(64, Image.Quantize.MAXCOVERAGE)
    picture.save(folder / f"method-{draw.__name__}.png", optimize=True)


if __name__ == "__main__":
    for draw in FIGURES:
        save(draw, Path(__file__).parent / "images")
