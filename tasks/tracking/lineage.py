"""Where a run comes from: who started it, from which study, and on which files. No rows."""

import getpass
import hashlib
import json
from contextlib import suppress

from mlflow.entities import Dataset, DatasetInput, InputTag
from prefect.runtime import flow_run, task_run

from ..reading.portfolio import Portfolio

_TYPES = {"number": "double", "text": "string", "boolean": "boolean", "date": "datetime"}


def origin_tags() -> dict[str, str]:
    """Return the user, the study's file, and the Prefect run."""
    tags = {
        "mlflow.source.name": flow_run.get_parameters().get("study"),
        "mlflow.source.type": "LOCAL",
        "prefect.flow_run_id": flow_run.get_id(),
        "prefect.flow_run_name": flow_run.get_name(),
        "prefect.task_run_id": task_run.get_id(),
    }
    with suppress(OSError, KeyError):  # A container may have no login name.
        tags["mlflow.user"] = getpass.getuser()
    return {key: str(value) for key, value in tags.items() if value}


def datasets(portfolio: Portfolio) -> list[DatasetInput]:
    """Return the portfolio with the columns that were read, and each file that is joined to it."""
    study, inputs = portfolio.study, []
    sources = zip((study.data, *study.joined), portfolio.fingerprints.items(), strict=True)
    for source, (name, fingerprint) in sources:
        digest, schema = fingerprint[:16], None
        if source is study.data:
            columns = [{"name": n, "type": _TYPES[kind]} for n, kind in portfolio.columns.items()]
            schema = json.dumps({"mlflow_colspec": columns})
            # MLflow keeps one schema for a digest, and another study may read other columns.
            digest += f"-{hashlib.sha256(schema.encode()).hexdigest()[:4]}"
        kind = "database" if source.query else "local"
        dataset = Dataset(name, digest, kind, json.dumps({"uri": source.path}), schema)
        role = "portfolio" if source is study.data else "joined"
        context = f"simulated {role}" if study.data.simulated else role
        inputs.append(DatasetInput(dataset, [InputTag("mlflow.data.context", context)]))
    return inputs
