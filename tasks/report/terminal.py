"""Progress and verdicts on the terminal. All of it goes to stderr, leaving stdout for results."""

import time
from collections.abc import Sequence

from rich import box
from rich import table as rich
from rich.console import Console
from rich.text import Text

from ...models.exhibits import Notice, Table
from .document import cells, is_numeric

_COLOURS = {"info": "", "green": "green", "amber": "yellow", "red": "red"}
_started = time.monotonic()


def _console() -> Console:
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 120
    return console


def progress(text: str) -> None:
    _console().print(f"{time.monotonic() - _started:4.0f} s  {text}", style="dim", soft_wrap=True)


def show(verdict: Sequence[Notice | Table], simulated: bool) -> None:
    console = _console()
    console.print()
    if simulated:
        console.print("These results are on simulated data.", style="magenta")
    for exhibit in verdict:
        if isinstance(exhibit, Notice):
            console.print(exhibit.text, style=_COLOURS[exhibit.level], soft_wrap=True)
            continue
        grid = rich.Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        for name, numeric in zip(exhibit.frame.columns, is_numeric(exhibit), strict=True):
            header = Text(name.replace(" ", "\n", 1) if numeric else name)
            grid.add_column(header, justify="right" if numeric else "left", overflow="fold")
        for row in cells(exhibit):
            grid.add_row(*map(Text, row))
        console.print(f"\n{exhibit.title}", style="bold")
        console.print(grid)
