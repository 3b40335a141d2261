"""Drop variables that are weak, empty, constant or alike, and say why."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from ...conf.preparation import Screening
from ..data.columns import WEIGHT, numbers
from ..data.structure.telltales import LEAKAGE_AUC
from ..estimators.binning.cutting import Binned
from ..estimators.binning.evidence import STRONG_IV
from ..exhibits import Notice, first_few
from ..parallel import in_threads
from ..stored import Floats
from .encoding import Variable

_NO_EVIDENCE = 1e-9
_BLOCK = 65536
_MOST_NAMED = 8
# A variable that yields to better ones is worth a word only if it is stronger still.
_REDUNDANT_IV = 0.3
_LEAST_RARE_IV = 0.02
_IV_BANDS = {"strong": 0.3, "medium": 0.1, "weak": 0.02, "useless": -np.inf}
"""The least IV of each of the customary bands."""
IV_BANDS = "By custom an IV is useless under 0.02, weak under 0.1, medium under 0.3, else strong."


@dataclass(frozen=True, eq=False)
class Screened:
    kept: list[str]
    """The variables that pass, from the highest IV down."""
    table: pl.DataFrame
    notices: list[Notice]
    proven: dict[str, float]
    """Each variable's IV as far as the data prove it, under no constraint."""
    relaxed: dict[str, dict[str, str]]
    """For each variable, the constraints of `binning` and of `screening` that gave way to it."""

    def _strength(self, name: str) -> str:
        """Describe the IV of the screening table, and the proven one if constraints hide it."""
        iv, proven = self.table.filter(Variable=name)["IV"].item(), self.proven[name]
        hidden = f", or {proven:.3f} without the binning constraints" if proven > 1.1 * iv else ""
        return f"IV {iv:.3f}{hidden}"

    def lost(self, reasons: Mapping[str, str], least: float = _REDUNDANT_IV) -> list[Notice]:
        """Return a notice that names the strong variables among these dropped ones, if any."""
        strong = [name for name in reasons if self.proven[name] >= least]
        strong.sort(key=lambda name: -self.proven[name])
        named = [f"'{name}' ({self._strength(name)}; {reasons[name]})" for name in strong]
        listed = first_few(named, _MOST_NAMED)
        text = f"Strong, but dropped: {listed}. selection.forced keeps a variable."
        return [Notice(text, "amber")] if strong else []

    def relaxations(self, used: Collection[str]) -> list[Notice]:
        """Return notices that name the constraints that gave way to a model's variables."""
        notices = []
        for section in ("binning", "screening"):
            named = [
                f"'{name}' ({own})"
                for name, rules in self.relaxed.items()
                if name in used and (own := rules.get(section))
            ]
            if named:
                text = (
                    f"The {section} constraints were relaxed for {first_few(named, _MOST_NAMED)}, "
                    "as they would hide a difference in default rates that is beyond chance. "
                    f"`{section}.relax: false` enforces them."
                )
                notices.append(Notice(text, "amber"))
        return notices


def encoded_correlation(variables: list[Variable], rows: pl.DataFrame) -> Floats:
    """Correlate the variables' first encoded columns, in blocks to spare memory."""
    origin = [variable.columns(rows[variable.name].head(1))[0][0] for variable in variables]

    def products_of(block: pl.DataFrame) -> Floats:
        x = np.empty((block.height, len(variables) + 1), order="F")
        x[:, 0] = np.sqrt(numbers(block, WEIGHT))
        for j, variable in enumerate(variables):
            np.subtract(variable.columns(block[variable.name])[0], origin[j], out=x[:, j + 1])
        if (x[:, 0] != 1).any():
            x[:, 1:] *= x[:, :1]
        return x.T @ x

    products = np.sum(in_threads(products_of, rows.iter_slices(_BLOCK), rows.height), axis=0)
    covariance = products[1:, 1:] - np.outer(products[0, 1:], products[0, 1:]) / products[0, 0]
    deviation = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    return covariance / deviation[:, None] / deviation[None, :]


def _is_binned(variable: Variable) -> bool:
    return variable.kind == "woe" and not variable.smoothed


def _iv(binned: Binned, variable: Variable) -> float:
    """Return the IV of the bins. An unbinned variable gets its unconstrained IV, if higher."""
    return binned.bins.iv if _is_binned(variable) else max(binned.bins.iv, binned.evidence.iv)


def _fault(binned: Binned, variable: Variable, rules: Screening) -> tuple[str, str]:
    """Return why the variable is dropped, or else the rule, if any, that gave way to it."""
    if max(binned.identical_share, binned.missing_share) >= 1 - 1e-12:
        return "constant", ""
    if not variable.terms():
        return "no category has the defaults and non-defaults for a dummy", ""
    if (
        variable.kind == "woe"
        and variable.smoothed
        and np.ptp(np.array(variable.woe)[variable.seen]) < _NO_EVIDENCE
    ):
        return "its default rate does not rise from the best grade to the worst", ""
    fault, rule = "", ""
    if binned.missing_share > rules.max_missing:
        fault, rule = f"missing rate above {rules.max_missing:g}", "max_missing"
    elif binned.identical_share > rules.max_identical:
        fault, rule = f"identical-value rate above {rules.max_identical:g}", "max_identical"
    if fault and not (rules.relax and binned.evidence.iv >= _LEAST_RARE_IV):
        return fault, ""
    if _iv(binned, variable) < rules.min_iv - 1e-12:
        return f"IV below {rules.min_iv:g}", ""
    return "", rule and f"{rule}: {getattr(rules, rule):g}"


def screen(
    binned: Mapping[str, Binned],
    variables: Mapping[str, Variable],
    rows: pl.DataFrame,
    rules: Screening,
    forced: Collection[str] = (),
) -> Screened:
    """Rank the variables by IV, and drop those that are weak, empty, constant or alike."""
    iv = {name: _iv(binned[name], variables[name]) for name in binned}
    ranked = sorted(binned, key=lambda name: (-round(iv[name], 10), name))
    faults, relaxed = {}, {}
    for name in ranked:
        own = binned[name]
        faults[name], waived = ("", "") if name in forced else _fault(own, variables[name], rules)
        in_bins = own.relaxed if _is_binned(variables[name]) else ""
        relaxed[name] = {"binning": in_bins, "screening": waived}
    unfit = {n: f"{faults[n]}. {binned[n].bins.note}".strip(". ") for n in ranked if faults[n]}
    rivals = [n for n in ranked if not faults[n] and variables[n].kind != "dummies"]
    rivals.sort(key=lambda name: name not in forced)
    if rules.max_correlation < 1 and len(rivals) > 1:
        correlation = np.abs(encoded_correlation([variables[name] for name in rivals], rows))
        for j, name in enumerate(rivals):
            earlier = [i for i in range(j) if not faults[rivals[i]]]
            i = max(earlier, key=lambda i: correlation[i, j], default=None)
            if i is not None and correlation[i, j] > rules.max_correlation and name not in forced:
                faults[name] = f"correlation {correlation[i, j]:.2f} with {rivals[i]}"
    auc = {name: binned[name].auc for name in ranked}
    table = pl.DataFrame(
        {
            "Variable": ranked,
            "IV": [iv[name] for name in ranked],
            "Band": [next(b for b, least in _IV_BANDS.items() if iv[n] >= least) for n in ranked],
            "AUC": list(auc.values()),
            "Missing": [binned[name].missing_share for name in ranked],
            "Identical": [binned[name].identical_share for name in ranked],
            "Screening": [f"dropped: {faults[n]}" if faults[n] else "kept" for n in ranked],
            "Note": [binned[name].bins.note for name in ranked],
        }
    )
    notices = [
        Notice(
            f"Likely leakage: '{name}' alone has an AUC of {auc[name]:.3f}. Check that it was "
            "known before the default.",
            "red",
        )
        for name in ranked
        if auc[name] >= LEAKAGE_AUC
    ]
    notices += [Notice(binned[name].misfit, "amber") for name in ranked if binned[name].misfit]
    proven = {name: binned[name].evidence.iv for name in ranked}
    kept = [name for name in ranked if not faults[name]]
    screened = Screened(kept, table, notices, proven, relaxed)
    alike = {name: fault for name, fault in faults.items() if fault and name not in unfit}
    notices = [*notices, *screened.lost(unfit, STRONG_IV), *screened.lost(alike)]
    # A variable can also be lost inside the model, to bins that say next to nothing.
    notices += [
        Notice(
            f"'{name}' has an IV of {proven[name]:.3f}, but its bins keep only {iv[name]:.3f}. "
            f"Loosen its rules under binning.variables. {binned[name].bins.note}".strip(),
            "amber",
        )
        for name in kept
        if proven[name] >= max(STRONG_IV, 3 * iv[name])
    ]
    return replace(screened, notices=notices)
