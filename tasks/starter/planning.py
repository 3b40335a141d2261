"""Choose a starter study's features, split and specifications."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import polars as pl
from pydantic import ValidationError

from ...conf.data import Macro
from ...conf.errors import InputError
from ...conf.outcome import Outcome
from ...conf.section import explain
from ...conf.study import Study
from ...models.checks.running import check_sample
from ...models.checks.unfit_features import unfit_among
from ...models.data.columns import OBLIGOR, PERIOD, ROW, Y, numbers
from ...models.data.outcomes.ratings import RatingScale
from ...models.data.roles.keys import KeyedTable
from ...models.data.roles.outcome import Keys, OutcomeGuess
from ...models.data.roles.predictors import holds_codes, special_codes, unusable_columns
from ...models.data.roles.words import listed
from ...models.data.sample import Sample
from ...models.data.structure.telltales import auc_alone, gives_away, restated_target
from ...models.model.family import family_of
from ...models.model.splitting import Holdout, split_sample
from ...models.values.storage import as_text
from ..reading.portfolio import Portfolio, read_portfolio
from .inspection import Inspection

_TEST_SHARE, _LEAST_TEST_DEFAULTS = 0.2, 10
"""The test sample has at least this share of the rows, and so many defaults."""
_EVENTS_PER_VARIABLE = 10
"""A model may have one variable for so many defaults, or for a default rate so many periods."""
_LEAST_DEFAULTS_TO_BIN = 30
"""With fewer defaults, the weights of evidence of bins are mostly noise."""
_MOST_SELECTED = 15
"""A scorecard with more variables is hard to explain, and seldom better."""
_SUSPICIOUS_AUC = 0.93
"""Few honest features reach this AUC alone, so the user is asked to check one that does."""
_LONGER_HORIZONS = (24, 36, 60)


@dataclass
class StudyPlan:
    keys: Keys
    """The study."""
    warnings: list[str]
    left_out: dict[str, str]
    """Columns that make no feature, with the reason."""
    lists_features: bool = False
    reasons: dict[str, str] = field(default_factory=dict)
    """What to say of some of the study's keys."""
    fault: str = ""
    """Why the study does not run yet."""
    portfolio: Portfolio | None = None
    """The study's samples and the findings of the data check, if it runs as it is written."""


def _test_from(sample: Sample) -> str | None:
    """Return where a test of the last fifth of the rows starts, if enough defaults come before."""
    periods = sample.eligible.group_by(PERIOD).agg(pl.len(), pl.sum(Y)).sort(PERIOD)
    later = periods.with_columns(pl.col("len", Y).cum_sum(reverse=True))
    enough = (pl.col("len") >= _TEST_SHARE * pl.max("len")) & (pl.col(Y) >= _LEAST_TEST_DEFAULTS)
    starts = later.filter(enough)
    if starts.height < 3 or 2 * starts[Y][-1] > later[Y][0]:
        return None
    return sample.label(starts[PERIOD][-1])


def _split(plan: StudyPlan, sample: Sample, study: Study) -> Holdout:
    """Choose the study's split, which is by time where the data allow it."""
    if study.outcome.kind == "rate":
        plan.reasons["split"] = "The latest fifth of the periods is kept for the test."
        return split_sample(sample, study)
    if sample.has_time and (first := _test_from(sample)):
        split = {"test_from": int(first) if first.isdigit() else first}
        with suppress(InputError):
            holdout = split_sample(sample, study.replace(split=split))
            # A horizon's rows before the test are lost to training too.
            if 3 * holdout.training.rows[Y].sum() >= sample.eligible[Y].sum():
                plan.keys["split"] = split
                plan.reasons["split"] = f"The periods from {first} are kept for the test."
                return holdout
    plan.reasons["split"] = "A random fifth of the obligors is kept for the test."
    if sample.has_time:
        plan.keys["validation"] = {"by": "obligor"}
        plan.reasons["split"] += " The defaults are too few, or too bunched, to test out of time."
    return split_sample(sample, study)


def _flag_models(plan: StudyPlan, rows: pl.DataFrame) -> dict[str, Keys]:
    """Choose a scorecard and a challenger, with no more freedom than the defaults can bear."""
    count = len(plan.keys["features"])
    defaults = min(rows.filter(pl.col(Y) == outcome)[OBLIGOR].n_unique() for outcome in (0, 1))
    most = max(1, min(defaults // _EVENTS_PER_VARIABLE, _MOST_SELECTED))
    scorecard: Keys = {"model": "logit", "encoding": "woe"}
    # A normal prior under which the variables together give the log-odds a variance of 2.
    ridge = {"model": "logit", "l2": max(1, round(count / 2))}
    features = "one feature" if count == 1 else f"{count:,} features"
    said = f"{defaults:,} obligors default in the training rows, against {features}"
    if defaults < _LEAST_DEFAULTS_TO_BIN:
        plan.reasons["specifications"] = f"{said}: too few for bins, so the logits are penalised."
        unscreened = {"screening": {"min_iv": 0}}
        short = {"model": "logit", "l2": 1, "selection": {"max_variables": most}} | unscreened
        return {"ridge": ridge | unscreened} | ({"short": short} if most < count else {})
    if count <= most:
        return {"scorecard": scorecard, "raw_logit": {"model": "logit"}}
    plan.reasons["specifications"] = (
        f"{said}, so the scorecard selects up to {most} and the challenger is penalised."
    )
    selection = {"method": "forward", "max_variables": most}
    return {"scorecard": scorecard | {"selection": selection}, "ridge": ridge}


def _first_models(outcome: Outcome) -> dict[str, Keys]:
    if outcome.kind == "rate":
        return {
            "static": {"model": "macro_linear"},
            "dynamic": {"model": "macro_linear", "own_lags": "auto", "average": True},
        }
    if outcome.rating:
        return {"shadow": {"model": "ordered_logit"}, "challenger": {"model": "least_squares"}}
    if outcome.kind == "arrears":
        # Means over a whole history hold an obligor's later defaults, which can bias the level.
        return {
            "probit": {"model": "panel_probit", "dynamic": True, "means": "running"},
            "transition": {"model": "transition_pd", "dynamic": True},
        }
    return {"scorecard": {"model": "logit", "encoding": "woe"}}


def _require_features(plan: StudyPlan) -> None:
    if not plan.keys["features"]:
        why = "; ".join(f"{name} ({reason})" for name, reason in plan.left_out.items())
        raise InputError(
            f"No column is left to predict with{f': {why}' if why else ''}. Name some under "
            "`features`."
        )


def _keep_the_rest(plan: StudyPlan) -> list[str]:
    """Take what is left out from the study's features, and return those that remain."""
    plan.keys["features"] = [name for name in plan.keys["features"] if name not in plan.left_out]
    _require_features(plan)
    return plan.keys["features"]


def _adapt_to_flags(
    plan: StudyPlan, rows: pl.DataFrame, outcome: OutcomeGuess, table: pl.DataFrame
) -> None:
    """Leave out what tells of a later default, and choose the models, on the training rows."""
    events = [numbers(rows, Y)]
    if dates := outcome.keys.get("default_date"):
        # What tells of a default at any time also tells of those within the horizon.
        ever = table[dates].is_not_null().gather(rows[ROW]).cast(pl.Float64).to_numpy()
        events.append(ever)
        plan.left_out |= {
            n: why for n in plan.keys["features"] if (why := gives_away(rows[n], ever))
        }
    features = _keep_the_rest(plan)
    others = (name for name in features if name not in outcome.columns)
    strong = [n for n in others if any(auc_alone(rows[n], y) > _SUSPICIOUS_AUC for y in events)]
    if strong:
        plan.warnings.append(
            f"Alone, each of {listed(strong)} has an AUC above {_SUSPICIOUS_AUC}. Check that it "
            "was recorded before the default, and of obligors that were still performing."
        )
    models = plan.keys["specifications"] = _flag_models(plan, rows)
    if special := {name: codes for name in features if (codes := special_codes(rows[name]))}:
        codes = sorted({code for codes in special.values() for code in codes})
        plan.warnings.append(
            f"{', '.join(map(str, codes))} in {listed(special)} is taken for a code, not an "
            "amount. binning.variables overrules that."
        )
        for model in models.values():
            model["binning"] = {"variables": {n: {"special": list(c)} for n, c in special.items()}}


def _first_sample(portfolio: Portfolio) -> Sample:
    return next(iter(portfolio.samples.values()))


def _with_horizon(plan: StudyPlan, draft: Portfolio) -> Portfolio:
    """Lengthen the horizon if few rows default within a year, as is usual for new loans."""
    study, few = draft.study, float(_first_sample(draft).eligible[Y].sum())
    if not study.outcome.default_date or few >= _LEAST_DEFAULTS_TO_BIN:
        return draft
    for months in _LONGER_HORIZONS:
        outcome = study.outcome.replace(horizon_months=months)
        longer = read_portfolio(study.replace(outcome=outcome), check_samples=False)
        if float(_first_sample(longer).eligible[Y].sum()) >= max(
            3 * few, 2 * _LEAST_DEFAULTS_TO_BIN
        ):
            plan.keys["outcome"]["horizon_months"] = months
            plan.warnings.append(
                f"Only {few:.0f} rows default within 12 months, so the PDs are for {months} "
                "months. outcome.horizon_months overrules that."
            )
            return longer
    return draft


def _checked(draft: Portfolio, study: Study) -> Portfolio:
    """Return the finished study's portfolio, with the draft's sample if that still serves."""
    # A finding on the file's columns is made again, as its colour may depend on the split.
    if draft.findings or study.features != draft.study.features:
        return read_portfolio(study)
    sample, specs = _first_sample(draft), study.specifications
    samples = {name: family_of(spec).reshape(spec, sample) for name, spec in specs.items()}
    return replace(draft, study=study, samples=samples, findings=check_sample(sample, study))


def _adapt_to_data(
    plan: StudyPlan, draft: Portfolio, outcome: OutcomeGuess, keyed: KeyedTable
) -> None:
    """Adapt the plan to the sample, built as `develop` will build it, so that the study runs."""
    plan.warnings += draft.guesses
    study, sample = draft.study, _first_sample(draft)
    if study.outcome.rate and (mean := sample.rows[Y].mean()) is not None:
        plan.warnings.append(
            f"'{study.outcome.rate}' is read as a default rate of {mean:.2%} on average. "
            "outcome.unit overrules that."
        )
    rows = _split(plan, sample, study).training.rows
    usable, kind = sample.eligible, study.outcome.kind
    if kind == "rate":
        most = max(1, rows.height // _EVENTS_PER_VARIABLE)
        if most < 3:
            for model in plan.keys["specifications"].values():
                model["max_variables"] = most
        return
    plan.reasons["outcome"] = (
        f"{usable[Y].sum():,.0f} of {usable.height:,} usable rows default "
        f"({usable[Y].mean():.2%}) over a {sample.horizon}-month horizon."
    )
    for found in unfit_among(rows, sample, study):
        plan.left_out[found.name] = (
            "an identifier" if found.kind == "identifier" else found.evidence
        )
    _keep_the_rest(plan)
    if kind == "flag":
        _adapt_to_flags(plan, rows, outcome, keyed.table)
    if sample.has_time:
        for model in plan.keys["specifications"].values():
            model["calibration"] = {"level": "auto"}


def _adapt_to_ratings(plan: StudyPlan, ratings: pl.Series, table: pl.DataFrame) -> None:
    """Leave out what restates the rating. No sample can be built until the user gives the PDs."""
    plan.reasons["split"] = "A random fifth of the obligors is kept for the test."
    key = "outcome.grades"
    notch = RatingScale.of(ratings.drop_nulls().unique().to_list(), (), key).notches(ratings, key)
    for name in plan.keys["features"]:
        if found := restated_target(table[name], notch):
            plan.left_out[name] = found.evidence
    _keep_the_rest(plan)


def _name(path: str) -> str:
    stem = unicodedata.normalize("NFC", Path(path).name.partition(".")[0])
    return re.sub(r"[\W_]+", "-", stem)[:60].strip("-") or "study"


def plan_study(
    inspection: Inspection, outcome: OutcomeGuess, macro: Sequence[Macro] = ()
) -> StudyPlan:
    """Return the study that `init` writes. One that cannot run yet has a `fault`."""
    keyed, data = inspection.keyed, inspection.data
    defined = Outcome.model_construct(**outcome.keys)
    if macro and defined.kind != "rate":
        raise InputError("--macro is for a file of default rates. Leave it out.")
    left_out = unusable_columns(keyed, outcome)
    # A rating is the best predictor of its own default grade. A mere mark of default is none.
    state = [n for n in outcome.columns if defined.in_default and keyed.table[n].n_unique() > 2]
    unused = {*left_out, *outcome.columns} - set(state)
    usable = [values for values in keyed.rest if values.name not in unused]
    if codes := [v.name for v in usable if holds_codes(v) and not keyed.is_series]:
        data = data.replace(categorical=[*data.categorical, *codes])
    keys: dict[str, Any] = {
        "name": _name(data.path),
        "data": data.model_dump(exclude_defaults=True),
        "outcome": outcome.keys,
        "macro": [entry.model_dump(exclude_defaults=True) for entry in macro],
        "features": [values.name for values in usable],
        "checks": {"strict": True},
        "split": {"test_share": _TEST_SHARE},
        "specifications": _first_models(defined),
    }
    if macro:
        del keys["features"]
    plan = StudyPlan(keys, [*inspection.warnings, *outcome.warnings], left_out, bool(state))
    if data.id and data.time:
        keyed_rows = keyed.table[data.id, data.time].drop_nulls()
        if repeats := keyed_rows.height - keyed_rows.n_unique():
            plan.warnings.append(f"{repeats:,} rows repeat an obligor and period.")
    if codes:
        plan.reasons["data"] = (
            f"The numbers in {listed(codes)} are taken for codes, by their names."
        )
    if defined.kind == "rate" and not (usable or macro):
        raise InputError("there is no series to model the rate on. Give a file of them as --macro.")
    try:
        study = None if defined.rating else Study.model_validate(keys)
    except ValidationError as error:
        raise InputError(f"{explain(error)} Here --id and --time do that.") from None
    try:
        if not macro:
            _require_features(plan)
        if study:
            draft = read_portfolio(study, check_samples=False)
            draft = draft if keyed.is_panel else _with_horizon(plan, draft)
            _adapt_to_data(plan, draft, outcome, keyed)
            if not inspection.asks_frequency:
                plan.portfolio = _checked(draft, Study.model_validate(keys))
        else:
            _adapt_to_ratings(plan, as_text(keyed.table[outcome.columns[0]]), keyed.table)
    except InputError as error:
        plan.fault = str(error)
    if inspection.asks_frequency:
        del keys["data"]["frequency"]
        plan.fault = (
            f"'{data.time}' only numbers the periods. How long is one? Give --read "
            "frequency=month, quarter or year, or set data.frequency."
        )
    return plan
