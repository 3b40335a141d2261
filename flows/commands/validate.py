"""`obligor validate`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from ...conf.errors import InputError
from . import JsonOption, WorkspaceOption, app, print_summary
from .reading import DataArgument, ReadOption, SheetOption


@app.command()
def validate(
    data: DataArgument,
    pd: Annotated[str, typer.Option(help="The column of PDs.")] = "pd",
    outcome: Annotated[
        str,
        typer.Option(
            help="The column that is 1 for a default and empty if not yet known, or a condition. "
            "Another form is named first, as in \"in_default: rating = 'D'\"; likewise "
            "final_period_of, default_date and days_past_due."
        ),
    ] = "default",
    grade: Annotated[
        str | None, typer.Option(help="The column of grades; derived from the PDs by default.")
    ] = None,
    grades: Annotated[
        str, typer.Option(help="All grades, best first, such as A,B,C; by mean PD by default.")
    ] = "",
    final_grade: Annotated[
        str | None, typer.Option(help="The column of grades after overrides; needs --grade.")
    ] = None,
    benchmark: Annotated[
        str | None,
        typer.Option(help="Another rating to set --grade against. It needs no defaults."),
    ] = None,
    by: Annotated[
        list[str] | None,
        typer.Option(
            help="A column within whose groups to test ranking and level. May be repeated."
        ),
    ] = None,
    id: Annotated[str | None, typer.Option(help="The column of obligors, for migration.")] = None,
    time: Annotated[str | None, typer.Option(help="The column of periods or dates.")] = None,
    weight: Annotated[str | None, typer.Option(help="A column of frequency weights.")] = None,
    obligors: Annotated[
        str | None, typer.Option(help="For a table of counts: the column of numbers of obligors.")
    ] = None,
    defaults: Annotated[
        str | None, typer.Option(help="For a table of counts: how many of them defaulted.")
    ] = None,
    philosophy: Annotated[
        Literal["pit", "ttc"] | None,
        typer.Option(help="Whether the PDs follow the cycle (pit) or are long-run averages (ttc)."),
    ] = None,
    inputs: Annotated[
        list[str] | None, typer.Option("--input", help="A column to give a PSI. May be repeated.")
    ] = None,
    percent: Annotated[bool, typer.Option("--percent", help="The PDs run from 0 to 100.")] = False,
    horizon_months: Annotated[int, typer.Option(min=1, max=600, help="The PDs' horizon.")] = 12,
    observed_until: Annotated[
        str | None,
        typer.Option(help="The date or period up to which defaults are recorded; else inferred."),
    ] = None,
    development: Annotated[
        str | None, typer.Option(help="The development sample, with the same columns.")
    ] = None,
    development_auc: Annotated[
        float | None, typer.Option(min=0, max=1, help="The AUC at development.")
    ] = None,
    thresholds: Annotated[
        Path | None, typer.Option(help="A YAML file with the keys of a study's `thresholds`.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The .html file to write; in the workspace by default.")
    ] = None,
    sheet: SheetOption = None,
    read: ReadOption = None,
    workspace: WorkspaceOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run the validation tests on PDs and outcomes from any system."""
    from ...conf.thresholds import Thresholds
    from ...models.assessment.validation.layout import Layout
    from ...tasks.monitoring.validation import validation_report
    from ...tasks.reading.documents import read_section
    from ...tasks.reading.study import source_from
    from ...tasks.report.page import write_page
    from ...tasks.report.terminal import show
    from ...tasks.storage.workspace import Workspace

    if out and out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out {out.name}: choose a name that ends in .html.")
    scale = tuple(name.strip() for name in grades.split(",") if name.strip())
    columns = (pd, outcome, grade, id, time, weight, tuple(inputs or ()))
    layout = Layout(
        *columns,
        scale,
        percent,
        horizon_months,
        observed_until,
        obligors=obligors,
        defaults=defaults,
        philosophy=philosophy,
        final_grade=final_grade,
        by=tuple(by or ()),
        benchmark=benchmark,
    )
    source = source_from(data, read or (), sheet)
    earlier = source_from(development, read or (), sheet) if development else None
    limits = read_section(thresholds, Thresholds) if thresholds else Thresholds()
    page = out or Workspace.at(workspace).new_run_folder("validation", "validate") / "report.html"
    report, summary = validation_report(source, layout, limits, earlier, development_auc)
    write_page(report, page)
    show(report.verdict, report.simulated)
    print_summary(lambda: {"report": str(page.resolve())} | summary, as_json)
