"""The options of every command that is given a data file."""

from typing import Annotated

import typer

DataArgument = Annotated[
    str,
    typer.Argument(
        help="CSV, Parquet, Excel, ARFF, SAS, Stata, SPSS, or a URL with --read query=SQL."
    ),
]
SheetOption = Annotated[
    str | None, typer.Option(help="The Excel sheet; the first visible one by default.")
]
ReadOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=VALUE",
        help="How to read the data, as in a study: decimal, dates, date_format, time_zone, "
        "fiscal_year_end, encoding, header_row, missing, not_missing, fill_down, "
        "categorical, percent, keep_subtotals, frequency, wide, where, value_labels or query. "
        "May be repeated.",
    ),
]
