"""`python -m benchmarks [CASE ...] [--scale S]`: run each case in a process of its own."""

import argparse
import pkgutil
import platform
import subprocess
import sys
from importlib import import_module

import psutil

from obligor.models.parallel import cores

from . import cases

ONLY_IF_NAMED = ["develop_large"]


def main() -> int:
    names = [module.name for module in pkgutil.iter_modules(cases.__path__)]
    usual = [name for name in names if name not in ONLY_IF_NAMED]
    parser = argparse.ArgumentParser(description="Time obligor beside its peers.")
    parser.add_argument(
        "cases",
        nargs="*",
        help=f"{', '.join(usual)}; and only if named, {', '.join(ONLY_IF_NAMED)}",
    )
    parser.add_argument("--scale", type=float, default=1, help="a share of the full size")
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.cases) - set(names):
        parser.error(f"there is no case {unknown.pop()}")
    if options.inside:
        for found in import_module(f"{cases.__name__}.{options.cases[0]}").run(options.scale):
            cells = (found.what, f"{found.value:.3g} {found.unit}", found.target, found.detail)
            print(f"| {' | '.join(cells)} |", flush=True)
        return 0
    memory = psutil.virtual_memory().total / 2**30
    print(
        f"Simulated data at scale {options.scale:g}; {platform.machine()}, {cores()} cores,", end=""
    )
    print(f" {memory:.0f} GiB, Python {platform.python_version()}\n")
    print("| case | result | target | measured |\n|---|---|---|---|", flush=True)
    command = [sys.executable, "-m", "benchmarks", "--inside", "--scale", str(options.scale)]
    failed = [name for name in options.cases or usual if subprocess.call([*command, name])]
    if failed:
        print(f"\nThese cases failed or disagreed with their peer: {', '.join(failed)}")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
