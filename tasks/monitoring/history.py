"""A registered name's past reviews, as MLflow holds them."""

from datetime import date

from ...models.monitoring.quarters import Quarter
from ..tracking.tracker import Tracker


def past_quarters(tracker: Tracker, study: str, name: str) -> list[Quarter]:
    """Return the past reviews by date. Of several as of one date, the last counts."""
    experiment = tracker.client.get_experiment_by_name(study)
    if experiment is None:
        return []
    runs = tracker.client.search_runs(
        [experiment.experiment_id],
        f"tags.registered_as = '{name}' and params.status != ''",
        order_by=["attributes.start_time DESC"],
    )
    quarters = {}
    for run in reversed(runs):
        params, champion = run.data.params, run.data.params.get("reviewed_version")
        day = date.fromisoformat(params["as_of"])
        quarters[day] = Quarter(
            day,
            int(champion) if champion else None,
            params["status"],
            params["action"],
            run.data.tags.get("reason", ""),
            dict(run.data.metrics),
            run.data.tags.get("data_status"),
        )
    return [quarters[day] for day in sorted(quarters)]
