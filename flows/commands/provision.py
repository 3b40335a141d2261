"""`obligor provision`."""

from pathlib import Path
from typing import Annotated

import typer

from . import JsonOption, app, print_summary


@app.command()
def provision(
    facilities: Annotated[
        Path, typer.Argument(help="A file with facility, obligor, balance, months_left and lgd.")
    ],
    curves: Annotated[
        Path, typer.Option(help="Cumulative PDs, from forecast, project or any other system.")
    ],
    out: Annotated[Path, typer.Option(help="The folder for the results and the report.")],
    previous: Annotated[
        Path | None, typer.Option(help="The previous quarter's folder, for the movement.")
    ] = None,
    rules: Annotated[
        Path | None, typer.Option(help="A YAML file of staging rules, weights and column names.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Give each facility its stage and its expected credit loss, under IFRS 9 or CECL."""
    from ...tasks.provisions.running import read_rules, run_provision
    from ...tasks.reading.study import source_from
    from ...tasks.report.terminal import show

    sources = source_from(facilities), source_from(curves)
    done = run_provision(*sources, read_rules(rules), previous, out)
    show(done.report.verdict, done.report.simulated)
    print_summary(done.summary, as_json)


def provide_demo(rules: Path, as_json: bool) -> None:
    """Provide for both quarters of the simulated bank, and show the second with its movement."""
    from ...tasks.provisions.running import read_rules, run_provision
    from ...tasks.reading.study import source_from

    first, second = (
        [rules.with_name(f"simulated_{name}_{quarter}.csv") for name in ("facilities", "curves")]
        for quarter in ("q1", "q2")
    )
    opening = rules.with_name("q1")
    run_provision(source_from(first[0]), source_from(first[1]), read_rules(rules), None, opening)
    provision(second[0], second[1], rules.with_name("q2"), opening, rules, as_json)
