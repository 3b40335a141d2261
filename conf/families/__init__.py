"""One module for each model family's schema. A module placed here is found by itself."""

import pkgutil
from functools import cache
from importlib import import_module
from typing import get_args

from ..specification import Specification


@cache
def schemas() -> dict[str, type[Specification]]:
    """Return the schema of each model name."""
    by_name: dict[str, type[Specification]] = {}
    for entry in pkgutil.iter_modules(__path__):
        module = import_module(f"{__name__}.{entry.name}")
        for member in vars(module).values():
            if isinstance(member, type) and issubclass(member, Specification):
                by_name |= dict.fromkeys(get_args(member.model_fields["model"].annotation), member)
    return by_name
