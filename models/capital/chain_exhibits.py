"""A model's capital chain as exhibits, from nothing but its file."""

from itertools import groupby

import numpy as np
import polars as pl

from ..exhibits import Axis, Chart, Exhibit, Notice, Panel, Series, Table, under
from ..model.capital import CEILING, CapitalChain
from ..model.model import Model
from ..statistics.grade_curves import accuracy_ratio
from ..statistics.measures import Metrics
from ..statistics.risk_weights import risk_weight
from .rate_exhibits import counted_span, default_rate_exhibits

_LEAST_GRADES = 7
_CURVES = {
    "quasi_moments": "a curve by quasi-moment matching",
    "portfolio": "the log-odds of their mean `pd`",
}


def capital_metrics(chain: CapitalChain) -> Metrics:
    """Return the long-run default rate and the chain's means, at the grades' long-run shares."""
    stages = ("long_run_pd", "margin_a", "margin_b", "margin_c", "capital_pd")
    means = {name: float(chain.cohorts.shares @ np.array(getattr(chain, name))) for name in stages}
    return {"long_run_default_rate": chain.long_run_average} | means


def capital_sentence(model: Model) -> str:
    assert model.capital
    means = capital_metrics(model.capital)
    span = counted_span(model.capital.cohorts, model.inputs.frequency)
    return (
        f"The long-run average default rate of {span} is {means['long_run_default_rate']:.2%}. The "
        f"mean long-run PD is {means['long_run_pd']:.2%}, and with margins and floor the mean "
        f"capital PD is {means['capital_pd']:.2%}."
    )


def _method(chain: CapitalChain) -> str:
    if chain.method == "grade":
        return "Each grade's PD is its own long-run average."
    curve = _CURVES[chain.method]
    if chain.overfitted:
        return (
            "The grades separate these rows clearly better than the model did on validation. So "
            f"they follow {curve}, at the long-run average and the validation's accuracy ratio."
        )
    if chain.settings.calibration == "portfolio":
        return f"The grades follow {curve}, moved to the long-run average."
    return (
        "Grades with few defaults, or whose averages do not rise, are joined with their "
        f"neighbours. They follow {curve}, moved to their joint average."
    )


def _cross_check(chain: CapitalChain) -> str:
    """Return sentences that check the calibration on the portfolio, and a curve on the grades."""
    used, settings = chain.cohorts.shares > 0, chain.settings
    shares, rates = chain.cohorts.shares[used], chain.cohorts.grade_rates[used]
    pd = np.array(chain.calibrated_pd)[used]
    text = (
        f"The mean calibrated PD is {shares @ pd:.3%}, against a long-run average of "
        f"{chain.long_run_average:.3%}."
    )
    if chain.method == "grade":
        return text
    sides = np.where(np.array(chain.own_average)[used], 0, np.sign(pd - rates))
    run = max((len(list(same)) for side, same in groupby(sides) if side), default=0)
    own, observed = (
        shares
        @ risk_weight(np.clip(p, settings.floor, CEILING), settings.lgd, settings.maturity_years)
        for p in (pd, rates)
    )
    return (
        f"{text} These PDs imply an accuracy ratio of {accuracy_ratio(shares, pd):.3f}, and the "
        f"grades' averages {accuracy_ratio(shares, rates):.3f}. The longest run of grades that err "
        f"to one side is {run}. With the averages as PDs, the mean risk weight would change by "
        f"{observed / own - 1:+.1%}."
    )


def _calibration(model: Model, chain: CapitalChain) -> list[Exhibit]:
    cohorts = chain.cohorts
    obligors, defaults = (n[cohorts.counted].sum(axis=0) for n in cohorts.arrays[:2])
    counts = {"Obligors": obligors, "Defaults": defaults}
    rates = {
        "Mean of pd": np.array(model.scale.mean_pd, float),
        "Long-run average": cohorts.grade_rates,
        "Calibrated PD": chain.calibrated_pd,
    }
    frame = pl.DataFrame({"Grade": model.scale.grades, **counts, "Share": cohorts.shares, **rates})
    basis = ["own average" if own else "curve" for own in chain.own_average]
    frame = frame.with_columns(Basis=pl.Series(basis))
    formats = dict.fromkeys(counts, ",.0f") | {"Share": ".1%"} | dict.fromkeys(rates, ".3%")
    note = f"{_method(chain)} {_cross_check(chain)}"
    exhibits: list[Exhibit] = [Table("Long-run calibration", frame.fill_nan(None), note, formats)]
    if (filled := int((cohorts.shares > 0).sum())) < _LEAST_GRADES:
        text = f"A scale for capital needs {_LEAST_GRADES} grades, and obligors fill {filled}."
        exhibits.append(Notice(text, "amber"))
    if tendency := chain.central_tendency:
        text = (
            f"The long-run PDs are moved to the central tendency, {tendency:.2%}, from the "
            f"long-run average of {chain.long_run_average:.2%}."
        )
        exhibits.append(Notice(text, "amber" if tendency < chain.long_run_average else "info"))
    return exhibits


def _deficiencies(chain: CapitalChain) -> Exhibit:
    if not chain.settings.deficiencies:
        return Notice("capital.deficiencies is empty, so the margins of categories A and B are 0.")
    columns = {"Category": "", "Deficiency": "", "Adjustment": "+.1%"}
    columns |= {"Relative margin": ".1%", "Absolute margin": ".3%", "Remedy": ""}
    lines = [
        (d.category, d.reason, float(d.adjustment), float(d.relative), float(d.absolute), d.remedy)
        for d in chain.settings.deficiencies
    ]
    note = "An adjustment removes a bias and is part of the long-run PD. A margin comes on top."
    return Table.of("Deficiencies", columns, lines, note)


def _cycle_notice(model: Model, chain: CapitalChain) -> Notice:
    """Explain the cycle behind margin C, and why the calibration tests have another correlation."""
    text = (
        f"Margin C takes an asset correlation of {chain.correlation:.3f} and a yearly persistence "
        f"of {chain.persistence:.2f}. {chain.cycle_source} The margin is too narrow if cycles "
        "last longer than that: on simulated histories with a yearly persistence of 0.8, a 90% "
        "bound reached the true PD only about seven times in ten. capital.persistence widens it."
    )
    history = model.reference and model.reference.history
    if history and history.correlation:
        text += (
            " The calibration tests have another correlation, as they ask another question. The "
            "margin's is about how the grades' default rates swing around their own averages, in "
            f"{counted_span(chain.cohorts, model.inputs.frequency)}. The tests' is about the "
            f"swings that the PDs miss, in all {history.years:.3g} training years."
        )
        if chain.settings.since:
            text += " Years before capital.since count there, so a break in the data inflates it."
    return Notice(text)


def _margins(model: Model, chain: CapitalChain) -> list[Exhibit]:
    settings, grades = chain.settings, model.scale.grades
    stages = {
        "Long-run PD": chain.long_run_pd,
        "Margin A": chain.margin_a,
        "Margin B": chain.margin_b,
        "Margin C": chain.margin_c,
        "Capital PD": chain.capital_pd,
        "Risk weight": risk_weight(
            np.array(chain.capital_pd), settings.lgd, settings.maturity_years
        ),
    }
    frame = pl.DataFrame(
        {"Grade": [*grades, "Mean"]}
        | {name: np.r_[values, chain.cohorts.shares @ values] for name, values in stages.items()}
    )
    note = (
        f"The capital PD is the sum, and at least {settings.floor:.3%}. Margin C reaches a "
        f"{settings.confidence * 100:g}% bound of the long-run average. Risk weights are a large "
        f"firm's, at an LGD of {settings.lgd:.0%} and {settings.maturity_years:g} years."
    )
    if (np.diff(stages["Risk weight"]) < 0).any():
        note += " They fall at the highest PDs, where most of the loss is expected."
    series = [
        Series("points", grades, chain.cohorts.grade_rates, "Long-run average"),
        Series("line", grades, chain.long_run_pd, "Long-run PD"),
        Series("dashed", grades, chain.capital_pd, "Capital PD"),
    ]
    panel = Panel(series, Axis("Grade"), Axis("PD", percent=True, log=True))
    formats = dict.fromkeys(stages, ".3%") | {"Risk weight": ".1%"}
    return [
        _deficiencies(chain),
        Table("Capital PDs", frame, note, formats),
        _cycle_notice(model, chain),
        Chart("Long-run and capital PDs", [panel], "A triangle marks a grade without defaults."),
    ]


def chain_exhibits(model: Model) -> list[Exhibit]:
    chain = model.capital
    assert chain
    return [
        *under("default_rates", default_rate_exhibits(chain, model.inputs.frequency)),
        *under("calibration", _calibration(model, chain)),
        *under("margins", _margins(model, chain)),
    ]
