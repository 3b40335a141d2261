"""A fitted model: the one JSON document from which every PD is computed."""

import json
import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Annotated, Any, Literal, Self

import numpy as np
import polars as pl
from pydantic import BeforeValidator, SerializeAsAny, ValidationError

from ...conf.calibration import Level, Points
from ...conf.errors import InputError, RunError
from ...conf.section import explain
from ..data.features.computing import Counts
from ..data.features.inputs import Inputs
from ..data.joined.macro import MacroTable
from ..data.outcomes.states import ACTION, UNRATED, of_actions, only_rated
from ..data.periods.frames import periods_as_text, periods_in_frame
from ..data.periods.reading import Fitted
from ..data.sample import Sample, sample_to_score
from ..estimators.binning.plots import woe_plots
from ..exhibits import Notice
from ..notebook import exhibit_html, page
from ..stored import Floats, Stored
from ..values.storage import as_frame
from .calibration import CENTRAL_TENDENCY, EDGE, Adjustment, calibrated
from .capital import COLUMNS, CapitalChain
from .checksum import KEY, with_checksum
from .lifetime import Curves, Lifetime
from .predictor import Predictor
from .reference import Reference
from .registry import predictor_class
from .scale import MasterScale
from .scope import Scope
from .stance import Stance
from .unmatched import Unmatched, bins_in, with_binned_categories

FORMAT = 3


def _of_its_kind(given: Any) -> Any:
    if isinstance(given, dict):
        return predictor_class(str(given.get("kind"))).model_validate(given)
    return given


AnyPredictor = Annotated[SerializeAsAny[Predictor], BeforeValidator(_of_its_kind)]


class Model(Stored):
    format: Literal[3] = FORMAT
    study: str
    specification: str
    family: str
    simulated: bool
    """Whether it was fitted to simulated data."""
    horizon_months: int
    gap_months: int = 0
    """The horizon starts this long after a row, for obligors that get that far."""
    philosophy: Literal["pit", "ttc"] | None = None
    population: list[str] = []
    """The conditions that its training rows met. `score` counts the rows that do not."""
    scope: Scope = Scope()
    as_of: date | None
    """No outcome after this date was used."""
    converged: bool
    inputs: Inputs
    predictor: AnyPredictor
    calibration: list[Adjustment]
    level: Level = "pooled"
    """The default rate that the fit set the mean PD to; see `calibration.level`."""
    level_periods: dict[date, float] = {}
    """The last days of the periods whose rows set that level, each with its share in it."""
    stance: Stance = Stance()
    """Whether its PDs are point in time or long run."""
    scale: MasterScale
    points: Points
    cutoff: float | None
    """The PD from which an obligor is flagged: Youden's, chosen on the training rows."""
    reference: Reference | None = None
    """What monitoring compares with. No PD depends on it."""
    lifetime: Lifetime | None = None
    """The hazards of later horizons."""
    capital: CapitalChain | None = None
    """The long-run and capital PDs of its grades."""

    def check(self) -> None:
        if self.capital and len(self.capital.capital_pd) != len(self.scale.grades):
            raise ValueError("capital needs a PD for each grade of the scale")
        if not (lifetime := self.lifetime):
            return
        equations = filter(None, [lifetime.defaults, lifetime.exits])
        if {effect.name for e in equations for effect in e.features} - set(self.inputs.features):
            raise ValueError("lifetime reads a feature that the inputs do not define")
        if lifetime.calibrated_by > len(self.calibration):
            raise ValueError("lifetime was fitted after calibration steps that are not there")

    @property
    def months_ahead(self) -> list[int]:
        """Return the month in which each step of the model's curves ends."""
        steps = range(1, self.lifetime.steps + 1) if self.lifetime else [1]
        return [self.gap_months + step * self.horizon_months for step in steps]

    @property
    def lifetime_columns(self) -> list[str]:
        return [f"cumulative_pd_{months}m" for months in self.months_ahead] if self.lifetime else []

    @property
    def capital_columns(self) -> list[str]:
        return list(COLUMNS) if self.capital else []

    @property
    def shadow_columns(self) -> list[str]:
        return ["shadow_grade"] if self.predictor.kind == "shadow" else []

    @property
    def caveats(self) -> list[str]:
        """Return the warnings that every user of the model's PDs must be given."""
        said = ["This model was fitted to simulated data."] if self.simulated else []
        return said if self.converged else [*said, "Warning: this model's fit did not converge."]

    def _raw(self, rows: pl.DataFrame, sample: Sample) -> Floats:
        raw = self.predictor.predict(rows, sample)
        if undefined := int(np.isnan(raw).sum()):
            raise RunError(f"The model gives no PD for {undefined:,} rows.")
        return raw

    def pd(self, rows: pl.DataFrame, sample: Sample) -> Floats:
        """Return the PDs of some of a sample's rows."""
        pd = calibrated(self._raw(rows, sample), self.calibration, self.scale.floor)
        return np.where(self.predictor.in_default(rows), 1 - EDGE, pd)

    def curves(self, rows: pl.DataFrame, sample: Sample) -> Curves:
        """Return the hazards of some of a sample's rows. The first, or only, one is `pd`."""
        if not self.lifetime:
            return Curves(self.pd(rows, sample)[:, None], np.zeros((rows.height, 1)))
        raw = self._raw(rows, sample)
        return self.lifetime.curves(raw, rows, self.calibration, self.scale.floor)

    def replaced(self, sample: Sample) -> Counts:
        """Count the values of the features that are undefined, capped, imputed or unseen."""
        own = {key: n for key, n in sample.counts.items() if key[0] in self.inputs.features}
        if UNRATED in sample.rows.columns:
            sample = replace(sample, rows=sample.rows.filter(~pl.col(UNRATED)))
        return own | self.predictor.replaced_in(sample)

    def score(
        self, data: Any, macro: Sequence[MacroTable] = (), *, lifetime: bool = False
    ) -> pl.DataFrame:
        """Return a PD and a grade for each row of a frame, in the frame's order.

        Periods are read as in the model's own data. Categories that the model does not know are
        named in a warning of the logger `obligor`.

        Args:
            data: A pandas or polars frame with every column that the model reads. Any macro series
                must be joined to it and lagged already.
            macro: The tables that obligor's own commands join to the frame. Leave it out.
            lifetime: Whether to add a column such as `cumulative_pd_24m` for each step of the
                model's lifetime curves.

        Returns:
            A polars frame of the id, the time, `pd` and `grade`. A model with `capital` adds
            `long_run_pd` and `capital_pd`, and a model of a rating adds `shadow_grade`.
        """
        time = self.inputs.time
        if not isinstance(data, pl.DataFrame):
            data = as_frame(periods_as_text(data, time), self.inputs.names)
        fitted: Fitted = self.inputs.spelling, self.inputs.frequency
        dates = self.inputs.default_dates
        periods = [name for name in data.columns if name == time]
        periods += dates.held_by(data) if dates else []
        dated = data.with_columns(
            periods_in_frame(data[n], fitted, self.inputs.missing) for n in periods
        )
        if self.inputs.carry_forward and self.inputs.looks_back and ACTION not in data.columns:
            # An action alone can be scored as it stands, but its lags lie in the periods between.
            by_period = self.inputs.by_period(dated)
            if ACTION in by_period.columns:
                scores = self.score(by_period, macro, lifetime=lifetime)
                return of_actions(scores, by_period, data)
        sample = sample_to_score(dated, self.inputs, macro)
        unmatched = Unmatched(self.inputs, self.predictor)
        unmatched.add(data, sample)
        for note in unmatched.notes():
            logging.getLogger("obligor").warning(note)
        scores = self.scores(data, sample)
        if not lifetime:
            return scores
        if not self.lifetime:
            raise InputError("The model has no lifetime PDs. Add lifetime to its specification.")
        cumulative = self.curves(sample.rows, sample).cumulative
        later = pl.DataFrame(cumulative, self.lifetime_columns, orient="row")
        return scores.hstack(only_rated(later, sample.rows))

    def scores(self, table: pl.DataFrame, sample: Sample) -> pl.DataFrame:
        """Return what `score` does, for a table whose sample is already built."""
        lacking = self.predictor.lacks_inputs(sample.rows, sample)
        # With no row to score, `predict` says what is lacking.
        partial = lacking.any() and not lacking.all()
        pd = self.pd(sample.rows.filter(~lacking) if partial else sample.rows, sample)
        scores = pl.DataFrame([pl.Series("pd", pd), self.scale.grade(pd)])
        if self.shadow_columns:
            _, grades = self.predictor.shadow_grades(sample.rows)
            scores = scores.with_columns(shadow_grade=grades)
        if self.capital:
            scores = scores.hstack(self.capital.columns(self.scale.position(pd)))
        if partial:
            position = pl.Series(np.cumsum(~lacking) - 1).set(pl.Series(lacking), None)
            scores = scores.select(pl.all().gather(position))
        scores = only_rated(scores, sample.rows)
        keys = [table[n] for n in (self.inputs.id, self.inputs.time) if n and n in table.columns]
        return pl.DataFrame([*keys, *scores])

    def _repr_html_(self) -> str:
        """Return HTML for a notebook: the weights of evidence, and the workbook's tables."""
        sheets = self.predictor.sheets(self.calibration, self.points).values()
        about = f"A {self.family} model of the PD within {self.horizon_months} months."
        opening = exhibit_html(Notice(" ".join([about, *self.caveats])))
        tables = (exhibit_html(exhibit) for sheet in sheets for exhibit in sheet)
        plots = woe_plots(list(bins_in(self.predictor)))
        return page(f"{self.study}: {self.specification}", [opening, *plots, *tables])

    def to_json(self) -> str:
        return with_checksum(self.model_dump_json(indent=1))

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Read a model of any format. A caller with a file must also call `checksum.verify`."""
        try:
            document = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"This is not a whole JSON file: {error}.") from None
        version = document.get("format") if isinstance(document, dict) else None
        if not isinstance(version, int):
            raise InputError("This is not an obligor model: it has no format number.")
        if version > FORMAT:
            raise InputError(
                f"This model has format {version}, and this release reads up to format {FORMAT}. "
                "Upgrade obligor."
            )
        document.pop(KEY, None)
        try:
            # Each format only adds fields, whose defaults are what the earlier ones meant.
            model = cls.model_validate(document | ({"format": FORMAT} if version >= 1 else {}))
        except ValidationError as error:
            raise InputError(f"The model file is damaged. {explain(error)}") from None
        inputs = with_binned_categories(model.inputs, model.predictor)
        stance = model.stance if "stance" in document else _stance_before_format_3(model)
        return model.model_copy(update={"inputs": inputs, "stance": stance})


def _stance_before_format_3(model: Model) -> Stance:
    """Return the stance of an earlier file, which marks an anchor only by a step's purpose."""
    anchored = any(step.purpose.startswith(CENTRAL_TENDENCY) for step in model.calibration)
    return Stance.of(model.level, model.philosophy, anchored=anchored)
