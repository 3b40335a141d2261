"""Estimate a panel specification on its training rows."""

import numpy as np
import polars as pl

from ....conf.families.panel import PanelSpecification
from ...data.columns import OBLIGOR
from ...estimators.panel.estimators import summary_table
from ...estimators.panel.likelihood import Likelihood
from ...estimators.panel.maximisation import MOST_SHIFT, PanelSolution, estimate, problems
from ...exhibits import Exhibit, Notice, Table, quote
from ...model.family import Estimate
from ...model.training import Training
from ...statistics.traffic_lights import StatisticalTest, table_of_tests
from ...stored import Floats
from .panel_design import PRIOR_DEVIATION, PanelDesign, estimation_rows, panel_design
from .panel_predictor import PanelPredictor


def _warm_start(training: Training, design: PanelDesign) -> tuple[Floats, int] | None:
    old = training.start
    if not isinstance(old, PanelPredictor) or old.nodes == 1:
        return None
    known = dict(zip(old.terms.names, old.coefficients, strict=True))
    if old.terms.target != design.terms.target or set(known) - set(design.terms.names):
        return None
    slopes = [known.get(name, 0.0) for name in design.terms.names]
    return np.array([old.intercept, *slopes, old.sigma_u, old.sigma_e]), old.nodes


def _notices(
    spec: PanelSpecification, design: PanelDesign, likelihood: Likelihood, solution: PanelSolution
) -> list[Notice]:
    names = design.terms.names
    level = "amber" if solution.converged else "red"
    notices = [Notice(text, level) for text in problems(solution, names)]
    if held := [names[j] for j in np.flatnonzero(design.one_sided)]:
        text = (
            f"{quote(held)}: the rows with or without it all have the same outcome, so there is "
            f"no finite estimate. A normal prior with a deviation of {PRIOR_DEVIATION:g} error "
            "deviations bounds the coefficient."
        )
        notices.append(Notice(text, "amber"))
    if repeats := [names[j] for j in sorted(likelihood.columns.aliases)]:
        text = f"Constant or a combination of earlier terms, so set to 0: {quote(repeats)}."
        notices.append(Notice(text))
    if not spec.pooled and not likelihood.repeated:
        text = "No obligor has two training rows to tell sigma_u from the error: the fit is pooled."
        notices.append(Notice(text, "amber"))
    elif not spec.pooled and not solution.estimates[-2]:
        text = "sigma_u is estimated at zero: no lasting difference between obligors is left."
        notices.append(Notice(text))
    return notices


def _describe(predictor: PanelPredictor, solution: PanelSolution) -> list[Exhibit]:
    capped = [v for v in predictor.terms.encoding.variables if v.kind == "capped"]
    columns = ["Variable", "Annual", "Lower cap", "Median", "Upper cap"]
    caps = [(v.name, v.name in predictor.terms.annual, v.low, v.fill, v.high) for v in capped]
    note = "Values beyond a cap take the cap; missing values take the median."
    exhibits: list[Exhibit] = []
    if capped:
        exhibits.append(Table.of("Caps and imputation", columns, caps, note, folded=True))
    if check := solution.check:
        reason = f"The log-likelihood changes by {check.loglik_change:.2g}."
        name = f"{2 * check.nodes} nodes against {check.nodes}"
        test = StatisticalTest(name, check.shift, None, "green" if check.passed else "red", reason)
        note = (
            "The statistic is the largest move of any estimate, in standard errors. It passes "
            f"up to {MOST_SHIFT:g}."
        )
        exhibits.insert(0, table_of_tests("Quadrature check", [test], note))
    return exhibits


def fit_panel(spec: PanelSpecification, training: Training) -> Estimate:
    rows = estimation_rows(spec, training)
    design = panel_design(spec, training, rows)
    terms, censored = design.terms, spec.model == "panel_tobit"
    likelihood = Likelihood(design.x, design.y, design.starts, design.weight, censored=censored)
    shared = len(np.unique(design.obligor)) < len(design.obligor)
    options = {
        "pooled": spec.pooled,
        "nodes": spec.nodes,
        "clusters": design.obligor if spec.pooled or shared else None,
        "precision": design.one_sided / PRIOR_DEVIATION**2,
    }
    start = _warm_start(training, design)
    solution = estimate(likelihood, start=start, **options)
    if start is not None and not solution.converged:
        solution = estimate(likelihood, **options)
    intercept, *coefficients, sigma_u, sigma_e = solution.estimates.tolist()
    predictor = PanelPredictor(
        horizon_months=training.history.horizon,
        terms=terms,
        intercept=intercept,
        coefficients=coefficients,
        sigma_u=sigma_u,
        sigma_e=sigma_e,
        nodes=solution.check.nodes if solution.check else 1,
        means=spec.means,
        prediction=spec.prediction,
        signals=training.study.signals,
    )
    sigmas = [name for name, used in (("sigma_u", solution.check), ("sigma_e", censored)) if used]
    count = 1 + len(likelihood.columns.kept) + len(sigmas)
    metrics = {"loglik": solution.loglik, "aic": 2 * count - 2 * solution.loglik}
    metrics |= {name: getattr(predictor, name) for name in sigmas}
    notices = _notices(spec, design, likelihood, solution)
    if 0 in terms.annual.values() and not training.study.data.simulated:
        text = (
            "A year's accounts are taken as known on its last day. If they reach you later, the "
            "results are optimistic: set accounts.lag_months."
        )
        notices.append(Notice(text, "amber"))
    if spec.from_start:
        text = (
            f"Estimated on the {rows[OBLIGOR].n_unique():,} obligors of the first period. The "
            f"{training.rows.height - rows.height:,} rows of later entrants are only scored."
        )
        notices.append(Notice(text))
    return Estimate(
        predictor,
        converged=solution.converged,
        coefficients=pl.from_pandas(summary_table(terms.names, solution, sigmas).reset_index()),
        metrics=metrics | {"nodes": float(predictor.nodes)},
        notices=notices,
        describe=lambda model: _describe(predictor, solution),
    )
