"""Tasks that take a study as far as its training and test rows."""

from ...conf.study import Study
from ..reading.portfolio import load_portfolio
from ..reading.study import load_study
from ..running import step


@step("Read the study")
def read_study(study: str, data: str | None, data_dir: str | None) -> Study:
    return load_study(study, data, data_dir)


@step("Read the data, build outcomes and features")
def read_data(study: Study) -> int:
    """Returns the number of rows; the samples stay in the process."""
    return max(sample.rows.height for sample in load_portfolio(study).samples.values())


@step("Split")
def split(study: Study) -> None:
    portfolio = load_portfolio(study)
    for name in study.specifications:
        portfolio.holdout(name)
