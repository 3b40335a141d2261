"""The ways in which a command fails on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


class InputError(ValueError):
    """The user's study, data or model file is wrong. Commands print it and exit 2."""


class AcrossFilesError(InputError):
    """A fault that lies between several files, whose message names them itself."""


class MixedColumnError(InputError):
    """A column that was taken for numbers also holds words."""

    def __init__(self, message: str, column: str) -> None:
        super().__init__(message, column)
        self.column = column

    def __str__(self) -> str:
        return self.args[0]


class RowError(InputError):
    """A fault in one row. Whoever knows how the file numbers its rows can renumber it."""

    def __init__(self, before: str, position: int, after: str) -> None:
        super().__init__(before, position, after)

    def __str__(self) -> str:
        before, position, after = self.args
        return f"{before} row {position + 1}{after}"

    def renumbered(self, numbers: Any) -> "RowError":
        """Return the error with the row's number, from 1, that `numbers` has at its position."""
        before, position, after = self.args
        return RowError(before, numbers[position] - 1, after)


class RunError(RuntimeError):
    """The input was acceptable but the work could not be done. Commands print it and exit 1."""


class PartialError(RunError):
    """Some specifications failed. `summary` holds the results of the others."""

    def __init__(self, message: str, summary: dict[str, Any], bad_input: bool = False) -> None:
        super().__init__(message, summary, bad_input)
        self.summary = summary
        self.bad_input = bad_input

    def __str__(self) -> str:
        return self.args[0]


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the nearest choice, or lists them when none is near."""
    # Two underscores mark the columns that a sample adds, which no user can name.
    by_folded = {name.casefold(): name for name in map(str, choices) if not name.startswith("__")}
    if nearest := get_close_matches(str(word).casefold(), by_folded, n=1):
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    names = list(by_folded.values())
    more = f" and {len(names) - 20} more" if len(names) > 20 else ""
    return f"Choose from: {', '.join(names[:20])}{more}." if names else ""
