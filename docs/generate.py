"""Write what the manual takes from the schema: keys.md and study.schema.json.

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
OPENING = """<!-- Written by `make docs`. -->
# Every key of a study

[The study](study.md) shows them in use, and [study.schema.json](study.schema.json) holds them for
editors. A key with a dot lies inside the section before the dot, and `NAME` stands for a name of
yours. An empty default means unset, or a section with the defaults below it."""
_SHARED = {
    Source: "Every file",
    Specification: "Every specification",
    FlagSpecification: "Every default-flag model",
    MacroSpecification: "Every default-rate model",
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
    if value is None or value in ("", [], {}) or isinstance(value, Section):
        return ""
    return f"`{value if isinstance(value, str) else json.dumps(value)}`"


def _meaning(field: FieldInfo) -> str:
    text = " ".join((field.description or "").split())
    literals = (part for part in _parts(field.annotation) if get_origin(part) is Literal)
    choices = [f"`{choice}`" for literal in literals for choice in get_args(literal)]
    if len(choices) > 1 and not all(choice in text for choice in choices):
        text += f" One of {', '.join(choices)}."
    return text.replace("|", "\\|")


def _shared(section: type[Section]) -> list[type[Section]]:
    return [base for base in _SHARED if issubclass(section, base) and base is not section]


def _also(section: type[Section]) -> str:
    titles = [_SHARED[base].lower() for base in _shared(section)]
    links = [f"[{title}](#{title.replace(' ', '-')})" for title in titles]
    return f"Also takes the keys of {' and '.join(links)}." if links else ""


def _inside(key: str, field: FieldInfo) -> str:
    named = any(get_origin(part) is dict for part in _parts(field.annotation))
    return f"{key}.NAME" if named else key


def _row(key: str, field: FieldInfo, *notes: str) -> str:
    return f"| `{key}` | {_default(field)} | {' '.join([_meaning(field), *notes]).strip()} |"


def _rows(
    section: type[Section], prefix: str, seen: dict[type, str], *outer: type[Section]
) -> Iterator[str]:
    """A key that a shared table or the enclosing section explains is not repeated."""
    for name, field in section.model_fields.items():
        above = [base.model_fields.get(name) for base in (*_shared(section), *outer)]
        if name == "model" or any(f and f.description == field.description for f in above):
            continue
        key, inner = f"{prefix}{name}", _sections(field)
        notes = [f"Keys as under `{seen[p]}`." if p in seen else _also(p) for p in inner]
        yield _row(key, field, *notes)
        for part in inner:
            if part not in seen:
                seen[part] = key
                yield from _rows(part, f"{_inside(key, field)}.", seen, section)


def _table(title: str, rows: list[str], note: str = "") -> str:
    table = "\n".join(["| key | default | meaning |", "|---|---|---|", *rows]) if rows else ""
    return "\n\n".join(filter(None, [f"## {title}", note, table]))


def key_tables() -> str:
    top = Study.model_fields
    tables = [_table("The top level", [_row(name, field) for name, field in top.items()])]
    seen: dict[type, str] = {}
    for name, field in top.items():
        forms = _sections(field)
        for section in forms:
            seen[section] = name
            # Where a key takes several forms, each is known by its first key.
            form = f" with `{next(iter(section.model_fields))}`" if len(forms) > 1 else ""
            title = f"`{_inside(name, field)}`{form}" if form else f"`{name}`"
            tables.append(_table(title, list(_rows(section, "", seen)), _also(section)))
    titles = dict(_SHARED)
    for section in dict.fromkeys(schemas().values()):
        titles[section] = ", ".join(f"`{n}`" for n, own in schemas().items() if own is section)
    for section, title in titles.items():
        tables.append(_table(title, list(_rows(section, "", seen)), _also(section)))
    return "\n\n".join(tables)


def generated() -> dict[Path, str]:
    return {
        FOLDER / "keys.md": f"{OPENING}\n\n{key_tables()}\n",
        FOLDER / "study.schema.json": json.dumps(study_schema(), indent=1) + "\n",
    }


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, encoding="utf-8", newline="\n")
