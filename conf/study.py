"""The study: one file that says what to model and how."""

import re
import unicodedata
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SerializeAsAny,
    ValidationInfo,
    field_validator,
    model_validator,
)

from .approval import Approval
from .arrears import Accounts, Signals
from .backtest import Backtest
from .calibration import Points, Scale
from .capital import YEAR, Capital
from .checks import Checks
from .data import Data, Join, Macro
from .errors import suggest
from .families import schemas
from .features import Features
from .flag import FlagSpecification
from .outcome import Outcome
from .population import Population
from .projection import Projection
from .provisions import Provisions
from .recalibration import Recalibration
from .sampling import Split, Validation
from .schedule import Schedule
from .section import Section
from .selection import Categories
from .specification import Specification
from .thresholds import Thresholds


def _safe_name(name: str) -> str:
    name = unicodedata.normalize("NFC", name)
    if not re.fullmatch(r"[^\W_](?:[\w .-]{0,78}\w)?", name) or ".." in name:
        raise ValueError(
            f"the name {name!r} also names files and MLflow entries: use up to 80 letters, "
            "digits, spaces, dots, hyphens and underscores, starting and ending with a letter "
            "or digit."
        )
    return name


def _cluster(where: int | str | None) -> int | str | None:
    if where is not None and not re.fullmatch(r"local|[1-9]\d{0,2}|(tcp|tls)://\S+", str(where)):
        raise ValueError(
            f"expected local, a number of workers or tcp://HOST:PORT; found '{where}'."
        )
    return int(where) if where is not None and str(where).isdigit() else where


def _of_its_family(given: Any) -> Any:
    if not isinstance(given, dict):
        return given
    if "model" not in given:
        raise ValueError(f"the key 'model' is required. {suggest('', schemas())}")
    model = str(given["model"])
    if model not in schemas():
        raise ValueError(f"unknown model '{model}'. {suggest(model, schemas())}")
    return schemas()[model].model_validate(given)


Name = Annotated[str, AfterValidator(_safe_name)]
AnySpecification = Annotated[SerializeAsAny[Specification], BeforeValidator(_of_its_family)]


class Study(Section):
    name: Name
    """Names the MLflow experiment, the registered model and the folders in the workspace."""
    data: Data
    """The portfolio file."""
    outcome: Outcome
    """What is predicted."""
    population: Population = Population()
    """Which rows the study is about."""
    features: Features | None = None
    """Names with their definitions, or a list of columns; all other columns by default."""
    macro: list[Macro] = Field(default_factory=list)
    """Macro files, joined by date."""
    join: list[Join] = Field(default_factory=list)
    """More files about the obligors, joined by id, or by id and date of publication."""
    accounts: Accounts | None = None
    """Annual accounts. Each row gets those of the latest year published by its date."""
    checks: Checks = Checks()
    """What to do about the findings of the data check."""
    split: Split = Split(test_share=0.2)
    """The test sample."""
    validation: Validation = Field(default=Validation(), validate_default=True)
    """The folds on which every choice is made."""
    specifications: dict[Name, AnySpecification] = Field(min_length=1)
    """The models to compare, by name."""
    baseline: str | None = None
    """The specification that the others are tested against; the first by default."""
    categories: Categories = Field(default_factory=dict)
    """Groups of features that measure one thing, such as profitability, by name."""
    subranges: list[str] = Field(default_factory=list)
    """Columns or features, such as industry, within whose groups ranking and level are tested."""
    backtest: Backtest = Backtest()
    """The periods, window and refits of `obligor backtest`."""
    schedule: Schedule = Field(default=Schedule(), validate_default=True)
    """When `obligor serve` recalibrates."""
    scale: Scale = Scale()
    """The master scale and the PD floor."""
    capital: Capital | None = None
    """Adds long-run and capital PDs to each 12-month model. `{}` takes every default."""
    points: Points = Points()
    """The scaling of scorecard points."""
    thresholds: Thresholds = Thresholds()
    """Where tests turn amber and red."""
    recalibration: Recalibration = Recalibration()
    """How the quarterly job decides."""
    approval: Approval = Approval()
    """Who may make a version the champion."""
    signals: Signals = Signals()
    """How the warnings of arrears models are judged."""
    projection: Projection = Projection()
    """The scenarios of `obligor project`."""
    provisions: Provisions | None = None
    """Makes `obligor project` go on to stages and expected credit losses."""
    seed: int = Field(default=0, ge=0, lt=2**31)
    """Seeds every random choice."""
    log_predictions: bool = False
    """Also store each test row's id, outcome and PD in MLflow."""
    dask: Annotated[int | str | None, AfterValidator(_cluster)] = None
    """Run on Dask: `local`, a number of local workers, or a scheduler's `tcp://HOST:PORT`."""

    @property
    def joined(self) -> list[Macro]:
        """Return the files joined to the portfolio: macro series, obligor files and accounts."""
        files = [*self.macro, *(file.replace(by=file.by or self.data.id) for file in self.join)]
        if self.accounts is None or not self.accounts.path:
            return files
        return [*files, self.accounts.by_obligor(self.data.id)]

    def own_horizon(self, spec: Specification) -> int | None:
        """Return a specification's horizon in months, where it differs from the study's."""
        return None if spec.horizon() == self.outcome.horizon_months else spec.horizon()

    def registered_name(self, spec: Specification) -> str:
        """Return a model's registered name, which keeps other events and horizons apart."""
        horizon = self.own_horizon(spec)
        return "-".join(filter(None, [self.name, spec.event(), f"{horizon}m" if horizon else ""]))

    @field_validator("validation")
    @classmethod
    def _five_folds_for_rates(cls, given: Validation, info: ValidationInfo) -> Validation:
        is_rate = "outcome" in info.data and info.data["outcome"].kind == "rate"
        return (
            given.replace(folds=5) if is_rate and "folds" not in given.model_fields_set else given
        )

    @field_validator("schedule")
    @classmethod
    def _none_for_ratings(cls, given: Schedule, info: ValidationInfo) -> Schedule:
        is_rating = "outcome" in info.data and info.data["outcome"].rating
        return given.replace(cron=None) if is_rating and not given.model_fields_set else given

    @model_validator(mode="after")
    def _suits_a_rating(self) -> Self:
        for key, used, why in (
            ("validation.by: time", self.validation.by == "time", "hold out whole obligors"),
            ("validation.criterion", self.validation.criterion != "auc", "are chosen by notches"),
            ("capital", self.capital, "have no default history"),
            ("scale.pass_tests", self.scale.pass_tests, "have no default history"),
            ("schedule.cron", self.schedule.cron, "have no defaults to recalibrate on"),
        ):
            if used and self.outcome.rating:
                raise ValueError(f"{key} does not apply to models of a rating, which {why}.")
        return self

    @field_validator("capital", mode="before")
    @classmethod
    def _not_a_switch(cls, given: Any) -> Any:
        if isinstance(given, bool):
            raise ValueError("write `capital: {}` for the defaults, or leave the key out.")
        return given

    @model_validator(mode="after")
    def _promotes_in_one_way(self) -> Self:
        if self.approval.second_person and self.recalibration.auto_promote:
            raise ValueError(
                "approval.second_person asks for a person, and recalibration.auto_promote does "
                "without one. Remove auto_promote."
            )
        return self

    @model_validator(mode="after")
    def _has_one_year_default_rates(self) -> Self:
        outcome = self.outcome
        if self.capital is None:
            return self
        horizons = {
            spec.horizon() or outcome.horizon_months for spec in self.specifications.values()
        }
        for unfit, why in (
            (outcome.kind == "rate", "a default rate has no obligors to grade. Remove capital"),
            (
                outcome.kind == "arrears",
                "outcome.days_past_due tells only the state at the year's end. Count every default "
                "within it by outcome.in_default, with a condition such as days > 90",
            ),
            (self.data.time is None, "the rows have no dates. Set data.time"),
            (outcome.gap_months, "outcome.gap_months leaves out the first months. Remove it"),
            (YEAR not in horizons, f"no specification has horizon_months: {YEAR}. Add one"),
        ):
            if unfit:
                raise ValueError(f"capital needs one-year default rates by grade, but {why}.")
        return self

    @model_validator(mode="after")
    def _suits_a_rate(self) -> Self:
        if self.outcome.kind != "rate":
            if self.split.windows:
                raise ValueError("split.windows needs a default rate as the outcome.")
            return self
        if self.data.time is None:
            raise ValueError("a default rate needs a time column: set data.time.")
        series, specs = self.outcome.is_series, self.specifications.values()
        for key, used in {
            "data.id": series and self.data.id,
            "data.weight": series and self.data.weight,
            "a specification's own horizon_months": series and any(map(self.own_horizon, specs)),
            "join": self.join,
            "subranges": self.subranges,
            "scale.pass_tests": self.scale.pass_tests,
            "macro.by": any(source.by for source in self.macro),
            "validation.criterion": self.validation.criterion != "auc",
            "validation.by: obligor": self.validation.by == "obligor",
        }.items():
            if used:
                raise ValueError(f"{key} does not apply to one series of default rates. Remove it.")
        return self

    @model_validator(mode="after")
    def _can_look_ahead(self) -> Self:
        for name, spec in self.specifications.items():
            if not isinstance(spec, FlagSpecification) or not spec.lifetime:
                continue
            key = f"specifications.{name}.lifetime"
            if not self.data.time or not (self.data.id or self.outcome.default_date):
                raise ValueError(f"{key} follows obligors over time: set data.id and data.time.")
            own = self.outcome.gap_months + (spec.horizon() or self.outcome.horizon_months)
            if spec.lifetime.months <= own:
                raise ValueError(
                    f"{key}.months must exceed the {own} months that the model itself looks "
                    f"ahead; found {spec.lifetime.months}."
                )
        return self

    @model_validator(mode="after")
    def _has_time_where_needed(self) -> Self:
        dated = {
            "split.test_from": self.split.test_from,
            "validation.by: time": self.validation.by == "time",
            "macro": self.macro,
            "join.time": any(file.time for file in self.join),
            "outcome.default_date": self.outcome.default_date,
            "outcome.final_period_of": self.outcome.final_period_of,
        }
        for name, spec in self.specifications.items():
            if (level := spec.calibration.level) in ("point_in_time", "long_run"):
                dated[f"specifications.{name}.calibration.level: {level}"] = True
        for key, used in dated.items():
            if used and self.data.time is None:
                raise ValueError(f"{key} needs a time column: set data.time.")
        return self

    @model_validator(mode="after")
    def _has_obligors_where_needed(self) -> Self:
        if self.outcome.final_period_of and self.data.id is None:
            raise ValueError("outcome.final_period_of needs an obligor column: set data.id.")
        if self.data.id is None and not all(file.by for file in self.join):
            raise ValueError("join needs a column to match on: set data.id, or join.by.")
        if self.data.carry_forward and not (self.outcome.in_default or self.outcome.default_date):
            raise ValueError("data.carry_forward needs outcome.in_default or outcome.default_date.")
        panel = {
            "outcome.days_past_due": self.outcome.days_past_due,
            "outcome.in_default": self.outcome.in_default,
            "data.carry_forward": self.data.carry_forward,
            "accounts": self.accounts,
        }
        for key, used in panel.items():
            if used and not (self.data.id and self.data.time):
                raise ValueError(f"{key} follows obligors over time: set data.id and data.time.")
        return self

    @model_validator(mode="after")
    def _has_fitting_specifications(self) -> Self:
        if len({name.casefold() for name in self.specifications}) < len(self.specifications):
            raise ValueError("specification names must differ by more than letter case.")
        if self.baseline is not None and self.baseline not in self.specifications:
            raise ValueError(
                f"baseline: there is no specification '{self.baseline}'. "
                + suggest(self.baseline, self.specifications)
            )
        for name, spec in self.specifications.items():
            if self.outcome.kind not in spec.outcomes:
                fitting = [m for m, s in schemas().items() if self.outcome.kind in s.outcomes]
                raise ValueError(
                    f"specifications.{name}: model '{spec.model}' cannot predict "
                    f"outcome.{self.outcome.definition}. {suggest('', fitting)}"
                )
        return self
