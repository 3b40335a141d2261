"""Child processes that end with their parent, however it ends.

Each child runs under a small tether process, this module. The tether watches its standard
input, which the system closes when the parent dies, and then stops the child's whole tree.
"""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import IO

import psutil

_GRACE_SECONDS = 20


@contextmanager
def child(
    module: Sequence[str], environment: Mapping[str, str], output: IO[bytes] | None = None
) -> Iterator[subprocess.Popen[bytes]]:
    """Run `python -m MODULE ARGUMENTS...` while the block lasts."""
    tether = subprocess.Popen(
        # -P keeps the user's current folder, with whatever modules it holds, off the path.
        [sys.executable, "-P", "-m", __name__, *module],
        env=environment,
        stdin=subprocess.PIPE,
        stdout=output,
        stderr=output,
        # Ctrl-C reaches the parent alone, which stops the runner before the servers it reports to.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
    try:
        yield tether
    finally:
        tether.communicate()


def stop_on_break() -> None:
    """Make a child take Windows' Ctrl-Break as the SIGTERM that Windows cannot send."""
    if number := getattr(signal, "SIGBREAK", None):
        signal.signal(number, lambda *_: signal.raise_signal(signal.SIGTERM))


def _ask_to_stop(process: subprocess.Popen[bytes]) -> None:
    """Ask a process to stop. On Windows `terminate` kills it before it can cancel its run."""
    try:
        process.send_signal(getattr(signal, "CTRL_BREAK_EVENT", signal.SIGTERM))
    except OSError:
        process.terminate()  # There is no console to send it through.


def _tether(module: Sequence[str]) -> int:
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", *module],
        stdin=subprocess.DEVNULL,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
    released = threading.Event()

    def watch() -> None:
        os.read(sys.stdin.fileno(), 1)
        released.set()

    threading.Thread(target=watch, daemon=True).start()
    signal.signal(signal.SIGTERM, lambda *_: released.set())
    # Noted while they live: once a process has died, its children can no longer be traced.
    family: set[psutil.Process] = set()
    while process.poll() is None:
        stopping = released.wait(2)
        family = {p for p in family if p.is_running()} | set(psutil.Process().children(True))
        if stopping:
            _ask_to_stop(process)
            with suppress(subprocess.TimeoutExpired):
                process.wait(_GRACE_SECONDS)
            break
    for member in family:
        with suppress(psutil.Error):
            member.kill()
    code = process.wait()
    psutil.wait_procs(family, timeout=2)
    return code


if __name__ == "__main__":
    sys.exit(_tether(sys.argv[1:]))
