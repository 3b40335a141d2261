"""What the report of a projection shows of the PD term structures."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from ...conf.projection import Projection
from ..exhibits import Axis, Chart, Exhibit, Notice, Panel, Series, Table
from ..families.arrears.panel_predictor import PanelPredictor
from ..model.model import Model
from ..stored import Floats, Integers
from .term_structure import WEIGHTED, TermStructure

_CHARTED_GRADES = 4
_OWN = "the model's own PDs"


def _year_ends(terms: TermStructure) -> Integers:
    """Return the periods, counted from 1, in which a year or the curves end."""
    count = len(terms.months)
    return np.unique(np.r_[np.arange(12 // terms.step, count, 12 // terms.step), count])


def _yearly(terms: TermStructure, name: str, *, marginal: bool) -> Table:
    cumulative, ends = terms.cumulative[name], _year_ends(terms)
    values, months = cumulative[:, ends - 1], (ends * terms.step).tolist()
    title, labels, note = f"Cumulative PD: {name}", [f"{month} months" for month in months], ""
    if marginal:
        title, values = f"Marginal PD: {name}", np.diff(values, prepend=0)
        note = "The chance, seen from the start, of default in these very months."
        labels = [f"Months {a + 1} to {b}" for a, b in zip([0, *months], months, strict=False)]
    columns = {"Grade PD": terms.pds} | dict(zip(labels, values.T, strict=True))
    frame = pl.DataFrame({"Grade": terms.grades} | columns)
    return Table(title, frame, note, dict.fromkeys(columns, ".3%"), folded=name != WEIGHTED)


def compounding_notices(obligors: Model) -> list[Notice]:
    """Warn of PDs that cannot be compounded as a performing obligor's chance of default next."""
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


def _book_table(terms: TermStructure) -> Table:
    ends = _year_ends(terms)
    lines = {_OWN: terms.unstressed} | terms.book
    labels = [f"{months} months" for months in terms.months[ends - 1]]
    rows = [(name, *values[ends - 1]) for name, values in lines.items()]
    frame = pl.DataFrame(rows, ["Scenario", *labels], orient="row")
    return Table("The book's cumulative PD", frame, "", dict.fromkeys(labels, ".2%"))


def _basis(terms: TermStructure, obligors: Model) -> Notice:
    cycle, name = terms.cycle, f"'{obligors.specification}' of {obligors.study}"
    if cycle.reference == "book":
        text = f"The rate is taken to be the book's own, so the mean PD of {name} meets it."
    else:
        rate = f"the {cycle.reference} observed rate"
        if cycle.reference == "level":
            rate = "the observed rate of the periods that set its level"
        text = f"The PDs of {name} are taken to hold at {rate}, {cycle.rate:.2%}, and move with it."
    text += " projection.reference overrules that."
    if cycle.reference == "latest" and obligors.stance.stated == "long_run":
        text += " The model looks through the cycle: `average` suits if this series is its cycle."
    if len(terms.months) > terms.scenario_periods:
        text += (
            f" After month {terms.scenario_periods * terms.step} the rate reverts to "
            f"{cycle.long_run:.2%} (long_run_rate), keeping {cycle.persistence:.0%} of its "
            "distance each year (persistence)."
        )
    return Notice(text)


def term_warnings(terms: TermStructure, obligors: Model) -> list[Notice]:
    texts, end = [], int(terms.months[-1])
    reach = obligors.months_ahead[-1] - obligors.gap_months
    if end > reach and obligors.lifetime:
        texts.append(
            f"The obligor model's curves end at month {reach}, and their last hazard is held to "
            f"month {end}. Raise lifetime.months."
        )
    elif end > reach:
        remedy = "" if isinstance(obligors.predictor, PanelPredictor) else " Fit it with lifetime."
        texts.append(
            f"The obligor model looks {reach} months ahead. Beyond that each obligor keeps its "
            f"PD, so later PDs are too low for good grades and too high for bad ones.{remedy}"
        )
    year = _year_ends(terms)[0]
    worst = max(terms.rates, key=lambda name: terms.book[name][year - 1])
    stressed, own = terms.book[worst][year - 1], terms.unstressed[year - 1]
    if stressed < 0.999 * own:
        texts.append(
            f"Even '{worst}' lowers the book's {terms.months[year - 1]}-month PD, from {own:.2%} "
            f"to {stressed:.2%}: its rate averages {terms.rates[worst][:year].mean():.2%} in those "
            f"months, and the model's PDs hold at {terms.cycle.rate:.2%}."
        )
    return compounding_notices(obligors) + [Notice(text, "amber") for text in texts]


def term_summary(terms: TermStructure, obligors: Model) -> list[Notice | Table]:
    """Return what the report's verdict says of the term structures."""
    return [_basis(terms, obligors), *term_warnings(terms, obligors), _book_table(terms)]


def _shapes(terms: TermStructure, lines: Mapping[str, Floats], *, log: bool = False) -> list[Panel]:
    """Return a panel of cumulative PDs and one of marginal PDs."""
    kinds: dict[str, Any] = dict.fromkeys(lines, "line") | {_OWN: "guide", WEIGHTED: "dashed"}

    def panel(label: str, pds: Mapping[str, Floats]) -> Panel:
        layers = [Series(kinds[name], terms.months, values, name) for name, values in pds.items()]
        return Panel(layers, Axis("Months ahead"), Axis(label, percent=True, log=log))

    marginal = {name: np.diff(values, prepend=0) for name, values in lines.items()}
    return [panel("Cumulative PD", lines), panel("Marginal PD in the period", marginal)]


def term_exhibits(terms: TermStructure, settings: Projection) -> list[Exhibit]:
    count = min(len(terms.grades), _CHARTED_GRADES)
    shown = np.linspace(0, len(terms.grades) - 1, count).round().astype(int)
    grades = {f"Grade {terms.grades[g]}": terms.cumulative[WEIGHTED][g] for g in shown}
    scale = "log-odds" if settings.shift == "logit" else "probit"
    text = (
        f"In each period one factor is added to the {scale} of every PD, solved so that the mean "
        "PD of the book's survivors follows the scenario's rate. The asset correlation is "
        f"{terms.cycle.correlation:.3f}."
    )
    return [
        Notice(text),
        Chart("The book by scenario", _shapes(terms, terms.book | {_OWN: terms.unstressed})),
        Chart("Weighted term structure by grade", _shapes(terms, grades, log=True)),
        *(
            _yearly(terms, name, marginal=marginal)
            for name in [WEIGHTED, *terms.rates]
            for marginal in (False, True)
        ),
    ]
