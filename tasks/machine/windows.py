"""The names and lengths of paths that Windows refuses, found before any work is done."""

import sys
from contextlib import suppress
from pathlib import PurePath

from ...conf.errors import InputError
from ...conf.study import Study

_DEVICES = {"con", "prn", "aux", "nul", *(f"{p}{n}" for p in ("com", "lpt") for n in "123456789")}
_LONGEST = 259
# What the longest path under a workspace adds to its names: an exhibit among a run's artifacts,
# and a model or checkpoint while it is written.
_AROUND_STUDY, _AROUND_BOTH = 150, 100


def _allows_long_paths() -> bool:
    if sys.platform == "win32":
        import winreg

        path = r"SYSTEM\CurrentControlSet\Control\FileSystem"
        with suppress(OSError), winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, path) as key:
            return bool(winreg.QueryValueEx(key, "LongPathsEnabled")[0])
    return False


def check_paths(workspace: PurePath, study: Study) -> None:
    """Refuse names and path lengths that Windows cannot store. Other systems allow them."""
    for name in (study.name, *study.specifications):
        if name.partition(".")[0].rstrip().lower() in _DEVICES:
            raise InputError(
                f"Windows keeps the name '{name}' for a device, so no file can have it. Choose "
                "another name in the study."
            )
    below = max(_AROUND_STUDY, _AROUND_BOTH + max(map(len, study.specifications)))
    excess = len(str(workspace)) + len(study.name) + below - _LONGEST
    if excess > 0 and not _allows_long_paths():
        raise InputError(
            f"Some files in {workspace} could pass Windows' limit of 260 characters, by up to "
            f"{excess}. Choose a shorter --workspace or shorter names, or enable long paths "
            "(LongPathsEnabled)."
        )
