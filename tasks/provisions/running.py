"""A provision from its sources to its report, for the command, the flow and Python alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...conf.checks import Checks
from ...conf.provisions import Rules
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
from ..storage.files import sha256
from .folder import FILES, check_out, read_state, write_folder
from .reading import read_book


@dataclass(frozen=True, eq=False)
class Provided:
    provision: Provision
    report: Report
    data: DataVerdict
    files: dict[str, str]

    def summary(self) -> dict[str, Any]:
        """Return the object that `--json` prints."""
        metrics = self.provision.metrics
        return self.files | {"data": self.data.summary(), "ecl": metrics["ecl"], "metrics": metrics}


def read_rules(path: Path | None) -> Rules:
    """Return the rules of a YAML file, or the defaults. Its paths start from its folder."""
    if path is None:
        return Rules()
    rules = read_section(path, Rules)
    return rules.replace(balances=rules.balances and located(rules.balances, path.parent))


def run_provision(
    facilities: Source,
    curves: Source,
    rules: Rules,
    previous: Path | Provision | None = None,
    out: Path | None = None,
    checks: Checks | None = None,
    faults: Sequence[DataFinding] = (),
) -> Provided:
    """Compute a provision and its report. With `out`, also write its folder.

    A study gives its `checks`, and the `faults` of the data from which it made the curves.
    """
    sources = [facilities, curves, *filter(None, [rules.balances])]
    folder = previous if isinstance(previous, Path) else None
    if out:
        check_out(out, [source.path for source in sources], folder)
    opening = read_state(previous) if isinstance(previous, Path) else previous
    remarks: Remarks = [*faults]
    book, written_off = read_book(facilities, curves, rules, remarks)
    provision = provide(book, opening, written_off, remarks)
    data = DataVerdict.of((r for r in remarks if isinstance(r, DataFinding)), checks)
    settings = rules.model_dump(mode="json", exclude_none=True, include=set(Rules.model_fields))
    fingerprints = fingerprints_of(sources)
    if folder:
        fingerprints[f"the previous {folder.name}/{FILES['state']}"] = sha256(
            folder / FILES["state"]
        )
    report = Report(
        f"Provision for {Path(facilities.path).name}",
        rules.simulated or bool(opening and opening.book.rules.simulated),
        data.leading([*overview(provision), *(r for r in remarks if isinstance(r, Notice))]),
        [Part(title, exhibits) for title, exhibits in sections(provision).items()],
        stamp()
        | fingerprint_facts(fingerprints)
        | {key: str(value) for key, value in settings.items() if value not in ([], {})},
    )
    return Provided(provision, report, data, write_folder(provision, report, out) if out else {})
