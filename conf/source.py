"""Where a table comes from and how to read it."""

from .section import Section


class Source(Section):
    path: str
    """The file, relative to the study."""
    sheet: str | None = None
    """The Excel sheet to read; the first by default."""
    origin: str | None = None
    """Where to get the file, and whom to credit. Shown in the report and when it is missing."""
