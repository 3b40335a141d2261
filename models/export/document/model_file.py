"""What a document can say from the model file alone."""

from dataclasses import replace

from ....conf.errors import InputError
from ....conf.section import Section
from ...exhibits import Notice, Table, table_of
from ...lifetime.sheet import lifetime_sheet
from ...model.calibration import Affine, is_recalibration
from ...model.model import Model
from ..sheets import feature_table, scale_table
from ..sql.query import model_sql
from .blocks import Block, Form, Subheading
from .methods import METHODS
from .settings import settings_table

_PHILOSOPHIES = {
    "pit": "The study designs the rating as point in time: it is meant to follow the credit cycle.",
    "ttc": "The study designs the rating as through the cycle: it is meant to look past the cycle.",
    None: "The study states no rating philosophy.",
}
_LEVELS = {
    "pooled": "all training rows together",
    "point_in_time": "the latest default rate",
    "long_run": "the mean of the periods' rates",
}
_DIGITS = ".6g"


def is_recalibrated(model: Model) -> bool:
    return any(map(is_recalibration, model.calibration))


def _predicts(model: Model) -> str:
    months = f"{model.horizon_months} month{'' if model.horizon_months == 1 else 's'}"
    if model.inputs.series:
        when = f"over the next {months}" if model.horizon_months else "in each period"
        return f"a portfolio's default rate {when}"
    if model.inputs.days_past_due:
        return f"an obligor's probability of being in default {months} ahead"
    later = f", starting {model.gap_months} months ahead" if model.gap_months else ""
    return f"an obligor's probability of default within {months}{later}"


def purpose(model: Model) -> str:
    text = f"'{model.specification}' of the study '{model.study}' estimates {_predicts(model)}."
    if model.lifetime:
        text += f" It also gives cumulative PDs up to month {model.months_ahead[-1]}."
    return text


def register_entry(model: Model) -> list[Block]:
    known = {
        "Study": model.study,
        "Specification": model.specification,
        "Kind of model": model.family,
        "Estimates": _predicts(model),
        "Outcomes known by": str(model.as_of or "not dated"),
        "Data": "simulated" if model.simulated else "not marked as simulated",
        "Fit converged": "yes" if model.converged else "no",
        "Recalibrated since development": "yes" if is_recalibrated(model) else "no",
    }
    asked = ("Identifier in the bank's register", "Owner", "Scope of application", "Materiality")
    asked += ("Date of approval", "Limits on use", "Known weaknesses")
    return [
        Form("Register entry", ["Item", "Entry"], [*known.items(), *((a, None) for a in asked)]),
        Form("Version history", ["Version", "Date", "Change", "Approved by"], [[None] * 4]),
    ]


def population(model: Model) -> list[Block]:
    frequency = model.inputs.frequency
    if model.inputs.series:
        row = f"the whole portfolio in one {frequency}"
    else:
        row = f"an obligor in one {frequency}" if model.inputs.time else "an obligor, with no date"
    text = f"One row of the data is {row}."
    if not model.population:
        return [Notice(f"{text} The model file names no condition that limits its population.")]
    conditions = [(condition,) for condition in model.population]
    return [
        Notice(f"{text} The model was developed on the rows that meet these conditions."),
        *table_of("Conditions of the population", ["Condition"], conditions),
    ]


def method(model: Model) -> list[Block]:
    return [Notice(METHODS[model.family]), *feature_table(model)]


def joined_files(model: Model) -> list[Block]:
    rows = [
        (file.source.path, ", ".join(file.columns), file.source.lag_months)
        for file in model.inputs.macro
    ]
    if annual := model.inputs.annual:
        rows.append(
            ("the portfolio's annual accounts", ", ".join(annual.columns), annual.lag_months)
        )
    columns = ["File", "Columns read", "Months until a value is published"]
    return [*table_of("Inputs that are joined by date or by obligor", columns, rows)]


def ranges(model: Model) -> list[Block]:
    rows = [(name, *ends) for name, ends in model.scope.ranges.items()]
    note = "Scoring counts the rows with a value beyond these."
    return [*table_of("Range of the training rows", ["Variable", "Lowest", "Highest"], rows, note)]


def philosophy(model: Model) -> list[Block]:
    count = len(model.scale.grades)
    text = f"The scale has {count} grade{'s' if count > 1 else ''}, each a range of the PD."
    return [Notice(f"{_PHILOSOPHIES[model.philosophy]} {text}")]


def calibration(model: Model) -> list[Block]:
    rows = [
        (step.purpose, step.intercept, step.slope)
        if isinstance(step, Affine)
        else (f"{step.purpose} (a table in Annex A)", None, None)
        for step in model.calibration
    ]
    said = []
    if not model.inputs.series:
        level = "the study's central tendency" if model.stance.anchored else _LEVELS[model.level]
        if model.shadow_columns and not model.stance.anchored:
            level = "the study's table of PDs by rating"
        said.append(f"At development, the model's own PD (pd) took its level from {level}.")
        said.append(f"It is never below {model.scale.floor:.3%}.")
    if model.capital:
        said.append(
            "The grades are then calibrated to the long-run average, which leaves pd alone."
        )
    if not rows:
        return [Notice(" ".join([*said, "No step of calibration follows the fitted model."]))]
    columns = {"Step": "", "Intercept": _DIGITS, "Slope": _DIGITS}
    note = "In order. Each sets the log-odds to the intercept plus the slope times those before it."
    steps = Table.of("Steps of calibration", columns, rows, note)
    return [Notice(" ".join(said)), steps] if said else [steps]


def _exports(model: Model) -> str:
    try:
        model_sql(model, "postgres", "portfolio")
    except InputError:
        return "This model cannot be written as SQL."
    return "It can also be written as one SQL query."


def implementation(model: Model) -> list[Block]:
    inputs = model.inputs
    keys = [(inputs.id, "names the obligor"), (inputs.time, "dates the row")]
    columns = [(name, role) for name, role in keys if name]
    columns += [(name, str(kind)) for name, kind in inputs.columns.items()]
    columns += [(name, f"{kind}, from a joined file") for name, kind in inputs.joined.items()]
    uses = [
        ("obligor score MODEL DATA --out pd.csv", "Scores each row of a file, in order."),
        ("obligor export MODEL --format xlsx --out model.xlsx", "Writes the tables to Excel."),
        ("obligor recalibrate STUDY", "Tests the model in use on the outcomes since its fit."),
    ]
    text = (
        f"The model is one JSON file, from which every PD is computed. {_exports(model)} To test "
        "another implementation, score the same rows with both and compare the PDs."
    )
    if inputs.looks_back or model.predictor.looks_back:
        text += " A row's result depends on earlier rows, so the data to score must hold them."
    note = "MODEL is the JSON file, or the registered name with a version or alias: NAME@champion."
    return [
        Notice(text),
        *table_of("Columns that scoring reads", ["Column", "Role or type"], columns),
        *table_of("Commands", ["Command", "Use"], uses, note),
    ]


def parameters(model: Model) -> list[Block]:
    """Return the workbook's sheets that have a table, with more digits than a report shows."""
    sheets = model.predictor.sheets(model.calibration, model.points)
    if not model.inputs.series:
        sheets["Master scale"] = [scale_table(model)]
    if model.capital:
        sections: dict[str, Section] = {"": model.capital.settings}
        settings = settings_table("Settings of the capital chain", sections, "", ["deficiencies"])
        sheets["Capital"] = [*settings]
    if model.lifetime:
        sheets["Lifetime PD"] = lifetime_sheet(model)
    blocks: list[Block] = []
    for title, sheet in sheets.items():
        if any(isinstance(exhibit, Table) for exhibit in sheet):
            blocks += [Subheading(title), *map(_precise, sheet)]
    text = "The model file holds every parameter with all its digits. "
    text += "These tables are printed from it." if blocks else "No table here repeats them."
    return [Notice(text), *blocks]


def _precise(exhibit: Notice | Table) -> Notice | Table:
    if isinstance(exhibit, Notice):
        return exhibit
    floats = [name for name, dtype in exhibit.frame.schema.items() if dtype.is_float()]
    return replace(exhibit, formats=dict.fromkeys(floats, _DIGITS) | exhibit.formats)
