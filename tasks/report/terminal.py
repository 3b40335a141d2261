"""Progress and verdicts on the terminal. They go to stderr, and to the log of a Prefect run."""

import io
import logging
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from types import SimpleNamespace

from rich import box
from rich import table as rich
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from ...models.exhibits import Notice, Table
from .document import cells, is_numeric, without_empty_notes
from .progress_bar import bar_console

_COLOURS = {"info": "", "green": "green", "amber": "yellow", "red": "red"}
_LOG_LEVELS = {"amber": logging.WARNING, "red": logging.ERROR}
_GAP = 2
_PHRASE = 20
"""Cells up to this long are never wrapped."""
clock = SimpleNamespace(started=time.monotonic())
"""From when the lines of progress count. Local workers take their parent's."""


def _console(stderr: bool = True) -> Console:
    if stderr and (above_bar := bar_console()):
        return above_bar
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 120
    return console


def _log(text: str, level: int = logging.INFO) -> None:
    # Commands that run no flow do not pay for Prefect's import.
    if "prefect.flow_engine" in sys.modules or "prefect.task_engine" in sys.modules:
        from prefect import get_run_logger
        from prefect.exceptions import MissingContextError

        with suppress(MissingContextError):
            get_run_logger().log(level, "%s", text)


def progress(text: str) -> None:
    _log(text)
    _console().print(
        f"{time.monotonic() - clock.started:4.0f} s  {text}", style="dim", soft_wrap=True
    )


def _blocks(least: Sequence[int], width: int) -> list[list[int]]:
    """Group the columns to fit the width. Each group repeats the first, which names the rows."""
    blocks = [[0]]
    for column in range(1, len(least)):
        needed = sum(least[each] + _GAP for each in [*blocks[-1], column]) - _GAP
        if needed > width and len(blocks[-1]) > 1:
            blocks.append([0])
        blocks[-1].append(column)
    return blocks


def _grids(table: Table, width: int) -> Iterator[rich.Table]:
    """Yield a table in parts that fit the width, so that text wraps and no figure is cut."""
    names, rows, numeric = table.frame.columns, cells(table), is_numeric(table)
    least, wanted = [], []
    for column, name in enumerate(names):
        texts = [row[column] for row in rows]
        word = max(map(cell_len, " ".join([name, *texts]).split()), default=1)
        wanted.append(max([word, *map(cell_len, texts)]))
        least.append(min(max(word, min(wanted[-1], _PHRASE)), width // 2 - 1))
    for block in _blocks(least, width):
        spare = width + _GAP - sum(least[column] + _GAP for column in block)
        grid = rich.Table(
            box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0), pad_edge=False
        )
        for column in block:
            extra = max(0, min(wanted[column] - least[column], spare))
            spare -= extra
            side = "right" if numeric[column] else "left"
            size = least[column] + extra
            grid.add_column(Text(names[column]), justify=side, width=size, overflow="fold")
        for row in rows:
            grid.add_row(*(_coloured(row[column], names[column]) for column in block))
        yield grid


def _coloured(cell: str, column: str) -> Text:
    return Text(cell, _COLOURS.get(cell, "") if column == "Status" else "")


def show(verdict: Sequence[Notice | Table], simulated: bool) -> None:
    for notice in (exhibit for exhibit in verdict if isinstance(exhibit, Notice)):
        _log(notice.text, _LOG_LEVELS.get(notice.level, logging.INFO))
    console = _console()
    console.print()
    _print(console, verdict, simulated)


def show_result(title: str, verdict: Sequence[Notice | Table], simulated: bool) -> None:
    """Print a verdict on stdout, for a command whose result it is."""
    console = _console(stderr=False)
    console.print(f"\n{title}", style="bold underline")
    _print(console, verdict, simulated)


def verdict_text(verdict: Sequence[Notice | Table], simulated: bool) -> str:
    """Return a verdict as the terminal would show it, without colours."""
    page = io.StringIO()
    # In a notebook, Rich would show the text itself and leave the file empty.
    console = Console(file=page, width=100, markup=False, emoji=False, force_jupyter=False)
    _print(console, verdict, simulated)
    return page.getvalue()


def _print(console: Console, verdict: Sequence[Notice | Table], simulated: bool) -> None:
    if simulated:
        console.print("These results are on simulated data.", style="magenta")
    for exhibit in verdict:
        if isinstance(exhibit, Notice):
            # In a log, a message stays on one line, where it can be searched for.
            unbroken = not console.is_terminal
            console.print(exhibit.text, style=_COLOURS[exhibit.level], soft_wrap=unbroken)
            continue
        console.print(f"\n{exhibit.title}", style="bold")
        for grid in _grids(without_empty_notes(exhibit), console.width):
            console.print(grid)
            console.print()
