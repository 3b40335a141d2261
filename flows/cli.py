"""The command line. Each module in `commands` adds its own commands."""

import os
import pkgutil
import re
import sys
import threading
from importlib import import_module

from ..conf.errors import InputError, PartialError, RunError
from ..tasks.execution.garbage import collect_rarely
from ..tasks.machine.faults import faults_explained
from . import commands

_INTERRUPTED = 130
_TAKE_READ = ("init", "score", "forecast", "validate")


def _abandon_running_fit() -> None:
    """Exit at once, or Python would wait for a fit in another thread. The next run tidies up."""
    if any(not t.daemon and t is not threading.current_thread() for t in threading.enumerate()):
        print("Interrupted. Run the command again to resume.", file=sys.stderr, flush=True)
        os._exit(_INTERRUPTED)


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:
        collect_rarely()
    for module in pkgutil.iter_modules(commands.__path__):
        import_module(f"{commands.__name__}.{module.name}")
    try:
        with faults_explained():
            commands.app(arguments, prog_name="obligor")
    except SystemExit as stop:
        if stop.code == _INTERRUPTED:
            _abandon_running_fit()
        raise
    except (InputError, RunError) as error:
        takes_read = (arguments or sys.argv[1:] or [""])[0] in _TAKE_READ
        message = error if takes_read else re.sub(r" \(or --read ('.*?'|\S+)\)", "", str(error))
        print(f"Error: {message}", file=sys.stderr)
        bad_input = (
            error.bad_input if isinstance(error, PartialError) else isinstance(error, InputError)
        )
        sys.exit(2 if bad_input else 1)
