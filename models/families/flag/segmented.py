"""One model for each value of `segment_by`, whatever its family, and a pooled one behind them."""

from dataclasses import replace
from typing import Any

import polars as pl

from ....conf.errors import InputError, RunError
from ....conf.flag import FlagSpecification
from ...data.columns import where
from ...data.sample import Sample
from ...exhibits import Exhibit, Notice
from ...model.family import Estimate, Family, Scored, family_named, family_of
from ...model.model import Model
from ...model.outcome_kinds import defaults_in
from ...model.recency import with_recency
from ...model.training import Training
from ...values.storage import as_text
from .segment_exhibits import classification, on_test_rows, on_validation_folds
from .segmented_predictor import SegmentedPredictor, SegmentModel

_MOST_SEGMENTS = 100
POOLED = "unsegmented"


def _fit_part(spec: FlagSpecification, training: Training) -> tuple[SegmentModel, Estimate]:
    estimate = family_of(spec).estimate(spec, training)
    raw = estimate.predictor.predict(training.rows, training.history)
    rows = with_recency(training, spec.half_life_months).rows
    steps = estimate.calibration(Scored(rows, raw), spec.calibration)
    return SegmentModel(predictor=estimate.predictor, calibration=steps), estimate


def _split(training: Training, by: str) -> dict[str, Training]:
    values = as_text(training.rows[by])
    distinct = values.drop_nulls().unique().sort()
    if len(distinct) > _MOST_SEGMENTS:
        raise InputError(
            f"segment_by: '{by}' has {len(distinct):,} values, and at most {_MOST_SEGMENTS} "
            "segments are fitted. Group them in a feature with a CASE expression."
        )
    return {
        value: training.subset(where(training.rows, values.eq_missing(value).to_numpy()))
        for value in distinct
    }


def _fit_segment(
    spec: FlagSpecification, training: Training
) -> tuple[SegmentModel, Estimate] | str:
    """Return the segment's model, or the reason why it cannot have one."""
    defaults, others = defaults_in(training.rows)
    if min(defaults, others) < spec.segment_min_defaults:
        return (
            f"it has {defaults:,.0f} defaults and {others:,.0f} non-defaults, and "
            f"segment_min_defaults asks for {spec.segment_min_defaults} of each"
        )
    try:
        part, estimate = _fit_part(spec, training)
    except (InputError, RunError) as error:
        return f"its fit failed ({str(error).rstrip('.')})"
    return (part, estimate) if estimate.converged else "its fit did not converge"


def _label(by: str, value: str | None) -> str:
    return POOLED if value is None else f"{by} = {value}"


def _labelled(label: str, exhibits: list[Any]) -> list[Any]:
    return [
        replace(exhibit, text=f"{label}: {exhibit.text}")
        if isinstance(exhibit, Notice)
        else replace(exhibit, title=f"{exhibit.title} ({label})")
        for exhibit in exhibits
    ]


class SegmentedFamily(Family[FlagSpecification]):
    def reshape(self, spec: FlagSpecification, sample: Sample) -> Sample:
        return family_named(spec.model).reshape(spec, sample)

    def estimate(self, spec: FlagSpecification, training: Training) -> Estimate:
        by, plain = spec.segment_by, spec.replace(segment_by=None)
        assert by
        trainings = training.once(("segments", by), lambda: _split(training, by))
        pooled = _fit_part(plain, training)
        tried = {value: _fit_segment(plain, own) for value, own in trainings.items()}
        fits = {value: fit for value, fit in tried.items() if not isinstance(fit, str)}
        predictor = SegmentedPredictor(
            by=by, segments={value: part for value, (part, _) in fits.items()}, pooled=pooled[0]
        )
        notices = [
            Notice(f"The segment {_label(by, value)} uses the {POOLED} model: {why}.", "amber")
            for value, why in tried.items()
            if isinstance(why, str)
        ]
        labelled = {_label(by, value): fit for value, fit in (*fits.items(), (None, pooled))}
        shared = [n for n in pooled[1].notices if all(n in e.notices for _, e in fits.values())]
        notices += shared
        tables = []
        for label, (_, estimate) in labelled.items():
            notices += _labelled(label, [n for n in estimate.notices if n not in shared])
            if estimate.coefficients is not None:
                tables.append(
                    estimate.coefficients.select(pl.lit(label).alias("Segment"), pl.all())
                )

        def describe(model: Model) -> list[Exhibit]:
            exhibits = on_validation_folds(spec, training)
            for label, (part, estimate) in labelled.items():
                steps = [step.table() for step in part.calibration]
                exhibits += _labelled(label, estimate.describe(part.alone(model)) + steps)
            return exhibits

        return Estimate(
            predictor,
            converged=pooled[1].converged,
            calibrated=True,
            coefficients=pl.concat(tables, how="diagonal_relaxed") if tables else None,
            notices=notices,
            describe=describe,
        )

    def assess(self, model: Model, parts: dict[str, Scored], sample: Sample) -> list[Exhibit]:
        predictor, test = model.predictor, parts["test"]
        assert isinstance(predictor, SegmentedPredictor)
        pooled = predictor.pooled.alone(model).pd(test.rows, sample)
        exhibits: list[Exhibit] = [on_test_rows(predictor.by, test, pooled, test.effect(model))]
        if model.cutoff is not None:
            exhibits.append(classification(predictor.by, test, model.cutoff))
        for value, part, _ in predictor.assign(parts["train"].rows):
            own = {
                name: Scored(where(scored.rows, chosen), scored.pd[chosen])
                for name, scored in parts.items()
                for segment, _, chosen in predictor.assign(scored.rows)
                if segment == value
            }
            if "test" in own:
                more = family_named(model.family).assess(part.alone(model), own, sample)
                exhibits += _labelled(_label(predictor.by, value), more)
        return exhibits
