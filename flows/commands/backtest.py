"""`obligor backtest`."""

from typing import Annotated

import typer

from . import (
    DataDirOption,
    DataOption,
    JsonOption,
    StudyArgument,
    WorkspaceOption,
    app,
    print_summary,
)


@app.command()
def backtest(
    study: StudyArgument,
    start: Annotated[str, typer.Option(metavar="PERIOD", help="The first period to predict.")] = "",
    end: Annotated[str, typer.Option(metavar="PERIOD", help="The last period to predict.")] = "",
    data: DataOption = None,
    data_dir: DataDirOption = None,
    workspace: WorkspaceOption = None,
    as_json: JsonOption = False,
) -> None:
    """Refit all specifications period by period, and predict each next one out of time."""
    from ...models.backtest.origins import plan_origins
    from ...tasks.files import about
    from ...tasks.reading.portfolio import Portfolio
    from ..launching import launch

    def check(portfolio: Portfolio) -> None:
        asked = portfolio.study.replace(backtest=portfolio.study.backtest.between(start, end))
        with about(asked.data.path):
            for sample in portfolio.samples.values():
                plan_origins(sample, asked)

    arguments = (study, data, data_dir, workspace, check)
    print_summary(lambda: launch("backtesting.backtest", *arguments, start=start, end=end), as_json)
