"""The task that carries a projection's obligor curves on to a provision."""

from pathlib import Path
from typing import Any

from ...conf.errors import InputError
from ...conf.source import Source
from ...models.exhibits import Notice
from ...models.model.model import Model
from ...models.provisions.curves import DOUBLE_PREPAYMENT
from ...models.provisions.exhibits import overview
from ..provisions.running import run_provision
from ..reading.scenarios import checked_scenarios
from .projection import Sequel, Shifted
from .running import Job, step


@step("Measure the provision")
def measure_provision(job: Job, rates: Model, obligors: Model, shifted: Shifted) -> Sequel:
    """Write the provision's folder, and log its totals. No facility's row goes to MLflow."""
    study, settings = job.study, job.study.provisions
    assert settings and shifted.obligor_curves
    if settings.prepayment_rate and obligors.lifetime and obligors.lifetime.exits:
        raise InputError(DOUBLE_PREPAYMENT)
    simulated = settings.simulated or study.data.simulated or rates.simulated or obligors.simulated
    own_id = {"obligor": obligors.inputs.id} if obligors.inputs.id else {}
    rules = settings.replace(
        weights=settings.weights or study.projection.weights,
        curve_columns=own_id | settings.curve_columns,
        simulated=simulated,
    )
    # Faults in the data behind the curves are faults of the provision too.
    faults = job.portfolio.verdict(checked_scenarios(study, job.portfolio, rates).findings).findings
    sources = settings.facilities, Source(path=str(shifted.obligor_curves))
    previous, out = Path(settings.previous) if settings.previous else None, job.folder / "provision"
    done = run_provision(*sources, rules, previous, out, study.checks, faults)
    job.tracker.log(job.run_id, metrics=done.provision.metrics)
    summary: dict[str, Any] = {"provisions": done.summary(), "ecl": done.provision.metrics["ecl"]}
    where = Notice(f"The provision's own report, with what it assumed, is in {out.name}/.")
    return Sequel([*overview(done.provision), where], done.data.findings, summary)
