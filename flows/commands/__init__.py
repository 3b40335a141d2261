"""The commands and their shared options.

A command imports its work inside its function, so that `--help` answers at once.
"""

import json
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

import typer

from ...conf.errors import PartialError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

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


def print_summary(run: Callable[[], dict[str, Any]], as_json: bool) -> None:
    """Run a flow and print its result, also when only some specifications succeeded."""

    def emit(summary: dict[str, Any]) -> None:
        print(json.dumps(summary) if as_json else f"Report: {summary['report']}")

    try:
        emit(run())
    except PartialError as error:
        emit(error.summary)
        raise
