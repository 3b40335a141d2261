"""The command line. Each module in `commands` adds its own commands."""

import pkgutil
import sys
from importlib import import_module

from ..conf.errors import InputError, PartialError, RunError
from . import commands


def main(arguments: list[str] | None = None) -> None:
    for module in pkgutil.iter_modules(commands.__path__):
        import_module(f"{commands.__name__}.{module.name}")
    try:
        commands.app(arguments, prog_name="obligor")
    except (InputError, RunError) as error:
        print(f"Error: {error}", file=sys.stderr)
        bad_input = (
            error.bad_input if isinstance(error, PartialError) else isinstance(error, InputError)
        )
        sys.exit(2 if bad_input else 1)
