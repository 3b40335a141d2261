"""What the report of a projection shows."""

import numpy as np
import polars as pl

from ...conf.projection import Projection
from ..assessment.records_end import records_notices
from ..data.columns import PERIOD, Y, numbers
from ..data.sample import Sample, starts_of
from ..exhibits import Axis, Chart, Exhibit, Notice, Panel, Series, Table
from ..families.arrears.panel_predictor import PanelPredictor
from ..model.model import Model
from .paths import Paths, rate_predictor
from .term_structure import WEIGHTED, TermStructure

_RATE = Axis("Default rate", percent=True)
_CHARTED_GRADES = 4


def path_table(paths: Paths, sample: Sample) -> pl.DataFrame:
    """The paths by period, for a spreadsheet."""
    return pl.DataFrame(
        {
            "period": [sample.label(period) for period in paths.periods.tolist()],
            **paths.rates,
            WEIGHTED: paths.weighted,
            "weighted_scenario": paths.of_weighted_scenario,
            "non_linearity_gap": paths.gap,
        }
    )


def path_summary(paths: Paths, model: Model, sample: Sample) -> list[Notice | Table]:
    lines = [
        (name, paths.weights.get(name), p.mean(), p.max(), sample.label(paths.periods[p.argmax()]))
        for name, p in (paths.rates | {WEIGHTED: paths.weighted}).items()
    ]
    frame = pl.DataFrame(lines, ["Scenario", "Weight", "Mean", "Peak", "Peak in"], orient="row")
    gap, variables = paths.gap.mean(), rate_predictor(model).variables
    last = f"{paths.observed[Y][-1]:.2%} in {sample.label(paths.observed[PERIOD][-1])}"
    anchoring = (
        f"The paths are shifted by {paths.anchor_shift:+.3f} in log-odds to meet the last observed "
        f"rate, {last}."
        if paths.anchor_shift
        else f"The paths are not anchored to the last observed rate, {last}."
    )
    return [
        Notice(
            f"The weighted rate averages {paths.weighted.mean():.3%} and the rate of the weighted "
            f"scenario {paths.of_weighted_scenario.mean():.3%}: a non-linearity gap of "
            f"{100 * gap:+.3f} percentage points, {gap / paths.weighted.mean():+.1%} of the former."
        ),
        Notice(
            f"The model is '{model.specification}' ({model.family}) as of {model.as_of}, on: "
            f"{'; '.join(variable.label for variable in variables)}. {anchoring}"
        ),
        *records_notices(sample.records, sample.rows),
        *paths.notices,
        Table(
            "Default rate by scenario", frame, "", {"Weight": ".0%", "Mean": ".3%", "Peak": ".3%"}
        ),
    ]


def path_exhibits(paths: Paths, model: Model, sample: Sample) -> list[Exhibit]:
    days = starts_of(pl.DataFrame({PERIOD: paths.periods}), sample)
    lines = [Series("line", days, rates, name) for name, rates in paths.rates.items()]
    lines.append(Series("dashed", days, paths.weighted, WEIGHTED))
    past = paths.observed
    history = Series("line", starts_of(past, sample), numbers(past, Y), "observed")
    average = Series("dashed", days, paths.of_weighted_scenario, "weighted scenario")
    panels = [
        Panel([*lines, history], Axis("Period"), _RATE, title="After the observed rates"),
        Panel([*lines, average], Axis("Period"), _RATE, title="The scenarios alone"),
    ]
    inputs = [
        Panel(
            [Series("line", days, x[:, column], name) for name, x in paths.inputs.items()]
            + [Series("guide", [days[0], days[-1]], [edge] * 2) for edge in (v.low, v.high)],
            Axis("Period"),
            title=v.label,
        )
        for column, v in enumerate(rate_predictor(model).variables)
    ]
    table = path_table(paths, sample)
    note = (
        "'weighted' is the weighted mean of the scenarios' rates, 'weighted_scenario' the rate "
        "under the weighted mean of their macro series, and the gap the first less the second."
    )
    return [
        Chart("Default-rate paths", panels),
        Table("Paths", table, note, dict.fromkeys(table.columns[1:], ".3%"), table.height > 16),
        Chart("The model's variables", inputs, "Dotted lines bound the training range."),
    ]


def _yearly(terms: TermStructure, name: str, *, marginal: bool) -> Table:
    cumulative = terms.cumulative[name]
    count = cumulative.shape[1]
    ends = np.unique(np.r_[np.arange(12 // terms.step, count, 12 // terms.step), count])
    values, months = cumulative[:, ends - 1], (ends * terms.step).tolist()
    if marginal:
        values = np.diff(values, prepend=0)
        labels = [f"Months {a + 1} to {b}" for a, b in zip([0, *months], months, strict=False)]
    else:
        labels = [f"{month} months" for month in months]
    columns = {"Grade PD": terms.pds} | dict(zip(labels, values.T, strict=True))
    return Table(
        f"{'Marginal' if marginal else 'Cumulative'} PD: {name}",
        pl.DataFrame({"Grade": terms.grades} | columns),
        "The chance, seen from the start, of default in these very months." if marginal else "",
        dict.fromkeys(columns, ".3%"),
        folded=name != WEIGHTED,
    )


def misfits(obligors: Model) -> list[Notice]:
    """Compounding takes a grade's PD for the chance that a performing obligor defaults next."""
    texts = []
    if isinstance(obligors.predictor, PanelPredictor) and obligors.family != "transition_pd":
        texts.append(
            f"A {obligors.family} also rates obligors in default, so the PDs of its worst grades "
            "are chances of staying there and do not compound. Use a transition_pd."
        )
    if obligors.gap_months:
        texts.append(
            f"The obligor model's horizon starts {obligors.gap_months} months ahead, but its PDs "
            "are applied from the first month. Use a model without outcome.gap_months."
        )
    return [Notice(text, "amber") for text in texts]


def term_exhibits(terms: TermStructure, obligors: Model, settings: Projection) -> list[Exhibit]:
    count = min(len(terms.grades), _CHARTED_GRADES)
    shown = np.linspace(0, len(terms.grades) - 1, count).round().astype(int)
    weighted, middle = terms.cumulative[WEIGHTED], len(terms.grades) // 2
    months, across = terms.step * np.arange(1, weighted.shape[1] + 1), Axis("Months ahead")
    by_grade, by_scenario = [], []
    for label, shape in (
        ("Cumulative PD", lambda cumulative: cumulative),
        ("Marginal PD in the period", lambda cumulative: np.diff(cumulative, prepend=0)),
    ):
        grades = [
            Series("line", months, shape(weighted[g]), f"Grade {terms.grades[g]}") for g in shown
        ]
        by_grade.append(Panel(grades, across, Axis(label, percent=True, log=True)))
        scenarios = [
            Series("dashed" if name == WEIGHTED else "line", months, shape(values[middle]), name)
            for name, values in terms.cumulative.items()
        ]
        by_scenario.append(Panel(scenarios, across, Axis(label, percent=True)))
    how = "by equal steps in log-odds" if settings.shift == "logit" else "with one factor"
    if terms.correlation is not None:
        how += f" and an asset correlation of {terms.correlation:.3f}"
    text = (
        f"The grades of '{obligors.specification}' in {obligors.study} are shifted {how}. Their "
        f"own {obligors.horizon_months}-month PDs hold at the {settings.reference} observed rate, "
        f"{terms.reference:.2%}. An obligor keeps its grade until it defaults."
    )
    return [
        Notice(text),
        Chart("Weighted term structure by grade", by_grade),
        Chart(f"Grade {terms.grades[middle]} by scenario", by_scenario),
        *(
            _yearly(terms, name, marginal=marginal)
            for name in [WEIGHTED, *list(terms.cumulative)[:-1]]
            for marginal in (False, True)
        ),
    ]
