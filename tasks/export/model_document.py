"""Export a model's document, from its file or its registered name."""

from pathlib import Path

from ...conf.errors import InputError
from ...models.export.document.assembly import model_document
from ..report.document import stamp
from ..storage.files import sha256
from ..tracking.loading import load_with_results, pinned
from .word import write_word


def export_document(model: str, out: Path, workspace: str | Path | None) -> None:
    if out.suffix.lower() != ".docx":
        raise InputError(f"--out {out.name}: Word opens a document only if it ends in .docx.")
    if out.exists():
        raise InputError(f"{out} exists, and may hold edits. Remove it, or give another --out.")
    if (file := Path(model)).is_file():
        origin = {f"SHA-256 of {file.name}": sha256(file)}
    else:
        model = pinned(model, workspace)
        origin = {"Registered name and version": model}
    loaded, results = load_with_results(model, workspace)
    write_word(model_document(loaded, results, stamp() | origin), out)
