"""Which rows a study is about."""

from typing import Annotated

from pydantic import Discriminator, Field, Tag

from .section import Section

Filters = Annotated[
    Annotated[dict[str, str], Tag("<named>")] | Annotated[list[str], Tag("<listed>")],
    Discriminator(lambda given: "<named>" if isinstance(given, dict) else "<listed>"),
]


class Population(Section):
    filters: Filters = Field(default_factory=list)
    """SQL conditions on columns or features that a row must meet: a list, or names with their
    conditions. A row for which a condition has no answer is left out."""
    industry: str | None = None
    """The column by which the report breaks the population down; `industry` if there is one."""

    @property
    def conditions(self) -> dict[str, str]:
        """Return the conditions by name, in order. An unnamed condition is its own name."""
        return self.filters if isinstance(self.filters, dict) else {c: c for c in self.filters}
