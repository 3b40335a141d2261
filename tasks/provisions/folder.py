"""The folder of a provision: its results, and the state that the next quarter starts from."""

import io
import json
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
import polars as pl

from ...conf.errors import InputError
from ...conf.provisions import ProvisionRules
from ...models.exhibits import Chart, Notice, table_of
from ...models.provisions.curves import CurveGrid
from ...models.provisions.exhibits import audit_table
from ...models.provisions.losses import LoanBook
from ...models.provisions.provisioning import Provision
from ..export.workbook import write_workbook
from ..report.document import Report
from ..report.page import write_page
from ..report.terminal import progress
from ..storage.files import replacing
from ..storage.spreadsheet import write_csv

_FILES = ("facilities.csv", "movement.csv", "report.html", "workbook.xlsx", "state.npz")
_TABLES, _FORMAT = ("facilities", "balances"), 1


def _write_state(provision: Provision, path: Path) -> None:
    book, today, kept = provision.book, provision.book.curves, provision.origination
    about = {"format": _FORMAT, "rules": book.rules.policy(), "weights": book.weights}
    about |= {"today": today.months.tolist(), "kept": kept.months.tolist()}
    arrays = {"about": json.dumps(about), "today": today.intensity, "kept": kept.intensity}
    for name in _TABLES:
        getattr(book, name).write_parquet(content := io.BytesIO())
        arrays[name] = np.frombuffer(content.getbuffer(), np.uint8)
    with replacing(path) as scratch:
        np.savez(scratch, allow_pickle=False, **arrays)


def read_state(folder: Path) -> Provision:
    """Return the provision that was written to a folder, without its own movement."""
    if not (path := folder / "state.npz").is_file():
        raise InputError(f"{folder} has no {path.name}. Give the folder of an earlier provision.")
    try:
        with np.load(path) as stored:
            if (about := json.loads(stored["about"].item()))["format"] > _FORMAT:
                raise ValueError
            facilities, balances = (pl.read_parquet(stored[name].tobytes()) for name in _TABLES)
            today, kept = (CurveGrid(np.array(about[n]), stored[n]) for n in ("today", "kept"))
        rules = ProvisionRules.model_validate(about["rules"])
        return Provision(LoanBook(facilities, balances, today, about["weights"], rules), kept)
    except (BadZipFile, EOFError, KeyError, ValueError, pl.exceptions.PolarsError):
        raise InputError(f"{path} is damaged, or from a later release of obligor.") from None


def check_out_folder(out: Path, inputs: Sequence[Path]) -> None:
    """Refuse a folder in which the results would take the place of an input."""
    if out.is_file():
        raise InputError(f"--out {out} is a file. Choose a folder.")
    for path in filter(Path.exists, [out, *(out / name for name in _FILES)]):
        if any(map(path.samefile, filter(Path.exists, inputs))):
            raise InputError(f"--out would replace the input {path}. Give each quarter a folder.")


def write_folder(provision: Provision, report: Report, out: Path) -> dict[str, str]:
    """Write the files and return their paths. Earlier ones, with their curves, are moved aside."""
    paths = {Path(name).stem: (out / name).resolve() for name in _FILES}
    if earlier := list(filter(Path.exists, paths.values())):
        (aside := out / f"replaced-{datetime.now():%Y%m%d-%H%M%S-%f}").mkdir()
        for path in earlier:
            path.rename(aside / path.name)
        progress(f"moved the earlier results to {aside}")
    write_csv(provision.results, paths["facilities"])
    if provision.movements:
        write_csv(provision.movements["ecl"], paths["movement"])
    write_page(report, paths["report"])
    parts = {p.title: [e for e in p.exhibits if not isinstance(e, Chart)] for p in report.parts}
    facts = table_of("Rules and sources", ["Item", "Value"], list(report.facts.items()))
    title = Notice(report.title + ", on simulated data" * report.simulated)
    sheets = {"Summary": [title, *report.verdict, *facts], **parts}
    write_workbook(sheets | {"Facilities": [audit_table(provision)]}, paths["workbook"])
    _write_state(provision, paths["state"])
    return {key: str(path) for key, path in paths.items() if path.exists()}
