"""Look at a data file, and write a short study that runs on it."""

import json
import os
import re
import textwrap
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl
import yaml
from pydantic import ValidationError

from ..conf.errors import InputError
from ..conf.schema import study_schema
from ..conf.section import explain
from ..conf.source import Source, is_url
from ..conf.study import Study
from ..models.data.columns import PERIOD, Y
from ..models.data.portfolio import build_sample
from ..models.data.roles import Roles, doubts_on_time, guess_id, guess_roles, guess_time
from ..models.data.sample import Sample
from ..models.exhibits import Notice, Table
from ..models.model.splitting import split_sample
from ..models.values.storage import as_text
from ..models.values.types import column_type, require
from .files import about, write_text
from .reading.table import Reading, read_with_notes

SCHEMA_FILE = "study.schema.json"
Given = dict[str, str | None]
"""The columns that --id, --time and --outcome name."""
_TEST_SHARE = 0.2
_OUTCOMES = {
    "flag": "1 where the obligor defaults within the horizon after the row.",
    "final_period_of": "An obligor's last row defaults where this holds.",
    "default_date": "Empty for obligors that did not default.",
    "days_past_due": "Default is more than `threshold` days, 90 unless you set it.",
}
_FLAG_MODELS = {
    "scorecard": {"model": "logit", "encoding": "woe"},
    "raw_logit": {"model": "logit"},
}
_ARREARS_MODELS = {"probit": {"model": "panel_probit", "dynamic": True}}


def schema_text() -> str:
    return json.dumps(study_schema(), indent=1) + "\n"


def inspect(source: Source, given: Given) -> tuple[Reading, str | None, str | None]:
    """The table as a study will read it, with its id and time columns, guessed unless given."""
    obligor, time = given["id"], given["time"]
    names = [name for name in given.values() if name]

    def read() -> Reading:
        periods = [time] if time else []
        return read_with_notes(source, {obligor: "text"} if obligor else {}, periods, None, names)

    try:
        reading = read()
    except InputError as error:
        hint = " If it is the obligor's id, give --id." if "no number" in str(error) else ""
        raise InputError(f"{error}{hint}") from None
    with about(source.path):
        for option, name in given.items():
            if name:
                require(reading.table, name, f"--{option}")
    time = time or guess_time(reading.table, source.date_formats)
    obligor = obligor or guess_id(reading.table, time)
    return (reading if (obligor, time) == (given["id"], given["time"]) else read()), obligor, time


def find_roles(
    source: Source, reading: Reading, obligor: str | None, time: str | None, given: Given
) -> tuple[pl.DataFrame, Roles]:
    """The roles, with every guess among their warnings, and the table with its dates read."""
    formats = source.date_formats
    with about(source.path):
        roles = guess_roles(reading.table, obligor, time, given["outcome"], formats)
    doubts = [] if given["time"] else doubts_on_time(reading.table, time, formats)
    if "default_date" in roles.outcome:
        periods = [name for name in (time, roles.label) if name]
        reading = read_with_notes(source, {obligor: "text"} if obligor else {}, periods)
    warnings = [*reading.periods.guesses, *doubts, *roles.warnings]
    return reading.table, replace(roles, warnings=warnings)


def _examples(values: pl.Series) -> str:
    first = values.drop_nulls().unique(maintain_order=True).head(3)
    return " | ".join(value[:20] for value in as_text(first))


def describe(reading: Reading, time: str | None) -> list[Notice | Table]:
    table = reading.table
    rows = [
        (
            values.name,
            "period" if values.name == time else column_type(values.dtype),
            values.null_count(),
            values.drop_nulls().n_unique(),
            _examples(values),
        )
        for values in table
    ]
    frame = pl.DataFrame(rows, ["Column", "Type", "Missing", "Distinct", "Examples"], orient="row")
    title = f"{table.height:,} rows and {table.width:,} columns"
    return [*map(Notice, reading.notes), Table(title, frame)]


def _test_from(sample: Sample) -> str | None:
    """The last periods with about a fifth of the rows, if they leave enough defaults to fit on."""
    if not sample.has_time:
        return None
    periods = sample.eligible.group_by(PERIOD).agg(pl.len(), pl.sum(Y)).sort(PERIOD)
    late = periods.filter(pl.col("len").cum_sum(reverse=True) >= _TEST_SHARE * pl.sum("len"))
    if late.height < 4:
        return None
    tested = periods[late.height - 1 :][Y].sum()
    return sample.label(late[PERIOD][-1]) if 10 <= tested <= periods[Y].sum() / 2 else None


def _flow(value: Any) -> str:
    text = yaml.safe_dump([value], default_flow_style=True, allow_unicode=True, sort_keys=False)
    return re.sub(r"\n +", "\n    ", text.strip()[1:-1])


def _text(keys: dict[str, Any], roles: Roles) -> str:
    def block(name: str) -> str:
        return yaml.safe_dump({name: keys[name]}, allow_unicode=True, sort_keys=False).rstrip()

    def comment(text: str) -> str:
        return "\n".join(textwrap.wrap(text, 98, initial_indent="# ", subsequent_indent="# "))

    lines = [f"# yaml-language-server: $schema={SCHEMA_FILE}", block("name")]
    lines += [comment("The id, time and outcome are guesses: check them.")]
    lines += [*(comment(f"Warning: {warning}") for warning in roles.warnings), block("data")]
    lines += [comment(_OUTCOMES[next(iter(roles.outcome))]), block("outcome")]
    if "features" in keys:
        why = "; ".join(f"{name} ({reason})" for name, reason in roles.left_out.items())
        lines += [comment(f"Left out: {why}."), f"features: {_flow(keys['features'])}"]
    else:
        lines.append(comment("Every other column is a feature. For ratios, define them in SQL:"))
        lines.append("# features: {leverage: debt / assets, size: ln(assets)}")
    by_time = "test_from" in keys["split"]
    how = "The latest periods are" if by_time else "A random fifth of the obligors is"
    lines += [comment(f"{how} kept for the test."), f"split: {_flow(keys['split'])}"]
    if "validation" in keys:
        lines.append(f"validation: {_flow(keys['validation'])}")
    lines.append("specifications:")
    lines += [f"  {name}: {_flow(spec)}" for name, spec in keys["specifications"].items()]
    return "\n".join(lines) + "\n"


def _path_from(source: Source, study: Path) -> str:
    if not is_url(source.path):
        # On Windows, two drives have no relative path.
        with suppress(ValueError):
            relative = Path(os.path.relpath(source.path, study.resolve().parent))
            if relative.parts.count("..") <= 2:
                return relative.as_posix()
    return source.path


def _keys(source: Source, table: pl.DataFrame, roles: Roles, out: Path) -> dict[str, Any]:
    arrears = "days_past_due" in roles.outcome
    stem = Path(source.path).name.partition(".")[0]
    data = source.model_dump(exclude_defaults=True) | {"path": _path_from(source, out)}
    keys: dict[str, Any] = {
        "name": re.sub(r"[\W_]+", "-", stem)[:60].strip("-") or "study",
        "data": data | {key: name for key in ("id", "time") if (name := getattr(roles, key))},
        "outcome": roles.outcome | ({} if arrears else {"horizon_months": 12}),
        "split": {"test_share": _TEST_SHARE},
        "specifications": _ARREARS_MODELS if arrears else _FLAG_MODELS,
    }
    if roles.left_out:
        unused = {roles.id, roles.time, roles.label, *roles.left_out}
        keys["features"] = [name for name in table.columns if name not in unused]
    return keys


def _with_split(keys: dict[str, Any], table: pl.DataFrame) -> dict[str, Any]:
    """Split by time where the data allow it. The sample is built, so that the study will run."""
    try:
        study = Study.model_validate(keys)
    except ValidationError as error:
        raise InputError(f"{explain(error)} Give --id and --time.") from None
    sample = build_sample(table, study)
    if first := _test_from(sample):
        with suppress(InputError):
            by_time = keys | {"split": {"test_from": int(first) if first.isdigit() else first}}
            split_sample(sample, Study.model_validate(by_time))
            return by_time
    split_sample(sample, study)
    return keys | {"validation": {"by": "obligor"}} if sample.has_time else keys


def write_starter(source: Source, table: pl.DataFrame, roles: Roles, out: Path) -> None:
    """Write the study, and beside it the schema that editors complete and check it with."""
    keys = _keys(source, table, roles, out)
    write_text(out, _text(_with_split(keys, table), roles))
    write_text(out.with_name(SCHEMA_FILE), schema_text())
