"""Travels inside each logged model as `obligor_loader`, and so imports nothing relatively."""

import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

ARCHIVE = "obligor.zip"


def _load_pyfunc(path: str) -> Any:
    """Load the model, preferring an installed obligor, which the bundled code would hide."""
    if find_spec("obligor") is None:
        sys.path.append(str(Path(__file__).with_name(ARCHIVE)))
    return import_module("obligor.tasks.tracking.pyfunc")._load_pyfunc(path)
