"""Set the champion on today's data, whatever has become of the study since it was fitted."""

from dataclasses import replace
from datetime import date
from pathlib import Path

from ...conf.errors import InputError
from ...conf.study import Study
from ...models.assessment.review import ChampionReview
from ...models.assessment.sample_exhibits import row_notices
from ...models.data.columns import where
from ...models.data.features.inputs import Inputs
from ...models.data.sample import Sample, known_by
from ...models.exhibits import Notice, quote
from ...models.model.model import Model
from ..reading.portfolio import Portfolio, read_portfolio


def specifications_of(study: Study, registered_name: str) -> list[str]:
    named = study.specifications.items()
    return [name for name, spec in named if study.registered_name(spec) == registered_name]


def _nearest(study: Study, names: list[str], champion: Model) -> str:
    def likeness(name: str) -> tuple[bool, bool]:
        return study.specifications[name].model == champion.family, name == champion.specification

    return max(names, key=likeness)


def _with_own_inputs(study: Study, name: str, now: Inputs, then: Inputs) -> Sample:
    features = then.features | {k: v for k, v in now.features.items() if k not in then.features}
    # Categories such as Y, N and U pass for a flag once the last of them is gone.
    text = [n for n, kind in now.columns.items() if kind == "boolean" and n in then.categories]
    own = {
        "data": study.data.replace(categorical=[*study.data.categorical, *text]),
        "features": features,
        "specifications": {name: study.specifications[name]},
    }
    return read_portfolio(study.model_copy(update=own), spelt_like=then).samples[name]


def _changes(now: Inputs, then: Inputs) -> list[str]:
    changes = [
        f"'{column}' held {kind} and now holds {now.columns[column]}"
        for column, kind in then.columns.items()
        if now.columns.get(column, kind) != kind
    ]
    if now.frequency != then.frequency:
        changes.append(
            f"its periods were a {then.frequency} long and are now a {now.frequency} (if they are "
            f"only written otherwise, set data.frequency: {then.frequency})"
        )
    return changes


def _lags(inputs: Inputs) -> dict[str, int]:
    lags = {name: file.source.lag_months for file in inputs.macro for name in file.columns}
    if inputs.annual:
        lags |= dict.fromkeys(inputs.annual.columns, inputs.annual.lag_months)
    return lags


def _reading_notices(now: Inputs, then: Inputs) -> list[Notice]:
    """Warn of keys by which the study now reads the champion's inputs, while `score` does not."""
    keys, lags = [], _lags(now)
    shared = now.types.keys() & then.types.keys()
    if any(set(now.missing_words(name)) != set(then.missing_words(name)) for name in shared):
        keys.append("the spellings of a missing value")
    if moved := [name for name, lag in _lags(then).items() if lags.get(name, lag) != lag]:
        keys.append(f"the lag_months of {quote(moved)}")
    text = (
        f"The study has changed {' and '.join(keys)}. This review follows the study, but `score` "
        "and the exports follow the champion's file, so their PDs may not be those tested here. "
        "Run `obligor develop` and promote the new version."
    )
    return [Notice(text, "amber")] if keys else []


def _require_same_event(champion: Model, study: Study, sample: Sample) -> None:
    """Refuse another definition of default, which would give a sound champion a new level."""
    if sample.horizon != champion.horizon_months:
        raise InputError(
            f"The champion predicts over {champion.horizon_months} months and the study over "
            f"{sample.horizon}. Give the study another name, or restore its horizon."
        )
    settings = {"gap_months": champion.gap_months} | champion.predictor.event_settings()
    for key, then in settings.items():
        if then != (now := getattr(study.outcome, key)):
            raise InputError(
                f"outcome.{key} is {now:g}, but the champion was fitted with {then:g}, so it "
                "predicts another event. Give the study another name, or restore the setting."
            )


def champion_review_of(
    portfolio: Portfolio, registered_name: str, champion: Model, day: date
) -> tuple[ChampionReview, list[Notice]]:
    """Score the champion for review, always by the features and spellings in its own file."""
    study, then, notices = portfolio.study, champion.inputs, []
    name = _nearest(study, specifications_of(study, registered_name), champion)
    sample = portfolio.samples[name]

    def refusal(what: str) -> InputError:
        return InputError(
            f"The schema of {Path(study.data.path).name} has changed, and the champion cannot "
            f"score it: {what.rstrip('.')}. Restore the data, or run `obligor develop` on it and "
            "promote the new version."
        )

    changed = [k for k, v in then.features.items() if sample.inputs.features.get(k) != v]
    if changed or sample.inputs.spelt_like(then) != sample.inputs:
        try:
            sample = _with_own_inputs(study, name, sample.inputs, then)
        except InputError as error:
            raise refusal(str(error)) from None
    if changed:
        text = f"The study has changed or dropped {', '.join(changed)}: the champion keeps its own."
        notices.append(Notice(text, "amber"))
    if changes := _changes(sample.inputs, then):
        raise refusal("; ".join(changes))
    _require_same_event(champion, study, sample)
    notices += _reading_notices(sample.inputs, then)
    review = ChampionReview.of(study, study.specifications[name], champion, sample, day)
    since = replace(review.sample, rows=where(review.sample.rows, ~known_by(review.fitted_until)))
    return review, notices + [said for said in row_notices(since, study) if said.level == "amber"]
