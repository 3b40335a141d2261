"""Write what the manual takes from the schema: the keys in study.md, and study.schema.json.

Run `make docs` after changing a study key. A test fails while either file is out of date.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from obligor.conf.families import schemas
from obligor.conf.flag import FlagSpecification
from obligor.conf.macro_models import MacroSpecification
from obligor.conf.schema import study_schema
from obligor.conf.section import Section
from obligor.conf.source import Source
from obligor.conf.specification import Specification
from obligor.conf.study import Study

FOLDER = Path(__file__).parent
MARK = "<!-- What follows is written by `make docs`. -->"
_SHARED = {
    Source: "Keys of every file",
    Specification: "Keys of every specification",
    FlagSpecification: "Keys of every default-flag model",
    MacroSpecification: "Keys of every default-rate model",
}


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    arguments = get_args(annotation)
    for argument in arguments[:1] if get_origin(annotation) is Annotated else arguments:
        yield from _parts(argument)


def _sections(field: FieldInfo) -> list[type[Section]]:
    found = (p for p in _parts(field.annotation) if isinstance(p, type) and issubclass(p, Section))
    return [section for section in dict.fromkeys(found) if section is not Specification]


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if value is None or value in ([], {}) or isinstance(value, Section):
        return ""
    return f"`{value if isinstance(value, str) else json.dumps(value)}`"


def _meaning(field: FieldInfo) -> str:
    text = " ".join((field.description or "").split())
    literals = (part for part in _parts(field.annotation) if get_origin(part) is Literal)
    choices = [f"`{choice}`" for literal in literals for choice in get_args(literal)]
    if len(choices) > 1 and not all(choice in text for choice in choices):
        text += f" One of {', '.join(choices)}."
    return text.replace("|", "\\|")


def _rows(section: type[Section], prefix: str, seen: dict[type, str]) -> Iterator[str]:
    shared = [base for base in _SHARED if issubclass(section, base) and base is not section]
    for name, field in section.model_fields.items():
        inherited = [base.model_fields[name] for base in shared if name in base.model_fields]
        if name == "model" or any(other.description == field.description for other in inherited):
            continue
        key, inner = f"{prefix}{name}", _sections(field)
        again = [f" Keys as under `{seen[part]}`." for part in inner if part in seen]
        yield f"| `{key}` | {_default(field)} | {_meaning(field)}{''.join(again[:1])} |"
        named = any(get_origin(part) is dict for part in _parts(field.annotation))
        for part in inner:
            if part not in seen:
                seen[part] = key
                yield from _rows(part, f"{key}.NAME." if named else f"{key}.", seen)


def key_tables() -> str:
    titles: dict[type[Section], str] = {Study: "The study"} | _SHARED
    for section in dict.fromkeys(schemas().values()):
        models = [f"`{name}`" for name, own in schemas().items() if own is section]
        titles[section] = ", ".join(models)
    seen: dict[type, str] = {}
    tables = [
        f"### {title}\n\n| key | default | meaning |\n|---|---|---|\n" + "\n".join(rows)
        for section, title in titles.items()
        if (rows := list(_rows(section, "", seen)))
    ]
    return "\n\n".join(tables)


def generated() -> dict[Path, str]:
    page = FOLDER / "study.md"
    written = page.read_text(encoding="utf-8").partition(MARK)[0]
    return {
        page: f"{written}{MARK}\n\n{key_tables()}\n",
        FOLDER / "study.schema.json": json.dumps(study_schema(), indent=1) + "\n",
    }


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, encoding="utf-8", newline="\n")
