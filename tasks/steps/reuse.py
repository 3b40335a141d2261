"""Results of specifications, kept so that an edited or killed study refits only what it must."""

import hashlib
from dataclasses import replace
from pathlib import Path

from ...models.assessment.result import Result
from ...models.data.columns import ROW
from ...models.model.outcome_kinds import kind_of
from ..execution.checkpoints import digest_of, keep_newest, read_checkpoint, write_checkpoint
from ..report.terminal import progress
from .running import Handle

_KEPT = 100


def _folder(handle: Handle) -> Path:
    return handle.job.workspace.root / "results"


def _key(handle: Handle) -> str:
    """Hash all that a result depends on: the data, the code, the study and the rows.

    Other specifications count only through the features, rows and criterion that they bring.
    """
    holdout = handle.job.portfolio.holdout(handle.name)
    training, sample = holdout.training, holdout.sample
    own = {handle.name: training.study.specifications[handle.name]}
    study = training.study.model_copy(update={"specifications": own, "baseline": None})
    digest = hashlib.sha256(digest_of(study, handle.job.fingerprints).encode())
    digest.update(
        f"{sample.inputs.model_dump_json()} {sample.candidates} {training.as_of}".encode()
    )
    digest.update(repr(training.scale).encode())
    digest.update(kind_of(study).champion_criterion(training.study).label.encode())
    for rows in (training.rows, training.history.rows, holdout.rows, sample.eligible):
        digest.update(rows[ROW].to_numpy().tobytes() + b"|")
    return digest.hexdigest()


def earlier_result(handle: Handle) -> Result | None:
    if (result := read_checkpoint(_folder(handle), _key(handle))) is None:
        return None
    progress(f"{handle.name}: unchanged, so its earlier result is reused")
    return replace(result, reused=True)


def keep_result(handle: Handle, result: Result) -> Result:
    write_checkpoint(_folder(handle), _key(handle), result)
    keep_newest(_folder(handle), _KEPT)
    return result
