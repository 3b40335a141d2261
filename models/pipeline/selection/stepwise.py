"""Forward and backward selection by AIC."""

from ...exhibits import Exhibit, Table
from .subsets import SubsetFit, Subsets

Steps = list[tuple[str, SubsetFit]]


def _lowest(fits: dict[str, SubsetFit]) -> str:
    """Return the variable whose fit has the lowest AIC. Ties, after rounding, go to the earlier."""
    return min(fits, key=lambda name: round(fits[name].aic, 6))


def _forward(subsets: Subsets) -> tuple[Steps, dict[str, str]]:
    current = subsets.fit(subsets.forced)
    steps, reasons = [("start", current)], {}
    while rest := [name for name in subsets.free if name not in current.names]:
        if len(current.names) == subsets.rules.max_variables:
            return steps, dict.fromkeys(rest, "max_variables reached")
        better, reasons = {}, {}
        for name in rest:
            fit = subsets.fit([*current.names, name], current)
            if fit.aic >= current.aic - 1e-6:
                reasons[name] = "does not lower the AIC"
            elif not fit.converged:
                reasons[name] = "the fit does not converge"
            elif wrong := subsets.wrong_signs(fit):
                reasons[name] = f"gives {wrong[0]} the wrong sign"
            else:
                better[name] = fit
        if not better:
            break
        current = better[name := _lowest(better)]
        steps.append((f"add {name}", current))
    return steps, reasons


def _backward(subsets: Subsets) -> tuple[Steps, dict[str, str]]:
    current = subsets.fit(list(subsets.columns))
    steps, reasons = [("start", current)], {}
    while free := [name for name in reversed(subsets.free) if name in current.names]:
        wrong = subsets.wrong_signs(current)
        fits = {
            name: subsets.fit([other for other in current.names if other != name], current)
            for name in wrong or free
        }
        name = _lowest(fits)
        if wrong:
            reasons[name] = "wrong sign"
        elif fits[name].aic <= current.aic + 1e-6:
            reasons[name] = "the AIC is no higher without it"
        elif len(current.names) > (subsets.rules.max_variables or len(current.names)):
            reasons[name] = "max_variables exceeded"
        else:
            break
        current = fits[name]
        steps.append((f"drop {name}", current))
    return steps, reasons


def stepwise(subsets: Subsets) -> tuple[list[str], dict[str, str], list[Exhibit]]:
    """Return the chosen variables, why each other one is out, and the path."""
    steps, reasons = (_forward if subsets.rules.method == "forward" else _backward)(subsets)
    columns = {"Step": "", "Variables": "", "AIC": ",.2f"}
    rows = [(step, len(fit.names), fit.aic) for step, fit in steps]
    note = f"The AIC is that of an unpenalised {subsets.link} on the training rows."
    table = Table.of(f"{subsets.rules.method.title()} selection", columns, rows, note)
    return list(steps[-1][1].names), reasons, [table]
