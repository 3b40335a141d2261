"""Run a specification's selection method, and freeze its result."""

from ....conf.errors import RunError
from ....conf.flag import FlagSpecification
from ...exhibits import Table
from ...model.family import Choice
from ...model.training import Training
from ...preparation.design import prepare
from .curve import by_information_value
from .exhaustive import exhaustive
from .stepwise import stepwise
from .subsets import Subsets, with_variables

_WOE_CAVEAT = (
    "AIC and p-values count a WoE variable as one parameter although its bins were fitted too. "
    "That flatters weak variables: raise screening.min_iv to keep them out."
)


def select(spec: FlagSpecification, training: Training) -> Choice:
    rules, screening, curve = spec.selection, spec.screening, {}
    if rules.method == "exhaustive":
        # Alike variables stay in as alternatives; the search keeps them out of one model.
        screening = screening.replace(max_correlation=1)
    design = prepare(spec.replace(screening=screening), training)
    if rules.method == "iv":
        chosen, reasons, exhibits, curve = by_information_value(spec, training)
    elif rules.method == "exhaustive":
        chosen, reasons, exhibits = exhaustive(spec, design, training)
    else:
        chosen, reasons, exhibits = stepwise(Subsets.of(spec, design))
    if not chosen:
        why = "; ".join(f"{name}: {reason}" for name, reason in list(reasons.items())[:5])
        raise RunError(f"Selection keeps no variable ({why}). Add features, or check the signs.")

    def fate(name: str, screened: str) -> str:
        if name in chosen:
            return "forced" if name in rules.forced else "selected"
        return f"dropped: {reasons[name]}" if name in reasons else screened

    rows = [
        (row["Variable"], row["IV"], row["Band"], fate(row["Variable"], row["Screening"]))
        for row in design.screened.table.iter_rows(named=True)
    ]
    rows += [(name, None, None, "excluded") for name in rules.excluded]
    columns = {"Variable": "", "IV": ".3f", "Band": "", "Selection": ""}
    # The final fit sees only the chosen variables, so it would not repeat these.
    final = with_variables(spec, chosen)
    again = prepare(final, training).screened.notices
    screened = design.screened
    repeated = [*again, *screened.relaxations(screened.kept)]
    notices = [notice for notice in screened.notices if notice not in repeated]
    notices += [n for n in screened.relaxations(chosen) if n not in again]
    notices += screened.lost({name: why for name, why in reasons.items() if name not in chosen})
    note = _WOE_CAVEAT if spec.encoding == "woe" and rules.method != "iv" else ""
    table = Table.of("Variable selection", columns, rows, note)
    return Choice(final, [*notices, table, *exhibits], searched=True, curve=curve)
