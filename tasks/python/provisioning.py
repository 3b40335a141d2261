"""`obligor.provision`: stages and expected credit losses from frames of facilities and curves."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from ...conf.provisions import ProvisionRules
from ...conf.source import Source
from ...models.provisions.provisioning import Provision
from ..provisions.running import read_rules, run_provision
from ..reading.frames import as_polars, holding, is_frame
from .results import Reported
from .studies import validated


@dataclass(frozen=True, eq=False, repr=False)
class ProvisionResult(Reported):
    """The stages and expected credit losses of one date."""

    ecl: float
    """The total expected credit loss."""
    metrics: dict[str, float]
    """The totals by name, as `obligor provision --json` gives them."""
    facilities: pl.DataFrame
    """Each facility's stage and loss, as in facilities.csv."""
    movement: pl.DataFrame | None
    """The movement since the previous provision, as in movement.csv, if one was given."""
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
        facilities: A pandas or polars frame with the columns of the command's file.
        curves: A frame with `obligor`, `months_ahead`, `cumulative_pd` and perhaps `scenario`.
        previous: The previous quarter's result, or the folder that it was written to.
        rules: The bank's rules, or a YAML file of them. Their `balances` may be a frame.
        out: A folder for the results, the report, the workbook and the next quarter's state.

    Returns:
        The total loss, each facility's stage and loss, and the report.
    """
    given = {"facilities": facilities, "curves": curves}
    if isinstance(rules, Mapping) and is_frame(rules.get("balances")):
        given["balances"], rules = rules["balances"], {**rules, "balances": "balances"}
    is_file = isinstance(rules, str | Path)
    policy = read_rules(Path(rules)) if is_file else validated(ProvisionRules, rules or {})
    opening = previous._provision if isinstance(previous, ProvisionResult) else previous
    with holding({name: as_polars(frame, name) for name, frame in given.items()}):
        sources = [Source(path="facilities"), Source(path="curves")]
        found, report, said = run_provision(sources, policy, opening, Path(out) if out else None)
    tables = found.results, found.movements.get("ecl")
    return ProvisionResult(report, said["data"], said["ecl"], said["metrics"], *tables, found)
