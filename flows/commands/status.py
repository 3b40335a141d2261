"""`obligor status`."""

import json
from dataclasses import asdict
from typing import Annotated

import typer

from ...conf.errors import InputError
from . import JsonOption, WorkspaceOption, app

Name = Annotated[str | None, typer.Argument(help="A registered model; by default all of them.")]


@app.command()
def status(
    name: Name = None, workspace: WorkspaceOption = None, as_json: JsonOption = False
) -> None:
    """Show the champion, any candidate, past promotions, the latest findings and the next run."""
    from ...conf.settings import TrackingSettings
    from ...tasks.storage.workspace import Workspace

    place = Workspace.at(workspace)
    own_store = TrackingSettings().tracking_uri.replace("{workspace}", place.root.as_posix())
    if not place.root.exists() and place.tracking().tracking_uri == own_store:
        raise InputError(
            f"There is no workspace at {place.root}. Run `obligor develop`, or give --workspace."
        )
    place.activate()
    from ...models.exhibits import Notice
    from ...tasks.monitoring.status import registered_models, status_of
    from ...tasks.report.terminal import show_result
    from ...tasks.serving.alerts import ALERTS, undelivered
    from ...tasks.tracking.registry import Registry
    from ...tasks.tracking.tracker import Tracker

    alerts = undelivered(place)
    texts = [
        f"The alert '{alert.subject}' of {alert.at} did not reach address {alert.address} of "
        f"{ALERTS} ({alert.failure}). It is tried again until its file is deleted: {file}"
        for file, alert in alerts.items()
    ]
    if texts and not as_json:
        show_result("Undelivered alerts", [Notice(text, "red") for text in texts], False)
    registry, statuses = Registry(Tracker(place)), {}
    for registered in registered_models(registry, name):
        statuses[registered.name], verdict = status_of(registry, registered)
        if not as_json:
            show_result(registered.name, verdict, statuses[registered.name]["simulated"])
    if as_json:
        waiting = [asdict(alert) for alert in alerts.values()]
        print(json.dumps({"models": statuses, "undelivered_alerts": waiting}))
