"""Tasks that take a study as far as a specification's rows."""

from dataclasses import replace

from ...conf.study import Study
from ...models.model.training import Training
from ...models.recipe import Draft, first_draft
from ..reading.portfolio import load_portfolio
from ..reading.study import load_study
from ..report.terminal import progress
from .running import Handle, Job, JobRunner, step


def training_of(handle: Handle) -> Training:
    """Return a specification's training rows, kept in the process with their draws and bins."""
    training = handle.job.portfolio.holdout(handle.name).training
    return replace(training, runner=JobRunner(handle.job, handle.name))


def announce(rows: Handle) -> None:
    progress(f"{rows.name}: fitting on {training_of(rows).rows.height:,} rows")


@step("Read the study")
def read_study(study: str, data: str | None, data_dir: str | None) -> Study:
    return load_study(study, data, data_dir)


@step("Read the data, build outcomes and features")
def read_data(study: Study) -> dict[str, str]:
    """Read and check the data, and return each file's SHA-256. The samples stay in the process."""
    portfolio = load_portfolio(study)
    portfolio.verdict().stop_if_strict()
    return portfolio.fingerprints


@step("Split", "Split: {name}")
def split(job: Job, name: str) -> Handle[Draft]:
    job.portfolio.holdout(name)
    return Handle(job, name, first_draft(name, job.study))
