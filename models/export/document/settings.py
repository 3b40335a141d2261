"""A study's decisions as exhibits: the model file holds their results, but not the decisions."""

import json
from collections.abc import Collection, Iterator
from dataclasses import replace

from ....conf.outcome import Outcome
from ....conf.section import Section
from ....conf.specification import Specification
from ....conf.study import Study
from ...exhibits import Exhibit, Notice, Table, table_of, under


def _lines(section: Section, prefix: str) -> Iterator[tuple[str, str, str]]:
    values = section.model_dump(mode="json", exclude_none=True)
    for key, value in values.items():
        if isinstance(inner := getattr(section, key), Section):
            yield from _lines(inner, f"{prefix}{key}.")
        elif value not in ([], {}, ""):
            meaning = " ".join((type(section).model_fields[key].description or "").split())
            text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
            yield prefix + key, text, meaning.replace("`", "")


def settings_table(
    title: str, sections: dict[str, Section], note: str = "", without: Collection[str] = ()
) -> list[Table]:
    """Return a table of every key that has a value or a default, with the manual's line on it."""
    lines = [line for prefix, section in sections.items() for line in _lines(section, prefix)]
    lines = [line for line in lines if line[0].partition(".")[0] not in without]
    tables = table_of(title, ["Key", "Value", "Meaning"], lines, note)
    return [replace(table, folded=True) for table in tables]


def _definition(outcome: Outcome) -> list[str]:
    given = getattr(outcome, outcome.definition)
    said = [
        {
            "flag": f"A row counts as a default where the file says: {given}. The file's makers "
            "decided what default is, and that it came within the horizon.",
            "in_default": f"An obligor is in default while the file says: {given}. Such rows are "
            "left out, and an earlier row counts as a default if one follows within the horizon.",
            "default_date": f"A row counts as a default if the date in '{given}' falls within the "
            "horizon after it.",
            "final_period_of": f"An obligor defaults after its last row where the file says: "
            f"{given}. A row counts as a default if that falls within the horizon after it.",
            "days_past_due": f"An obligor is in default while '{given}' shows more than "
            f"{outcome.threshold:g} days past due.",
            "rate": f"The default rate is read from '{given}', as a {outcome.unit}.",
            "rating": f"No default is observed. The outcome is the rating in '{given}', and the "
            f"study's PDs are {', '.join(f'{g} {pd:.3%}' for g, pd in outcome.pds.items())}.",
            "defaults": f"The default rate is '{given}' over '{outcome.performing}'.",
        }[outcome.definition]
    ]
    if outcome.withdrawn:
        said.append(
            f"Rows without a rating ({outcome.withdrawn}) are left out. An obligor whose rating is "
            "withdrawn within the horizon stays in its cohort."
        )
    if outcome.cure_date:
        said.append(f"Rows from default to the date in '{outcome.cure_date}' are left out.")
    if outcome.aggregate:
        said.append("The model's outcome is each period's default rate over these rows.")
    if outcome.observed_until:
        said.append(f"The study states that defaults are recorded up to {outcome.observed_until}.")
    return said


def study_exhibits(study: Study, chosen: Specification) -> list[Exhibit]:
    """Return the study's settings as exhibits. `chosen` comes after selection and tuning."""
    settings = settings_table(
        "Settings of the specification",
        {"": chosen},
        f"After selection and tuning, with the defaults written out. The seed is {study.seed}.",
        # A default rate is not calibrated.
        without=["calibration"] if study.outcome.kind == "rate" else [],
    )
    samples = {"split.": study.split, "validation.": study.validation}
    review = {"schedule.": study.schedule, "recalibration.": study.recalibration}
    return [
        Notice(" ".join(_definition(study.outcome)), topic="default_definition"),
        *under("data", settings_table("Settings of the test and validation samples", samples)),
        *under("method", settings),
        *under("grades", settings_table("Settings of the scale", {"scale.": study.scale})),
        *under("review", settings_table("Limits of the tests", {"thresholds.": study.thresholds})),
        *under("review", settings_table("Rules of the scheduled review", review)),
    ]
