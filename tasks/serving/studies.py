"""The studies that have been run in a workspace, so that `serve` needs no argument."""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Self

from ...conf.errors import InputError
from ...conf.study import Study
from ..reading.study import load_study
from ..storage.files import write_text
from ..storage.workspace import Workspace


@dataclass(frozen=True)
class StudyLocation:
    """A flow's first parameters, in a form that holds from any current folder."""

    study: str
    data: str = ""
    data_dir: str = ""

    @classmethod
    def of(cls, study: str | Path, data: str | Path | None, data_dir: str | Path | None) -> Self:
        if Path(study).is_file():
            study = Path(study).resolve()
        else:
            data_dir = data_dir or "."
        data, data_dir = (str(Path(path).resolve()) if path else "" for path in (data, data_dir))
        return cls(str(study), data, data_dir)

    def load(self) -> Study:
        return load_study(self.study, self.data, self.data_dir)

    def moved(self, old: Path, new: Path) -> Self:
        paths = {key: Path(value) for key, value in asdict(self).items()}
        inside = {key: path for key, path in paths.items() if path.is_relative_to(old)}
        return replace(self, **{key: str(new / p.relative_to(old)) for key, p in inside.items()})


def note_study(workspace: Workspace, name: str, reference: StudyLocation) -> None:
    """Note which files a study's name stands for. Its latest run decides."""
    note = asdict(reference) | {"workspace": str(workspace.root)}
    write_text(workspace.root / "studies" / f"{name}.json", json.dumps(note, indent=1))


def noted_studies(workspace: Workspace) -> list[Path]:
    return sorted((workspace.root / "studies").glob("[!.]*.json"))


def read_note(workspace: Workspace, path: Path) -> StudyLocation:
    """Read a study's location. Files inside the workspace, like a demo's, follow it if it moves."""
    try:
        note = json.loads(path.read_bytes())
        reference = StudyLocation(note["study"], note["data"], note["data_dir"])
        return reference.moved(Path(note["workspace"]), workspace.root)
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged. Run the study again, or delete that file.") from None
