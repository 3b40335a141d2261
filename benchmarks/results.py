"""`python -m benchmarks.results DATA [WORD ...]`: rerun the manual's results and simulated checks.

Each command that the two pages name is run; with words, only those that hold one of them. Outputs
go to build/results.
"""

import re
import shlex
import subprocess
import sys
from pathlib import Path

from benchmarks.commands import OBLIGOR

ROOT = Path(__file__).parents[1]
OUT = ROOT / "build" / "results"
PAGES = [ROOT / "docs" / "results.md", ROOT / "docs" / "simulations.md"]
_COMMAND = re.compile(
    r"^obligor [^#\n]+|(?<=`)(?:obligor demo|python -m benchmarks\.(?!results))[^`]+", re.MULTILINE
)


def commands() -> list[list[str]]:
    pages = (path.read_text(encoding="utf-8") for path in PAGES)
    named = (" ".join(text.split()) for page in pages for text in _COMMAND.findall(page))
    return [shlex.split(command) for command in dict.fromkeys(named)]


def run(words: list[str], data: str) -> bool:
    name = re.sub(r"\W+", "-", " ".join(words[1:3])).strip("-")
    program, *arguments = (data if word == "DATA" else word for word in words)
    command = [sys.executable, *arguments]
    if program == "obligor":
        command = [*OBLIGOR, *arguments, "--workspace", str(OUT / "workspace"), "--json"]
    print(shlex.join(words), flush=True)
    with (OUT / f"{name}.out").open("w") as out, (OUT / f"{name}.log").open("w") as log:
        return subprocess.call(command, stdout=out, stderr=log, cwd=ROOT) == 0


def main(data: str, *wanted: str) -> int:
    OUT.mkdir(parents=True, exist_ok=True)
    chosen = [c for c in commands() if not wanted or any(word in " ".join(c) for word in wanted)]
    failed = [shlex.join(c) for c in chosen if not run(c, str(Path(data).resolve()))]
    print(
        f"{len(chosen) - len(failed)} finished, into {OUT}",
        *map("Failed: {}".format, failed),
        sep="\n",
    )
    return bool(failed) or not chosen


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if sys.argv[1:] else __doc__)
