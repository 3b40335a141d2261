"""A report's verdict in the Prefect dashboard, with links to its run in MLflow."""

import hashlib
import re
from pathlib import Path

from prefect.artifacts import create_markdown_artifact

from ..report.document import Report
from ..report.markdown import escaped, markdown
from ..steps.running import Job
from ..tracking.views import RUNS_VIEW, VIEW_OF, view_link
from .addresses import mlflow_pages


def slug(name: str) -> str:
    """Spell a name in the characters that Prefect allows in keys. Distinct names stay distinct."""
    plain = re.sub("[^a-z0-9]+", "-", name.lower()).strip("-")
    if plain == name:
        return name
    return f"{plain}-{hashlib.sha256(name.encode()).hexdigest()[:6]}".lstrip("-")


def summary_markdown(report: Report, links: str) -> str:
    return f"## {escaped(report.title)}\n\n{links}\n\n{markdown(report.verdict, report.simulated)}"


def show_in_dashboard(job: Job, report: Report, path: Path) -> None:
    """Publish a verdict under its study's and command's key, so that Prefect shows a history."""
    links = f"MLflow run {job.run_id}"
    if pages := mlflow_pages(job.workspace, job.tracking):
        experiment = job.tracker.client.get_run(job.run_id).info.experiment_id
        run = f"{pages}/#/experiments/{experiment}/runs/{job.run_id}"
        links = f"[The run in MLflow]({run}{RUNS_VIEW}), "
        if view := VIEW_OF.get(job.command):
            links += f"[all {view}]({view_link(pages, experiment, view)}), "
        links += f"[the report]({run}/artifacts/report.html{RUNS_VIEW})"
    file = escaped(path.relative_to(job.workspace.root).as_posix())
    create_markdown_artifact(
        summary_markdown(report, f"{links}. In the workspace: {file}"),
        key=f"{slug(job.study.name)}-{job.command}",
        description=escaped(report.title),
    )
