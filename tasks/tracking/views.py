"""An experiment's saved views, which set like runs side by side under the columns that matter."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ...conf.study import Study
from ...models.model.outcome_kinds import kind_of

if TYPE_CHECKING:
    from mlflow import MlflowClient

# Without it MLflow opens on its pages for language models.
RUNS_VIEW = "?workflowType=machine_learning"
VIEW_OF = {"develop": "specifications", "backtest": "backtests", "recalibrate": "reviews"}
"""The view that lists each command's results."""

_FILTERS = {
    "specifications": "tags.specification != '' and tags.registered_as != ''",
    "backtests": "tags.specification != '' and tags.command = 'backtest'",
    "reviews": "params.as_of != '' and tags.registered_as != ''",
}
_LETTER_PIXELS, _MARGIN_PIXELS = 7, 28


def view_link(pages: str, experiment: str, view: str) -> str:
    return f"{pages}/#/experiments/{experiment}/runs{RUNS_VIEW}&viewStateShareKey={view}"


def _columns(study: Study) -> dict[str, list[str]]:
    ranks = kind_of(study).has_obligors
    skill, observed = "auc" if ranks else "rmse", "default_rate"
    if study.outcome.rating:
        skill, observed = "mean_notches", "target_pd"
    level = ["metrics.test_mean_pd", f"metrics.test_{observed}"]
    return {
        "specifications": [
            *("tags.status", f"metrics.validation_{skill}", f"metrics.test_{skill}", *level),
            *("params.model", "attributes.Models", "attributes.Dataset", "attributes.User"),
        ],
        "backtests": [
            *("tags.status", f"metrics.test_{skill}", f"metrics.frozen_{skill}", *level),
            *("params.backtest.start", "params.backtest.end", "attributes.Dataset"),
        ],
        "reviews": [
            *("params.status", "params.action", f"metrics.test_{skill}", *level),
            *(["metrics.test_psi"] if ranks else []),
            *("params.version", "attributes.Dataset"),
        ],
    }


def _saved_view(view: str, columns: Sequence[str], created: int) -> str:
    parts = [column.partition(".") for column in columns]
    keys = [f"{group}.`{name}`" for group, _, name in parts]
    widths = {
        key: 200 if group == "attributes" else max(90, _MARGIN_PIXELS + _LETTER_PIXELS * len(name))
        for key, (group, _, name) in zip(keys, parts, strict=True)
    }
    name = "attributes.`Run Name`"
    state = {
        "searchFilter": _FILTERS[view],
        # Newest first. Under this order's usual name, MLflow folds the runs into their parents.
        "orderByKey": "attributes.`start_time`",
        "orderByAsc": False,
        "selectedColumns": keys,
        "columnOrder": [name, "runDateAndNestInfo", *keys],
        "columnWidths": widths | {name: 230 if view == "reviews" else 160},
    }
    return json.dumps({"name": view.title(), "createdAt": created, "state": json.dumps(state)})


def save_views(client: "MlflowClient", experiment_id: str, study: Study) -> None:
    """Add what the experiment lacks. A view that somebody has changed stays as it is."""
    experiment = client.get_experiment(experiment_id)
    tags = {
        f"mlflow.sharedViewState.{view}": _saved_view(view, columns, experiment.creation_time or 0)
        for view, columns in _columns(study).items()
    }
    tags["mlflow.experimentKind"] = "custom_model_development"
    for key in tags.keys() - experiment.tags.keys():
        client.set_experiment_tag(experiment_id, key, tags[key])
