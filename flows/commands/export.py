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
    pmml = "pmml"
    xlsx = "xlsx"
    docx = "docx"
    bins = "bins"


@app.command()
def export(
    model: ModelArgument,
    form: Annotated[
        Format,
        typer.Option("--format", help="One SELECT, PMML, a workbook, a Word document, or bins."),
    ],
    out: Annotated[Path, typer.Option(help="The file to write.")],
    dialect: Annotated[
        str, typer.Option(help="The database: postgres, sqlite, duckdb, mariadb, spark and others.")
    ] = "postgres",
    table: Annotated[str, typer.Option(help="The table that the SQL reads.")] = "portfolio",
    keep: Annotated[
        list[str] | None, typer.Option(help="Another column for the SQL to pass through.")
    ] = None,
    proof: Annotated[bool, typer.Option("--proof", help="Add made-up rows with PDs.")] = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Hand a model over as SQL or PMML, as a workbook or as its document."""
    from ...models.export.bin_rules import bins_fragment
    from ...models.export.pmml.document import model_pmml
    from ...models.export.proof import proof_rows
    from ...models.export.sheets import model_sheets
    from ...models.export.sql.query import model_sql
    from ...tasks.export.workbook import write_workbook
    from ...tasks.storage.files import write_text
    from ...tasks.tracking.loading import load_model, load_with_results

    if out.resolve() == Path(model).resolve():
        raise InputError("--out names the model file, which would be lost. Choose another name.")
    if form in (Format.sql, Format.pmml):
        name = dialect.lower().replace("postgresql", "postgres")
        loaded, keep = load_model(model, workspace), keep or []
        if form is Format.sql:
            write_text(out, model_sql(loaded, name, table, keep))
        else:
            write_text(out, model_pmml(loaded, keep))
        if proof:
            rows = write_text(out.with_suffix(".proof.csv"), proof_rows(loaded, keep).write_csv())
            print(f"Wrote {rows}, whose rows are made up", file=sys.stderr)
        if (dates := loaded.inputs.default_dates) and dates.default_date not in keep:
            remedy = f"If the table has their dates, add --keep {dates.default_date}."
            print(f"The export gives obligors in default a PD too. {remedy}", file=sys.stderr)
    elif proof:
        raise InputError("--proof goes with --format sql or pmml, which compute PDs.")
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
