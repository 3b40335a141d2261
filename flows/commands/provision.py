"""`obligor provision`."""

import re
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from ...conf.errors import InputError
from . import JsonOption, app, print_summary


@app.command()
def provision(
    facilities: Annotated[Path, typer.Argument(help="A file with a row for each facility.")],
    curves: Annotated[Path, typer.Option(help="Cumulative PDs, as from forecast or project.")],
    out: Annotated[Path, typer.Option(help="The folder for the results and the report.")],
    previous: Annotated[Path | None, typer.Option(help="The previous quarter's folder.")] = None,
    rules: Annotated[Path | None, typer.Option(help="A YAML file of the bank's rules.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Give each facility its stage and its expected credit loss, under IFRS 9 or CECL."""
    from ...conf.provisions import ProvisionRules
    from ...tasks.provisions.running import read_rules, run_provision
    from ...tasks.reading.study import source_from
    from ...tasks.report.terminal import show

    policy = read_rules(rules) if rules else ProvisionRules()
    sources = [source_from(facilities, policy.read), source_from(curves)]
    try:
        _, report, summary = run_provision(sources, policy, previous, out)
    except InputError as error:  # The reader's remedies name a flag of the other commands.
        raise InputError(
            re.sub(r"--read ([^)]+)", r"`read: [\1]` in the rules", str(error))
        ) from None
    show(report.verdict, report.simulated)
    print_summary(lambda: summary, as_json)


def provide_demo(rules: Path, as_json: bool) -> None:
    """Provide for both quarters of the simulated bank. Only the second prints its result."""
    home = rules.parent
    for quarter, previous in (("q1", None), ("q2", home / "q1")):
        book, curves = (f"simulated_{name}_{quarter}.csv" for name in ("facilities", "curves"))
        with redirect_stdout(sys.stdout if previous else None):
            provision(home / book, home / curves, home / quarter, previous, rules, as_json)
