"""`obligor.provision`: stages and expected credit losses from frames of facilities and curves."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from ...conf.provisions import Rules
from ...conf.source import Source
from ...models.provisions.provisioning import Provision
from ..provisions.running import read_rules, run_provision
from ..reading.frames import as_polars, holding, is_frame
from .keywords import errors_with_keywords
from .results import Reported
from .studies import validated


@dataclass(frozen=True, eq=False, repr=False)
class ProvisionResult(Reported):
    """The provision of one reporting date."""

    ecl: float
    """The total expected credit loss."""
    metrics: dict[str, float]
    """The totals by name, as `obligor provision --json` gives them."""
    facilities: pl.DataFrame
    """Each facility's `stage`, `rules` and `ecl`, as in facilities.csv."""
    movement: pl.DataFrame | None
    """The lines from `opening` to `closing`, as in movement.csv, if `previous` was given."""
    _provision: Provision


def provision(
    facilities: Any,
    curves: Any,
    *,
    previous: ProvisionResult | str | Path | None = None,
    rules: Mapping[str, Any] | str | Path | None = None,
    out: str | Path | None = None,
) -> ProvisionResult:
    """Stage facilities and measure their losses, as `obligor provision` does, without any server.

    Args:
        facilities: A pandas or polars frame with `facility`, `obligor`, `balance`, `months_left`
            and `lgd`, and any of the command's optional columns.
        curves: A frame with `obligor`, `months_ahead`, `cumulative_pd` and perhaps `scenario`.
        previous: The previous quarter's result, or the folder that it was written to.
        rules: The bank's rules, or a YAML file of them. Their `balances` may be a frame.
        out: A folder for the results, the report, the workbook and the next quarter's state.

    Returns:
        The stages and losses, their totals and the report. It shows itself in a notebook.

    Raises:
        InputError: The arguments or the data are wrong.
    """
    given = {"facilities": facilities, "curves": curves}
    if isinstance(rules, Mapping) and is_frame(rules.get("balances")):
        given["balances"], rules = rules["balances"], {**rules, "balances": "balances"}
    policy = (
        read_rules(Path(rules)) if isinstance(rules, str | Path) else validated(Rules, rules or {})
    )
    opening = previous._provision if isinstance(previous, ProvisionResult) else previous
    opening = Path(opening) if isinstance(opening, str) else opening
    with errors_with_keywords(), holding({n: as_polars(frame, n) for n, frame in given.items()}):
        sources = Source(path="facilities"), Source(path="curves")
        done = run_provision(*sources, policy, opening, Path(out) if out else None)
    found, metrics = done.provision, done.provision.metrics
    tables = found.results, found.movements.get("ecl")
    return ProvisionResult(
        done.report, done.data.summary(), metrics["ecl"], metrics, *tables, found
    )
