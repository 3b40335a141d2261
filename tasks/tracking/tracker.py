"""Runs in MLflow, always by id: the fluent interface keeps its active run per thread."""

import json
import math
import platform
import re
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import polars as pl
import yaml
from mlflow.entities import Metric, Param, RunTag

from ...conf.errors import InputError
from ...conf.settings import TrackingSettings
from ...conf.study import Study
from ...models.exhibits import Chart, Exhibit, Notice, Table
from ...models.parallel import in_threads
from ..machine.faults import machine_fault
from ..machine.libraries import numerical_versions
from ..report.charts import png
from ..report.markdown import markdown
from ..storage.spreadsheet import as_inert_text, write_csv
from ..storage.workspace import Workspace
from .store import artifact_root, open_client

_LONGEST_TAG = 4900
_PACKAGES = ("obligor", "prefect", "mlflow")


def safe_key(name: str) -> str:
    """Replace the punctuation that MLflow refuses in the names of metrics and parameters."""
    return re.sub(r"\.{2,}|^\.|[^\w .-]", "_", name)[:240]


def flattened(settings: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    """Return nested settings as parameters with dotted names."""
    flat = {}
    for key, value in settings.items():
        if isinstance(value, Mapping):
            flat |= flattened(value, f"{prefix}{key}.")
        elif value is not None:
            text = value if isinstance(value, str) else json.dumps(value, default=str)
            flat[safe_key(f"{prefix}{key}")] = text[:6000]
    return flat


def _entries(
    metrics: Mapping[str, float], step: int = 0, model_id: str | None = None
) -> list[Metric]:
    now = int(time.time() * 1000)
    return [
        Metric(safe_key(key), float(value), now, step, model_id=model_id)
        for key, value in metrics.items()
        if math.isfinite(value)
    ]


def _file_stem(title: str, taken: set[str]) -> str:
    stem = base = re.sub(r"\W+", "-", title.lower()).strip("-")[:80] or "exhibit"
    while stem in taken:
        stem = f"{base}-{len(taken)}"
    taken.add(stem)
    return stem


class Tracker:
    def __init__(self, workspace: Workspace, settings: TrackingSettings | None = None) -> None:
        self.workspace = workspace
        self.settings = settings or workspace.tracking()
        self.client = open_client(workspace, self.settings)

    def experiment(self, name: str) -> str:
        """Return the id of a study's experiment, which is created on first use."""
        with self.workspace.lock("mlflow"):
            if experiment := self.client.get_experiment_by_name(name):
                if experiment.lifecycle_stage != "active":
                    raise InputError(
                        f"The MLflow experiment '{name}' was deleted. Restore it with "
                        "`mlflow experiments restore`, or give the study another name."
                    )
                return experiment.experiment_id
            root = artifact_root(self.workspace, self.settings)
            return self.client.create_experiment(name, root and f"{root.rstrip('/')}/{name}")

    @contextmanager
    def run(
        self, study: Study, name: str, tags: Mapping[str, str], parent: str | None = None
    ) -> Iterator[str]:
        """Open a run and yield its id. It ends as failed if the block raises."""
        tags = {**tags, "data": "simulated" if study.data.simulated else "real"}
        if parent:
            tags["mlflow.parentRunId"] = parent
        run = self.client.create_run(self.experiment(study.name), tags=tags, run_name=name)
        try:
            yield run.info.run_id
        except BaseException as error:
            # Where the store itself is at fault, the next run closes this one.
            if not machine_fault(error):
                with suppress(Exception):
                    self.client.set_tag(run.info.run_id, "error", str(error)[:4000])
                    self.client.set_tag(run.info.run_id, "status", "failed")
                    status = "FAILED" if isinstance(error, Exception) else "KILLED"
                    self.client.set_terminated(run.info.run_id, status)
            raise
        self.client.set_terminated(run.info.run_id)

    def close_open_runs(self, run_id: str, *, itself: bool = True) -> None:
        """Mark a run and its descendants as killed, where they still count as running."""
        info = self.client.get_run(run_id).info
        running = f"tags.mlflow.parentRunId = '{run_id}' and attributes.status = 'RUNNING'"
        for child in self.client.search_runs([info.experiment_id], running):
            self.close_open_runs(child.info.run_id)
        if itself and info.status == "RUNNING" and info.lifecycle_stage == "active":
            self.client.set_terminated(run_id, "KILLED")

    def log(
        self,
        run_id: str,
        *,
        params: Mapping[str, Any] | None = None,
        metrics: Mapping[str, float] | None = None,
        tags: Mapping[str, str] | None = None,
    ) -> None:
        self.client.log_batch(
            run_id,
            metrics=_entries(metrics or {}),
            params=[Param(key, value) for key, value in flattened(params or {}).items()],
            tags=[RunTag(safe_key(key), value) for key, value in (tags or {}).items()],
        )

    def log_series(
        self, run_id: str, points: Sequence[tuple[int, Mapping[str, float], str | None]]
    ) -> None:
        """Log steps' metrics in one batch, each also to its logged model if it has one."""
        measured = [entry for step, own, model in points for entry in _entries(own, step, model)]
        self.client.log_batch(run_id, metrics=measured)

    def describe(self, run_id: str, verdict: Sequence[Notice | Table], simulated: bool) -> None:
        """Put findings on the run's page."""
        text = markdown(verdict, simulated)[:_LONGEST_TAG]
        self.client.set_tag(run_id, "mlflow.note.content", text)

    def log_provenance(self, run_id: str, study: Study, fingerprints: Mapping[str, str]) -> None:
        """Log what it takes to repeat a run: the data's hashes, the study, seed and versions."""
        versions = {name: version(name) for name in _PACKAGES} | numerical_versions()
        versions["python"] = platform.python_version()
        resolved = study.model_dump(mode="json")
        settings = {key: resolved[key] for key in ("seed", "outcome", "split", "validation")}
        self.log(run_id, params=settings, tags={"data_sha256": next(iter(fingerprints.values()))})
        self.client.log_text(run_id, yaml.safe_dump(resolved, sort_keys=False), "study.yaml")
        provenance = {"sha256": dict(fingerprints), "versions": versions}
        self.client.log_dict(run_id, provenance, "provenance.json")

    def log_table(self, run_id: str, frame: pl.DataFrame, name: str) -> None:
        self.client.log_text(run_id, as_inert_text(frame).write_csv(), name)

    def log_exhibits(self, run_id: str, exhibits: Sequence[Exhibit]) -> None:
        """Log tables as `tables/*.csv` and charts as `plots/*.png`."""
        # Drawn side by side here; `png` keeps each picture for the loop below.
        in_threads(png, (exhibit for exhibit in exhibits if isinstance(exhibit, Chart)))
        with tempfile.TemporaryDirectory() as scratch:
            taken: set[str] = set()
            for exhibit in exhibits:
                if isinstance(exhibit, Table):
                    name = f"tables/{_file_stem(exhibit.title, taken)}.csv"
                    write_csv(exhibit.frame, Path(scratch, name))
                elif isinstance(exhibit, Chart):
                    path = Path(scratch, f"plots/{_file_stem(exhibit.title, taken)}.png")
                    path.parent.mkdir(exist_ok=True)
                    path.write_bytes(png(exhibit))
            self.client.log_artifacts(run_id, scratch)
