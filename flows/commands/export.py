"""`obligor export`."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ...conf.errors import InputError
from . import ModelArgument, WorkspaceOption, app


class Format(StrEnum):
    sql = "sql"
    xlsx = "xlsx"
    docx = "docx"
    bins = "bins"


@app.command()
def export(
    model: ModelArgument,
    form: Annotated[
        Format,
        typer.Option("--format", help="One SELECT, a workbook, a Word document, or the bins."),
    ],
    out: Annotated[Path, typer.Option(help="The file to write.")],
    dialect: Annotated[
        str, typer.Option(help="The database: postgres, sqlite, duckdb, mariadb, spark and others.")
    ] = "postgres",
    table: Annotated[str, typer.Option(help="The table that the SQL reads.")] = "portfolio",
    keep: Annotated[
        list[str] | None, typer.Option(help="Another column for the SQL to pass through.")
    ] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Hand a model over as SQL, as a workbook or as its document."""
    from ...models.export.bin_rules import bins_fragment
    from ...models.export.sheets import model_sheets
    from ...models.export.sql.query import model_sql
    from ...tasks.export.workbook import write_workbook
    from ...tasks.storage.files import write_text
    from ...tasks.tracking.loading import load_model, load_with_results

    if out.resolve() == Path(model).resolve():
        raise InputError("--out names the model file, which would be lost. Choose another name.")
    if form is Format.sql:
        name = dialect.lower().replace("postgresql", "postgres")
        loaded = load_model(model, workspace)
        write_text(out, model_sql(loaded, name, table, keep or ()))
        if (dates := loaded.inputs.default_dates) and dates.default_date not in (keep or ()):
            remedy = f"If the table has their dates, add --keep {dates.default_date}."
            print(f"The query gives obligors in default a PD too. {remedy}", file=sys.stderr)
    elif form is Format.bins:
        if out.exists():
            raise InputError(f"{out} exists, and may hold edits. Remove it, or give another --out.")
        write_text(out, bins_fragment(load_model(model, workspace)))
    elif form is Format.docx:
        from ...tasks.export.model_document import export_document

        export_document(model, out, workspace)
    elif out.suffix.lower() != ".xlsx":
        raise InputError(f"--out {out.name}: Excel opens a workbook only if it ends in .xlsx.")
    else:
        write_workbook(model_sheets(*load_with_results(model, workspace)), out)
    print(f"Wrote {out}", file=sys.stderr)
