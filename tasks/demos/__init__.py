"""Each module here is a demo: `write(folder)` leaves simulated data and a study to run."""

import pkgutil
from importlib import import_module
from pathlib import Path

from ...conf.errors import InputError, suggest
from ..storage.files import write_text


def write_demo(name: str, root: Path) -> Path:
    """Return the path of the study, or of the rules. Files that the user has edited are kept."""
    names = [module.name for module in pkgutil.iter_modules(__path__)]
    if name not in names:
        raise InputError(f"There is no demo '{name}'. {suggest(name, names)}")
    study = root / "demo" / name / ("rules.yaml" if name == "provisions" else "study.yaml")
    if not study.exists():
        import_module(f"{__name__}.{name}").write(study.parent)
        write_text(study, Path(__file__).with_name(f"{name}.yaml").read_text(encoding="utf-8"))
    return study
