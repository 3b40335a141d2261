"""The candidates of an exhaustive search: at most one variable from each category."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import Self

from ....conf.errors import InputError, suggest
from ....conf.selection import Selection


@dataclass(frozen=True)
class Combinations:
    always: list[list[str]]
    """Groups that give one variable to every candidate. A forced variable is such a group."""
    optional: list[list[str]]
    sizes: range
    """How many of the optional groups a candidate draws on."""

    @classmethod
    def of(
        cls,
        names: Sequence[str],
        categories: Mapping[str, list[str]],
        rules: Selection,
        features: Collection[str],
    ) -> Self:
        """Group the `names` that passed screening, out of all the study's `features`."""
        for category in set(rules.required) - set(categories):
            raise InputError(
                f"selection.required: there is no category '{category}'. "
                + suggest(category, categories)
            )
        always, optional = [], []
        for category, members in categories.items():
            for name in sorted(set(members) - set(features)):
                raise InputError(
                    f"categories.{category}: there is no feature '{name}'. "
                    + suggest(name, features)
                )
            present = [name for name in members if name in names]
            forced = [name for name in present if name in rules.forced]
            if len(forced) > 1:
                raise InputError(
                    f"selection.forced: '{forced[0]}' and '{forced[1]}' are both in the category "
                    f"'{category}', and an exhaustive search takes at most one from each."
                )
            if category in rules.required and not present:
                raise InputError(
                    f"selection.required: no variable of the category '{category}' is among the "
                    "specification's features and passes screening."
                )
            if present:
                needed = forced or category in rules.required
                (always if needed else optional).append(forced or present)
        listed = {name for members in categories.values() for name in members}
        for name in (name for name in names if name not in listed):
            (always if name in rules.forced else optional).append([name])
        most = min((rules.max_variables or len(names)) - len(always), len(optional))
        return cls(always, optional, range(max(rules.min_variables - len(always), 0), most + 1))

    @property
    def count(self) -> int:
        """Count the candidates unlisted: ways[k] is the coefficient of t^k in prod(1 + size t)."""
        ways = [1]
        for group in self.optional:
            ways = [a + len(group) * b for a, b in zip([*ways, 0], [0, *ways], strict=True)]
        total = sum(ways[size] for size in self.sizes)
        for group in self.always:
            total *= len(group)
        return total

    def __iter__(self) -> Iterator[tuple[str, ...]]:
        for size in self.sizes:
            for groups in combinations(self.optional, size):
                yield from product(*self.always, *groups)
