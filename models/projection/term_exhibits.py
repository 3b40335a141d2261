"""What the report of a projection shows of the PD term structures."""

import numpy as np
import polars as pl

from ...conf.projection import Projection
from ..exhibits import Axis, Chart, Exhibit, Notice, Panel, Series, Table
from ..families.arrears.panel_predictor import PanelPredictor
from ..model.model import Model
from .term_structure import WEIGHTED, TermStructure

_CHARTED_GRADES = 4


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
