"""`obligor init` and `obligor schema`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ...conf.errors import InputError
from . import app
from .reading import DataArgument, ReadOption, SheetOption


@app.command()
def init(
    data: DataArgument,
    out: Annotated[Path, typer.Option(help="The study file to write.")] = Path("study.yaml"),
    obligor: Annotated[str | None, typer.Option("--id", help="The obligor's column.")] = None,
    time: Annotated[str | None, typer.Option(help="The column of periods or dates.")] = None,
    outcome: Annotated[
        str | None,
        typer.Option(
            help="The column that shows default, or a condition such as \"rating = 'D'\". To say "
            'what it means, start with the study\'s key, as in "rate: npl".'
        ),
    ] = None,
    macro: Annotated[
        list[Path] | None,
        typer.Option(help="A file of series for a default rate. May be repeated."),
    ] = None,
    sheet: SheetOption = None,
    read: ReadOption = None,
) -> None:
    """Show how a file is read, and write a starter study for it."""
    from ...conf.data import Data
    from ...models.data.roles.outcome import guess_outcome
    from ...tasks.reading.study import source_from
    from ...tasks.report.terminal import show
    from ...tasks.starter.inspection import describe_columns, inspect, macro_entry
    from ...tasks.starter.planning import plan_study
    from ...tasks.starter.writing import summary, write_starter
    from ...tasks.storage.files import about

    if out.exists():
        raise InputError(f"{out} exists, and would be lost. Remove it, or give another --out.")
    source = source_from(data, read or (), sheet)
    given = Data.model_validate(dict(source) | {"id": obligor, "time": time})
    inspection = inspect(given, outcome, reshape=not any(s.startswith("wide=") for s in read or ()))
    show(describe_columns(inspection), simulated=False)
    series = [macro_entry(source_from(path), source) for path in macro or ()]
    with about(source.path):
        plan = plan_study(inspection, guess_outcome(inspection.keyed, outcome), series)
    findings = plan.portfolio.verdict().notices if plan.portfolio else []
    show([*summary(plan), *findings], simulated=False)
    write_starter(plan, out)
    if plan.fault:
        # The fault's remedy is a key of the study, so there must be a study to put it in.
        raise InputError(f"{plan.fault}\nWrote {out}, which needs that mended before it runs.")
    print(f"\nWrote {out}. Check it, then run: obligor develop {out}", file=sys.stderr)


@app.command()
def schema() -> None:
    """Print the JSON Schema of a study, for editors."""
    from ...tasks.starter.writing import schema_text

    print(schema_text(), end="")
