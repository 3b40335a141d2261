"""A planned study as a commented file, and as lines for the terminal."""

import json
import os
import re
import textwrap
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from ...conf.schema import study_schema
from ...conf.source import is_url
from ...models.exhibits import Notice
from ..storage.files import write_text
from .planning import StudyPlan

SCHEMA_FILE = "study.schema.json"
_RATE = (
    "It is taken to cover the {} months after each period. If it is the period's own, set "
    "horizon_months to 0."
)
_OUTCOMES = {
    "flag": "It is taken to show default within {} months of the row. If it covers another span, "
    "such as a loan's whole life, set horizon_months.",
    "in_default": "A row defaults if its obligor enters this state within {} months.",
    "final_period_of": "An obligor's last row defaults where this holds.",
    "default_date": "A row defaults if this date follows it within {} months.",
    "days_past_due": "Default is more than `threshold` days, 90 unless you set it.",
    "rating": "Write pds as {{GRADE: RATE, ...}}: default rates over {} months, as fractions.",
    "rate": _RATE,
    "defaults": _RATE,
}


@cache
def schema_text() -> str:
    return json.dumps(study_schema(), indent=1) + "\n"


def _on_outcome(plan: StudyPlan) -> str:
    outcome = plan.keys["outcome"]
    meaning = _OUTCOMES[next(iter(outcome))].format(outcome.get("horizon_months"))
    return f"{meaning} {plan.reasons.get('outcome', '')}".strip()


def _left_out(plan: StudyPlan) -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for name, reason in plan.left_out.items():
        by_reason.setdefault(reason, []).append(name)
    return [f"Left out ({reason}): {', '.join(names)}" for reason, names in by_reason.items()]


def summary(plan: StudyPlan) -> list[Notice]:
    data, (key, written) = plan.keys["data"], next(iter(plan.keys["outcome"].items()))
    lines = [f"{role}: {data.get(role, 'none')}" for role in ("id", "time")]
    lines += [f"{key}: {written}", _on_outcome(plan), *_left_out(plan)]
    lines += [reason for about, reason in plan.reasons.items() if about != "outcome"]
    return [*map(Notice, lines), *(Notice(f"Warning: {text}", "amber") for text in plan.warnings)]


def _flow(value: Any, indent: int = 4) -> str:
    text = yaml.safe_dump([value], default_flow_style=True, allow_unicode=True, sort_keys=False)
    return re.sub(r"\n +", "\n" + " " * indent, text.strip()[1:-1])


def _block(name: str, value: Any) -> str:
    return yaml.safe_dump({name: value}, allow_unicode=True, sort_keys=False).rstrip()


def _comments(*texts: str) -> list[str]:
    """Return texts as YAML comments, without any character that would end or break one."""
    printable = ("".join(c if c.isprintable() else " " for c in text) for text in texts)
    return [f"# {line}" for text in printable for line in textwrap.wrap(text, 96)]


def path_from(path: str, study: Path) -> str:
    if not is_url(path):
        # On Windows, two drives have no relative path.
        with suppress(ValueError):
            relative = Path(os.path.relpath(path, study.resolve().parent))
            if relative.parts.count("..") <= 2:
                return relative.as_posix()
    return path


def _text(plan: StudyPlan, out: Path) -> str:
    keys, reasons = plan.keys, plan.reasons
    data, *macro = (e | {"path": path_from(e["path"], out)} for e in (keys["data"], *keys["macro"]))
    lines = [f"# yaml-language-server: $schema={SCHEMA_FILE}", _block("name", keys["name"])]
    lines += _comments("The id, time and outcome are guesses: check them.")
    lines += _comments(*(f"Warning: {text}" for text in plan.warnings), reasons.get("data", ""))
    lines += [_block("data", data), *_comments(_on_outcome(plan))]
    lines += [_block("outcome", keys["outcome"]), *([_block("macro", macro)] if macro else [])]
    if "features" in keys and (plan.left_out or plan.lists_features):
        lines += [*_comments(*_left_out(plan)), f"features: {_flow(keys['features'])}"]
    else:
        lines += _comments("Every other column is a feature. For ratios, define them in SQL:")
        lines.append("# features: {leverage: debt / assets, size: ln(assets)}")
    lines += _comments("A red finding of the data check stops the run; checks.accept waives one.")
    lines += [f"checks: {_flow(keys['checks'])}", *_comments(reasons.get("split", ""))]
    lines += [f"{key}: {_flow(keys[key])}" for key in ("split", "validation") if key in keys]
    lines += [*_comments(reasons.get("specifications", "")), "specifications:"]
    for name, model in keys["specifications"].items():
        lines += [f"  {name}:", *(f"    {key}: {_flow(value, 6)}" for key, value in model.items())]
    return "\n".join(lines) + "\n"


def write_starter(plan: StudyPlan, out: Path) -> None:
    """Write the study, and beside it the schema that editors complete and check it with."""
    write_text(out, _text(plan, out))
    write_text(out.with_name(SCHEMA_FILE), schema_text())
