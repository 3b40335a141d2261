"""Read a YAML file into its schema."""

from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import ValidationError

from ...conf.errors import InputError
from ...conf.section import Section, explain
from ..files import about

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


def read_section(path: Path, schema: type[S]) -> S:
    with about(path):
        try:
            return schema.model_validate(yaml.load(path.read_bytes(), _Loader) or {})
        except ValidationError as error:
            raise InputError(explain(error)) from None
        except (yaml.YAMLError, OSError) as error:
            raise InputError(f"this is not readable YAML: {' '.join(str(error).split())}") from None
