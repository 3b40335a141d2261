"""The study's JSON Schema, for editors. It is derived from the classes that check a study."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from .families import schemas
from .section import Section
from .study import Study

_REFERENCE = "#/$defs/{model}"


def _has_short_form(section: type[Any]) -> bool:
    """Return whether a section also accepts a single value, as `calibration: platt` does."""
    own = section.__pydantic_decorators__.model_validators
    shared = Section.__pydantic_decorators__.model_validators
    return any(check.info.mode == "before" for name, check in own.items() if name not in shared)


class _AsTyped(GenerateJsonSchema):
    def str_schema(self, schema: core_schema.StringSchema) -> JsonSchemaValue:
        # YAML makes a number of a name like 2020, and a study takes it as text.
        return super().str_schema(schema) | {"type": ["string", "number"]}

    def model_schema(self, schema: core_schema.ModelSchema) -> JsonSchemaValue:
        described = super().model_schema(schema)
        if _has_short_form(schema["cls"]):
            described["type"] = ["object", "string", "number", "boolean", "array"]
        return described

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def study_schema() -> dict[str, Any]:
    families = schemas()
    classes = list(dict.fromkeys([Study, *families.values()]))
    for section in classes:
        section.model_rebuild()
    references, definitions = _AsTyped(ref_template=_REFERENCE).generate_definitions(
        [(section, "validation", section.__pydantic_core_schema__) for section in classes]
    )
    study = definitions.pop(Study.__name__)  # pyright: ignore[reportArgumentType]
    study["properties"]["specifications"]["additionalProperties"] = {
        "type": "object",
        "required": ["model"],
        "properties": {"model": {"enum": list(families)}},
        "allOf": [
            {
                "if": {"required": ["model"], "properties": {"model": {"const": model}}},
                "then": references[section, "validation"],
            }
            for model, section in families.items()
        ],
    }
    return {"$schema": _AsTyped.schema_dialect, **study, "$defs": definitions}
