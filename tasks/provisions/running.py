"""A provision from its sources to its report, for the command, the flow and Python alike."""

from pathlib import Path
from typing import Any

from ...conf.checks import Checks
from ...conf.provisions import ProvisionRules
from ...conf.source import Source
from ...models.checks.findings import DataFinding, DataVerdict
from ...models.exhibits import Notice
from ...models.provisions.exhibits import overview, sections
from ...models.provisions.facilities import Remarks
from ...models.provisions.provisioning import Provision, provide
from ..reading.documents import read_section
from ..reading.identity import fingerprint_facts, fingerprints_of
from ..reading.study import located
from ..report.document import Part, Report, stamp
from .folder import check_out_folder, read_state, write_folder
from .reading import read_book


def read_rules(path: Path) -> ProvisionRules:
    """Return the rules of a YAML file. Its paths start from its folder."""
    rules = read_section(path, ProvisionRules)
    return rules.replace(balances=rules.balances and located(rules.balances, path.parent))


def run_provision(
    sources: list[Source],
    rules: ProvisionRules,
    previous: str | Path | Provision | None,
    out: Path | None,
    remarks: Remarks | None = None,
    checks: Checks | None = None,
) -> tuple[Provision, Report, dict[str, Any]]:
    """Return the provision of the facilities and the curves, its report, and what `--json` prints.

    A study gives its `checks`, and its `remarks` on the curves, which the provision adds to.
    """
    remarks = [] if remarks is None else remarks
    sources = [*sources, *filter(None, [rules.balances])]
    folders = [Path(previous)] if isinstance(previous, str | Path) else []
    if out:
        check_out_folder(out, [*folders, *(Path(source.path) for source in sources)])
    opening = read_state(Path(previous)) if isinstance(previous, str | Path) else previous
    book, written_off = read_book(sources[0], sources[1], rules, remarks)
    provision = provide(book, opening, written_off, remarks)
    data = DataVerdict.of((r for r in remarks if isinstance(r, DataFinding)), checks)
    facts, metrics = stamp() | fingerprint_facts(fingerprints_of(sources)), provision.metrics
    facts |= {"Previous provision": folders[0].resolve().name} if folders else {}
    report = Report(
        f"Provision for {Path(sources[0].path).name}",
        rules.simulated,
        data.leading([*overview(provision), *(r for r in remarks if isinstance(r, Notice))]),
        [Part(title, exhibits) for title, exhibits in sections(provision).items()],
        facts | {key: str(value) for key, value in rules.policy().items()},
    )
    files = write_folder(provision, report, out) if out else {}
    summary = {"data": data.summary(), "ecl": metrics["ecl"], "metrics": metrics}
    return provision, report, files | summary
