"""Read a YAML file into its schema."""

from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import ValidationError

from ...conf import limits
from ...conf.errors import InputError
from ...conf.section import Section, explain
from ..storage.files import about
from .decoding import utf8_pieces

S = TypeVar("S", bound=Section)


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        # YAML would let the last of two equal keys win without a word.
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    line = key.start_mark.line + 1
                    raise InputError(f"the key '{key.value}' is given twice (line {line}).")
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def _expanded_size(node: yaml.Node, depth: int, sizes: dict[int, int]) -> int:
    """Count a YAML node's values with aliases expanded: a few lines can stand for billions."""
    if depth > limits.YAML_DEPTH:
        raise RecursionError
    if id(node) not in sizes:
        children = [] if isinstance(node, yaml.ScalarNode) else node.value
        if isinstance(node, yaml.MappingNode):
            children = [child for pair in children for child in pair]
        sizes[id(node)] = 1 + sum(_expanded_size(child, depth + 1, sizes) for child in children)
    return sizes[id(node)]


def _load(path: Path) -> Any:
    if path.stat().st_size > limits.YAML_BYTES:
        raise InputError(
            f"it is larger than the limit of {limits.YAML_BYTES >> 20} MB for a YAML file. "
            "Is it the data?"
        )
    with path.open("rb") as file:
        try:
            text = b"".join(utf8_pieces(file, None, [])).decode()
        except InputError:
            raise InputError("this is not readable YAML. Save it as UTF-8 text.") from None
    # Text copied from a web page has no-break spaces, which YAML does not take for spaces.
    loader = _Loader(text.replace("\xa0", " "))
    if (root := loader.get_single_node()) is None:
        return None
    if _expanded_size(root, 0, {}) > limits.YAML_VALUES:
        raise InputError(f"its aliases expand past the limit of {limits.YAML_VALUES:,} values.")
    try:
        return loader.construct_document(root)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"a date or number in it is impossible: {error}.") from None


def read_section(path: Path, schema: type[S]) -> S:
    with about(path):
        try:
            return schema.model_validate(_load(path) or {})
        except ValidationError as error:
            raise InputError(explain(error)) from None
        except RecursionError:
            raise InputError(
                f"it is nested more than {limits.YAML_DEPTH} deep, or an alias holds itself."
            ) from None
        except yaml.MarkedYAMLError as error:
            # The line is named and not shown, since it may hold a password.
            line = f" in line {error.problem_mark.line + 1}" if error.problem_mark else ""
            raise InputError(
                f"this is not readable YAML{line}: {error.problem}. Indent with spaces, and put "
                "'single quotes' around a value that holds a colon or starts with a symbol."
            ) from None
        except (yaml.YAMLError, OSError) as error:
            raise InputError(f"this is not readable YAML: {' '.join(str(error).split())}") from None
