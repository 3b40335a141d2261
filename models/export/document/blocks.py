"""What a document is made of, beside the exhibits of a report."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...exhibits import Exhibit


@dataclass(frozen=True)
class Subheading:
    text: str


@dataclass(frozen=True)
class Blank:
    """A prompt for text that only the bank can write."""

    prompt: str


@dataclass(frozen=True)
class Absent:
    """A note of what a chapter would hold, and why it does not."""

    text: str


@dataclass(frozen=True)
class Form:
    """A table to fill in. None is a marked blank, and "" a cell that is left empty."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str | None]]


Block = Exhibit | Subheading | Blank | Absent | Form


@dataclass(frozen=True)
class Chapter:
    title: str
    blocks: Sequence[Block]
    new_page: bool = False


@dataclass(frozen=True)
class ModelDocument:
    title: str
    subtitle: str
    simulated: bool
    preface: Sequence[str]
    chapters: Sequence[Chapter]
