"""`python -m benchmarks.results DATA [WORD ...]`: rerun what docs/results.md reports.

Each command that the page names is run, and so is each backtest under the fixed levels that the
page compares. With words, only the commands that hold one of them. Outputs go to build/results.
"""

import re
import shlex
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import yaml

from benchmarks.commands import OBLIGOR

ROOT = Path(__file__).parents[1]
OUT = ROOT / "build" / "results"
_COMMAND = re.compile(
    r"^obligor [^#\n]+|(?<=`)python -m benchmarks\.(?!results)[^`]+", re.MULTILINE
)
_LEVELS = {"us-listed": ("pooled", "long_run"), "pit-ttc": ("pooled",)}


def with_level(name: str, level: str) -> Path:
    study = yaml.safe_load((ROOT / "conf" / "studies" / f"{name}.yaml").read_bytes())
    for specification in study["specifications"].values():
        specification["calibration"] = specification.get("calibration", {}) | {"level": level}
    path = OUT / f"{name}-{level}.yaml"
    path.write_text(yaml.safe_dump(study | {"name": path.stem}, sort_keys=False), encoding="utf-8")
    return path


def commands() -> Iterator[list[str]]:
    page = (ROOT / "docs" / "results.md").read_text(encoding="utf-8")
    for words in map(shlex.split, _COMMAND.findall(page)):
        yield words
        if words[:2] == ["obligor", "backtest"]:
            for level in _LEVELS[words[2]]:
                yield [*words[:2], str(with_level(words[2], level)), *words[3:]]


def run(words: list[str], data: str) -> bool:
    name = re.sub(r"\W+", "-", " ".join(Path(word).name for word in words[1:3])).strip("-")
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
