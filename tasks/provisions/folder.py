"""The folder of a provision: its results, and the state that the next quarter starts from."""

import json
import zipfile
from collections.abc import Sequence
from datetime import datetime
from itertools import count
from pathlib import Path

import numpy as np
import polars as pl

from ...conf.errors import InputError, RunError
from ...conf.provisions import Rules
from ...models.exhibits import Chart, table_of
from ...models.provisions.curves import CurveGrid
from ...models.provisions.exhibits import audit_sheets
from ...models.provisions.losses import LoanBook
from ...models.provisions.provisioning import Provision
from ..export.workbook import write_workbook
from ..report.document import Report
from ..report.page import write_page
from ..report.terminal import progress
from ..storage.files import replacing
from ..storage.spreadsheet import write_csv

FILES = {
    "facilities": "facilities.csv",
    "movement": "movement.csv",
    "balance_movement": "balance-movement.csv",
    "report": "report.html",
    "workbook": "provision.xlsx",
    "state": "state.zip",
}
_FORMAT = 1


def _write_state(provision: Provision, path: Path) -> None:
    book, grids = provision.book, {"curves": provision.book.curves, "kept": provision.origination}
    rules = book.rules.model_dump(
        mode="json", include=set(Rules.model_fields) - {"balances", "read"}
    )
    months = {name: grid.months.tolist() for name, grid in grids.items()}
    about = {"format": _FORMAT, "rules": rules, "weights": book.weights, "months": months}
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        archive.writestr("about.json", json.dumps(about))
        for name, frame in {"facilities": book.facilities, "balances": book.balances}.items():
            with archive.open(f"{name}.parquet", "w", force_zip64=True) as member:
                frame.write_parquet(member)
        for name, grid in grids.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, grid.intensity)


def read_state(folder: Path) -> Provision:
    """Return the provision that was written to a folder, without its own movement."""
    if not (path := folder / FILES["state"]).is_file():
        raise InputError(f"{folder} has no {path.name}. Give the folder of an earlier provision.")
    try:
        with zipfile.ZipFile(path) as archive:
            about = json.loads(archive.read("about.json"))
            if about["format"] > _FORMAT:
                raise ValueError
            frames = [
                pl.read_parquet(archive.read(f"{n}.parquet")) for n in ("facilities", "balances")
            ]
            curves, kept = (
                CurveGrid(np.array(about["months"][name]), np.load(archive.open(f"{name}.npy")))
                for name in ("curves", "kept")
            )
        rules = Rules.model_validate(about["rules"])
        return Provision(LoanBook(frames[0], frames[1], curves, about["weights"], rules), kept)
    except (zipfile.BadZipFile, OSError, KeyError, ValueError, pl.exceptions.PolarsError):
        raise InputError(f"{path} is damaged, or from a later release of obligor.") from None


def check_out(out: Path, inputs: Sequence[str | Path], previous: Path | None) -> None:
    """Refuse a folder in which the results would take the place of an input."""
    if out.exists() and not out.is_dir():
        raise InputError(f"--out {out} is a file. Choose a folder.")
    if previous and out.exists() and previous.exists() and out.samefile(previous):
        raise InputError("--out is the previous provision's folder. Give each quarter its own.")
    for path in (out / name for name in FILES.values()):
        if path.exists() and any(Path(own).exists() and path.samefile(own) for own in inputs):
            raise InputError(f"--out would replace the input {path.name}. Choose another folder.")


def _set_aside(out: Path) -> None:
    """Move earlier results to a folder of their own: they may hold the only origination curves."""
    if earlier := [path for name in FILES.values() if (path := out / name).exists()]:
        folders = (out / f"replaced-{datetime.now():%Y-%m-%d}-{n}" for n in count(1))
        folder = next(folder for folder in folders if not folder.exists())
        try:
            folder.mkdir()
            for path in earlier:
                path.rename(folder / path.name)
        except OSError as error:
            raise RunError(f"Could not move the earlier results to {folder}: {error}.") from error
        progress(f"moved the earlier results to {folder}")


def write_folder(provision: Provision, report: Report, out: Path) -> dict[str, str]:
    """Write every file of a provision, and return their paths by name."""
    _set_aside(out)
    paths = {key: (out / name).resolve() for key, name in FILES.items()}
    write_csv(provision.results, paths["facilities"])
    for key, name in {"movement": "ecl", "balance_movement": "balance"}.items():
        if provision.movements:
            write_csv(provision.movements[name], paths[key])
    write_page(report, paths["report"])
    parts = {p.title: [e for e in p.exhibits if not isinstance(e, Chart)] for p in report.parts}
    facts = table_of("Rules and sources", ["Item", "Value"], list(report.facts.items()))
    title = table_of(report.title, ["Data"], [("simulated",)] if report.simulated else [])
    sheets = {"Summary": [*title, *report.verdict], **parts, **audit_sheets(provision)}
    write_workbook(sheets | {"Rules and sources": facts}, paths["workbook"])
    _write_state(provision, paths["state"])
    return {key: str(path) for key, path in paths.items() if path.exists()}
