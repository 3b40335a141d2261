"""`python -m benchmarks.spoiling`: is each result right, refused or not green?

It prints how the spoiled extracts end, and how often sound ones are called amber or red. `once`
tries each fault in one shape for each form of `fit`, and `single` in all its shapes.
"""

import argparse
import logging
from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import islice

from obligor.conf import InputError

from .faults import FAULTS
from .judging import (
    Case,
    clean_book,
    data_verdict,
    double_faults,
    each_fault_once,
    judge,
    single_faults,
)


def _print_table(counts: dict[str, Counter[str]], endings: list[str]) -> None:
    print(f"\n| extracts | number | {' | '.join(endings)} |\n{'|---' * (len(endings) + 2)}|")
    for label, count in counts.items():
        print(f"| {label} | {count.total()} | {' | '.join(str(count[e]) for e in endings)} |")


def spoil(cases: Iterable[Case], verbose: bool) -> None:
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for case in cases:
        try:
            ending, details = judge(case)
        except Exception as error:
            ending, details = "crashed", repr(error)
        label = ("no fault", "one fault", "two faults")[len(case.faults)]
        if any(FAULTS[name].unseen for name in case.faults):
            label = "a fault that leaves no trace"
        counts[label][ending] += 1
        if verbose or ending in ("wrong", "crashed"):
            print(f"{ending}: {case}: {details[:200]}", flush=True)
    _print_table(counts, ["right", "refused", "amber", "red", "wrong", "crashed"])


def leave_clean(numbers: Iterable[int]) -> None:
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for number in numbers:
        case, climate, extract = clean_book(number)
        try:
            verdict = data_verdict(extract, case.guessed)
            status, details = verdict.status, [f"{f.check}: {f.seen}" for f in verdict.findings]
        except InputError as error:
            status, details = "refused", [str(error)[:200]]
        counts[climate][status] += 1
        if status != "green":
            print(f"{status}: book {number}, {climate}, {case}: {' '.join(details)}", flush=True)
    _print_table(counts, ["green", "amber", "red", "refused"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="once, double and clean by default; or single")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--pairs", type=int, default=60, help="the cases with two faults")
    parser.add_argument("--books", type=int, default=240, help="the clean books")
    parser.add_argument("--only", nargs="+", help="the single faults to try")
    parser.add_argument("--verbose", action="store_true", help="print every spoiled case")
    options = parser.parse_args()
    logging.getLogger("obligor").setLevel(logging.ERROR)
    parts, seed = options.parts or ["once", "double", "clean"], options.seed
    if "once" in parts:
        spoil([*each_fault_once(seed, False), *each_fault_once(seed, True)], options.verbose)
    if "single" in parts:
        only = set(options.only or ())
        spoil((c for c in single_faults(seed) if not only or only & {*c.faults}), options.verbose)
    if "double" in parts:
        spoil(islice(double_faults(seed), options.pairs), options.verbose)
    if "clean" in parts:
        leave_clean(range(seed * options.books, (seed + 1) * options.books))


if __name__ == "__main__":
    main()
