"""The step that moves a model's PDs to its latest outlook, as each review leaves it in MLflow."""

import json
from hashlib import sha256
from pathlib import Path

from ...conf.errors import InputError
from ...models.assessment.outlook import BookOutlook
from ...models.assessment.review import ChampionReview, as_developed
from ...models.model.calibration import Affine
from ...models.model.model import Model
from ...models.monitoring.level import outlook_level, step_to
from ...models.monitoring.outlook_exhibits import outlook_in, outlook_notices, outlook_sentence
from ..storage.workspace import Workspace

_MODEL_TAG, _STEP_TAG, _WARNING_TAG = "outlook_model", "outlook_step", "outlook_warning"


def _fingerprint(model: Model) -> str:
    """Return a hash of the model as developed, which all its recalibrated versions share."""
    parts = [part.model_dump(mode="json") for part in (model.predictor, *as_developed(model))]
    return sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def outlook_tags(review: ChampionReview, outlook: BookOutlook) -> dict[str, str]:
    """Return the tags by which `--current` finds a review's outlook, and any warning."""
    step = step_to(review.champion, outlook_level(outlook))
    tags = {_MODEL_TAG: _fingerprint(review.champion), _STEP_TAG: step.model_dump_json()}
    warning = " ".join(notice.text for notice in outlook_notices(review) if notice.level == "amber")
    return tags | ({_WARNING_TAG: warning} if warning else {})


def doubts_on_outlook(tags: dict[str, str]) -> list[str]:
    """Return a warning for each reason that the review with these tags had to doubt its outlook."""
    doubts = [tags[_WARNING_TAG]] if _WARNING_TAG in tags else []
    if (status := tags.get("data_status", "green")) != "green":
        doubts.append(f"That review's Data line is {status}, so its outlook may be wrong.")
    return [f"Warning: {doubt}" for doubt in doubts]


def at_latest_outlook(model: Model, root: Path | None, needed: bool) -> tuple[Model | None, str]:
    """Return the model with its PDs at the outlook of its latest review, and a sentence on that."""
    place = Workspace.at(root)
    place.activate()
    from ..tracking.tracker import Tracker  # MLflow must be imported after the activation.

    client = Tracker(place).client
    experiment = client.get_experiment_by_name(model.study)
    query = f"tags.{_MODEL_TAG} = '{_fingerprint(model)}' and params.as_of != ''"
    order = ["params.as_of DESC", "attributes.start_time DESC"]
    runs = experiment and client.search_runs([experiment.experiment_id], query, order_by=order)
    if not (runs and (figures := outlook_in(runs[0].data.metrics))):
        if not needed:
            return None, ""
        raise InputError(
            f"--current: no review in {place.root} has an outlook for this model. Run `obligor "
            "recalibrate` while it is the champion, on defaults that are dated to a quarter."
        )
    step = Affine.model_validate_json(runs[0].data.tags[_STEP_TAG])
    said = f"The latest outlook is that of the review as of {runs[0].data.params['as_of']}. "
    moved = model.model_copy(update={"calibration": [*as_developed(model), step]})
    lines = [said + outlook_sentence(figures), *doubts_on_outlook(runs[0].data.tags)]
    return moved, "\n".join(lines)
