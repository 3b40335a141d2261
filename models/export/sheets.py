"""The sheets of a model's workbook, as notices and tables."""

from collections.abc import Callable, Iterable, Iterator

import polars as pl

from ...tasks.export.results import Results
from ..exhibits import Notice, Table
from ..families.flag.index import IndexPredictor, scorecard
from ..families.flag.segmented import SegmentedPredictor
from ..families.flag.smooth_transition import SmoothTransitionPredictor
from ..model.calibration import Affine
from ..model.model import Model
from ..preparation.design_exhibits import BIN_FORMATS
from ..preparation.encoding import Encoding, Woe
from ..preparation.raw import Capped, Dummies

Sheet = list[Notice | Table]
_SAMPLES = ("train", "validation", "test")


def _rows(title: str, columns: list[str], rows: list[tuple], note: str = "") -> Sheet:
    return [Table(title, pl.DataFrame(rows, columns, orient="row"), note)] if rows else []


def _summary(model: Model) -> Sheet:
    facts = {
        "Study": model.study,
        "Specification": model.specification,
        "Model": model.family,
        "Horizon": f"{model.horizon_months} months",
        "Outcomes known by": str(model.as_of or "not dated"),
        "Converged": "yes" if model.converged else "no",
        "Data": "simulated" if model.simulated else "real",
    }
    features = [
        (name, form if isinstance(form, str) else form.model_dump_json(exclude_none=True))
        for name, form in model.inputs.features.items()
    ]
    note = "x / 0 is infinite and falls in an outer bin; 0 / 0 is missing."
    return [
        *_rows("Model", ["Item", "Value"], list(facts.items())),
        *_rows("Features", ["Feature", "Definition"], features, note),
    ]


def _bins(model: Model) -> Sheet:
    if not isinstance(encoding := getattr(model.predictor, "encoding", None), Encoding):
        return [Notice("This model has no bins.")]
    variables = encoding.variables
    binned = [variable.table() for variable in variables if isinstance(variable, Woe)]
    note = (
        "A value on a cut belongs to the bin above it. WoE is ln(non-defaults' / defaults' share)."
    )
    capped = [
        (v.name, v.low, v.high, v.fill, ", ".join(map(str, v.special)))
        for v in variables
        if isinstance(v, Capped)
    ]
    references = [(v.name, v.reference or "Missing") for v in variables if isinstance(v, Dummies)]
    return [
        *([Table("Bins", pl.concat(binned), note, BIN_FORMATS)] if binned else []),
        *_rows("Caps", ["Variable", "Low", "High", "If missing", "Codes for missing"], capped),
        *_rows(
            "Categories",
            ["Variable", "Reference"],
            references,
            "A category without a coefficient is scored as the reference.",
        ),
    ]


def _points(model: Model) -> Sheet:
    points = model.points
    scaling = (
        f"{points.base:g} points at odds of {points.odds:g} to 1, and {points.double:g} more for "
        f"each doubling: PD = 1 / (1 + {points.odds:g} * 2^((score - {points.base:g}) / "
        f"{points.double:g})), before the floor."
    )
    if (card := scorecard(model)) is None:
        return [Notice(scaling), Notice("This model's score is not a sum of points per bin.")]
    rows = []
    for variable, slope in zip(card.variables, card.slopes, strict=True):
        bins = list(zip(variable.labels(), variable.woe, strict=True))
        bins += [("Any other", variable.unseen_woe)] if variable.groups is not None else []
        for (label, woe), seen in zip(bins, [*variable.rows, 0], strict=False):
            if seen or variable.unseen != "error":
                rows.append((variable.name, label, float(card.start + slope * woe)))
    frame = pl.DataFrame(rows, ["Variable", "Bin", "Points"], orient="row")
    return [Table("Points", frame, scaling, {"Points": ".2f"})]


def _coefficients(model: Model) -> Iterator[Notice | Table]:
    predictor = model.predictor
    if isinstance(predictor, IndexPredictor):
        terms = ["intercept", *predictor.encoding.terms]
        values = {"Coefficient": [predictor.intercept, *predictor.coefficients]}
        note = f"The link is {predictor.link}. Calibration follows."
        yield Table("Coefficients", pl.DataFrame({"Term": terms} | values), note)
    elif isinstance(predictor, SmoothTransitionPredictor):
        terms, move = ["intercept", *predictor.encoding.terms], predictor.transition
        regimes = {"Low regime": predictor.low, "High regime": predictor.high}
        values = {name: [r.intercept, *r.coefficients] for name, r in regimes.items()}
        note = (
            "log-odds = (1 - g) * low + g * high, with g = 1 / (1 + exp(-gamma (q - threshold)))."
        )
        yield Table("Coefficients", pl.DataFrame({"Term": terms} | values), note)
        row = (move.name, move.gamma, move.threshold, move.fill)
        yield from _rows("Transition", ["q", "Gamma", "Threshold", "q if missing"], [row])
    else:
        yield Notice("This model is not one equation. Validation has the tables of its fit.")
    for step in model.calibration:
        title = f"Calibration: {step.purpose}"
        if isinstance(step, Affine):
            note = "New log-odds = intercept + slope * log-odds."
            yield from _rows(title, ["Intercept", "Slope"], [(step.intercept, step.slope)], note)
        else:
            steps = list(zip([0.0, *step.cuts], step.rates, strict=True))
            yield from _rows(title, ["From probability", "PD"], steps)


def _scale(model: Model) -> Sheet:
    scale = model.scale
    frame = pl.DataFrame(
        {"Grade": scale.grades, "PD above": [0.0, *scale.upper[:-1]], "PD up to": scale.upper}
    )
    formats = dict.fromkeys(frame.columns[1:], ".3%")
    return [Table("Master scale", frame, f"No PD is below {scale.floor:.3%}.", formats)]


def _validation(results: Results | None) -> Sheet:
    if results is None:
        text = (
            "No validation results came with this model file. Export it from the folder that "
            "`obligor develop` wrote, or by its registered name."
        )
        return [Notice(text, "amber")]
    by_sample: dict[str, dict[str, float]] = {}
    others = []
    for key, value in results.metrics.items():
        sample, _, metric = key.partition("_")
        if sample in _SAMPLES:
            by_sample.setdefault(metric, {})[sample] = float(value)
        else:
            others.append((key, float(value)))
    rows = [(metric, *map(values.get, _SAMPLES)) for metric, values in by_sample.items()]
    schema = {"Metric": pl.String} | {sample.title(): pl.Float64 for sample in _SAMPLES}
    return [
        *(e for e in results.exhibits if isinstance(e, Notice)),
        Table("Metrics", pl.DataFrame(rows, schema, orient="row")),
        *_rows("Fit", ["Metric", "Value"], others),
        *(e for e in results.exhibits if isinstance(e, Table) and not e.folded),
    ]


def _by_segment(model: Model, sheet: Callable[[Model], Iterable[Notice | Table]]) -> Sheet:
    if not isinstance(predictor := model.predictor, SegmentedPredictor):
        return list(sheet(model))
    parts = {f"{predictor.by} = {value}": part for value, part in predictor.segments.items()}
    return [
        exhibit
        for label, part in (parts | {f"any other {predictor.by}": predictor.pooled}).items()
        for exhibit in (Notice(f"Segment: {label}"), *sheet(part.alone(model)))
    ]


def model_sheets(model: Model, results: Results | None) -> dict[str, Sheet]:
    return {
        "Model": _summary(model),
        "Bins": _by_segment(model, _bins),
        "Points": _by_segment(model, _points),
        "Coefficients": _by_segment(model, _coefficients),
        "Master scale": _scale(model),
        "Validation": _validation(results),
    }
