"""Start a flow: check the input first, since a server takes seconds to start."""

import os
from collections.abc import Callable
from dataclasses import asdict
from importlib import import_module
from pathlib import Path
from typing import Any

from ..tasks.execution.temporary_server import starting_server
from ..tasks.faults import faults_explained
from ..tasks.reading.portfolio import Portfolio, load_portfolio
from ..tasks.reading.study import load_study
from ..tasks.report.terminal import progress
from ..tasks.serving.addresses import join_serve
from ..tasks.serving.studies import Reference, note_study
from ..tasks.workspace import Workspace

Location = str | Path | None


def launch(
    flow: str,
    study: str | Path,
    data: Location,
    data_dir: Location,
    workspace: Location,
    check: Callable[[Portfolio], object],
    **parameters: Any,
) -> dict[str, Any]:
    """Run the flow `module.function` of this package on a study."""
    resolved = load_study(study, data, data_dir)
    progress(f"reading {Path(resolved.data.path).name}")
    check(load_portfolio(resolved))
    place = Workspace.at(workspace)
    place.tracking()
    place.activate()
    reference = Reference.of(study, data, data_dir)
    note_study(place, resolved.name, reference)
    progress("starting Prefect and MLflow")
    join_serve(place)
    with faults_explained():
        with starting_server(place):
            # Prefect reads its settings when it is imported, so the flow is imported only now.
            module, _, function = flow.partition(".")
            run = getattr(import_module(f"{__package__}.{module}"), function)
            from ..tasks.tracking.tracker import Tracker

            Tracker(place)
        from prefect.settings import PREFECT_API_URL, temporary_settings

        # A program may have imported Prefect before the server had an address.
        with temporary_settings({PREFECT_API_URL: os.environ["PREFECT_API_URL"]}):
            return run(**asdict(reference), workspace=str(place.root), **parameters)
