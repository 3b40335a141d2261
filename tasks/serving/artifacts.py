"""A report's verdict in the Prefect dashboard, with links to its run in MLflow."""

import re
from pathlib import Path

from prefect.artifacts import create_markdown_artifact

from ...models.exhibits import Notice, Table
from ..report.document import Report, cells, is_numeric
from ..running import Job
from .addresses import RUNS_VIEW, mlflow_pages


def _text(text: str) -> str:
    """Names and messages stay text: no emphasis, link, image, HTML or end of a cell."""
    return re.sub(r"([\\`*_\[\]<>|#~&!])", r"\\\1", " ".join(text.split()))


def _block(exhibit: Notice | Table) -> str:
    if isinstance(exhibit, Notice):
        flag = f"**{exhibit.level.title()}:** " if exhibit.level in ("amber", "red") else ""
        return flag + _text(exhibit.text)
    header = [_text(name) for name in exhibit.frame.columns]
    rule = ["---:" if numeric else ":---" for numeric in is_numeric(exhibit)]
    rows = [header, rule, *([_text(cell) for cell in row] for row in cells(exhibit))]
    return f"### {_text(exhibit.title)}\n\n" + "\n".join(f"| {' | '.join(r)} |" for r in rows)


def summary_markdown(report: Report, links: str) -> str:
    simulated = ["**These results are on simulated data.**"] if report.simulated else []
    blocks = [f"## {_text(report.title)}", *simulated, links, *map(_block, report.verdict)]
    return "\n\n".join(blocks)


def show_in_dashboard(job: Job, report: Report, path: Path) -> None:
    links = f"MLflow run {job.run_id}"
    if pages := mlflow_pages(job.workspace, job.tracking):
        experiment = job.tracker.client.get_run(job.run_id).info.experiment_id
        run = f"{pages}/#/experiments/{experiment}/runs/{job.run_id}"
        links = f"[The run in MLflow]({run}{RUNS_VIEW}) and "
        links += f"[its report]({run}/artifacts/report.html{RUNS_VIEW})"
    file = _text(path.relative_to(job.workspace.root).as_posix())
    markdown = summary_markdown(report, f"{links}. In the workspace: {file}")
    create_markdown_artifact(markdown, description=_text(report.title))
