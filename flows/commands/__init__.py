"""The commands and their shared options.

A command imports its work inside its function, so that `--help` answers at once.
"""

import io
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from ...conf.errors import PartialError

# In the order of a model's life. A command that is not named here comes last.
_SUMMARIES = {
    "demo": "Run a study on a simulated portfolio. Start here.",
    "init": "Write a starter study for a data file.",
    "develop": "Fit, compare and report a study's specifications.",
    "backtest": "Refit period by period, and predict out of time.",
    "score": "Write a PD and a grade for each row of a file.",
    "forecast": "Forecast each obligor's default and days past due.",
    "project": "Project default rates and PDs along macro scenarios.",
    "provision": "Stage facilities, and measure their expected credit loss.",
    "export": "Hand a model over as SQL or as a workbook.",
    "validate": "Test PDs from any system against their outcomes.",
    "recalibrate": "Test the champion, then keep, recalibrate or redevelop it.",
    "status": "Show the champion, the candidate and the latest findings.",
    "promote": "Make a version the champion, or roll back.",
    "serve": "Start the dashboards and the recalibration schedule.",
    "schema": "Print the JSON Schema of a study, for editors.",
}


class _Commands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        others = {name: command.get_short_help_str() for name, command in self.commands.items()}
        rows = _SUMMARIES | {name: text for name, text in others.items() if name not in _SUMMARIES}
        with formatter.section("Commands"):
            formatter.write_dl(list(rows.items()))


app = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    # Help drawn by Rich takes twice as long to appear, and its boxes crowd a narrow terminal.
    rich_markup_mode=None,
)

StudyArgument = Annotated[str, typer.Argument(help="A study file, or the name of a ready study.")]
ModelArgument = Annotated[str, typer.Argument(help="A model's JSON file, or NAME@champion.")]
DataOption = Annotated[Path | None, typer.Option(help="Use this file as the study's data.")]
DataDirOption = Annotated[Path | None, typer.Option(help="Look for data files in this folder.")]
WorkspaceOption = Annotated[
    Path | None,
    typer.Option(
        envvar="OBLIGOR_WORKSPACE",
        show_default="./obligor-workspace",
        help="The folder for MLflow, Prefect, models and reports.",
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("obligor"))
        raise typer.Exit


@app.callback()
def obligor(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Develop, backtest and recalibrate corporate probability-of-default models."""
    escape_unprintable()


def escape_unprintable() -> None:
    """Escape the letters that stdout's code page lacks, as redirected output on Windows may."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")


def print_summary(run: Callable[[], dict[str, Any]], as_json: bool) -> None:
    """Run a flow and print its result, also when only some specifications succeeded."""

    def emit(summary: dict[str, Any]) -> None:
        print(json.dumps(summary) if as_json else f"Report: {summary['report']}")

    try:
        emit(run())
    except PartialError as error:
        emit(error.summary)
        raise
