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
    outcome: Annotated[str | None, typer.Option(help="The column that shows default.")] = None,
    sheet: SheetOption = None,
    read: ReadOption = None,
) -> None:
    """Show how a file is read, and write a starter study for it."""
    from ...models.exhibits import Notice
    from ...tasks.files import about
    from ...tasks.reading.study import source_from
    from ...tasks.report.terminal import show
    from ...tasks.starter import describe, find_roles, inspect, write_starter

    if out.exists():
        raise InputError(f"{out} exists, and would be lost. Remove it, or give another --out.")
    source = source_from(data, read or (), sheet)
    given = {"id": obligor, "time": time, "outcome": outcome}
    reading, obligor, time = inspect(source, given)
    show(describe(reading, time), simulated=False)
    table, roles = find_roles(source, reading, obligor, time, given)
    with about(source.path):
        guessed = {"id": obligor, "time": time} | roles.outcome
        guesses = [Notice(f"{role}: {column or 'none'}") for role, column in guessed.items()]
        show([*guesses, *(Notice(f"Warning: {w}", "amber") for w in roles.warnings)], False)
        write_starter(source, table, roles, out)
    print(f"\nWrote {out}. Check it, then run: obligor develop {out}", file=sys.stderr)


@app.command()
def schema() -> None:
    """Print the JSON Schema of a study, for editors."""
    from ...tasks.starter import schema_text

    print(schema_text(), end="")
