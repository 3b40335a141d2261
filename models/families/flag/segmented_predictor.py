"""A stored model for each value of a feature, and a pooled one behind them."""

from dataclasses import replace

import numpy as np
import polars as pl

from ....conf.calibration import Points
from ...data.columns import where
from ...data.features.computing import Counts
from ...data.sample import Sample
from ...exhibits import Notice
from ...model.calibration import Adjustment, calibrated, slope_of
from ...model.model import AnyPredictor, Model
from ...model.predictor import Formula, Predictor, Sheet
from ...stored import Floats, Stored
from ...values.storage import as_text


class SegmentModel(Stored):
    """A model calibrated on its own rows: each segment is undersampled to its own degree."""

    predictor: AnyPredictor
    calibration: list[Adjustment]

    def predict(self, rows: pl.DataFrame, sample: Sample) -> Floats:
        return calibrated(self.predictor.predict(rows, sample), self.calibration, 0)

    def alone(self, model: Model) -> Model:
        """Return the model as it would be if this segment's part scored every row."""
        steps = [*self.calibration, *model.calibration]
        return model.model_copy(update={"predictor": self.predictor, "calibration": steps})


class SegmentedPredictor(Predictor):
    kind: str = "segmented"
    by: str
    segments: dict[str, SegmentModel]
    """By the value of `by` as text, with whole numbers written without decimals."""
    pooled: SegmentModel
    """The model for every other value, and for a missing one."""

    @property
    def looks_back(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return any(part.predictor.looks_back for part in (self.pooled, *self.segments.values()))

    @property
    def features(self) -> list[str]:
        parts = (self.pooled, *self.segments.values())
        return list(dict.fromkeys([*(n for p in parts for n in p.predictor.features), self.by]))

    def assign(self, rows: pl.DataFrame) -> list[tuple[str | None, SegmentModel, np.ndarray]]:
        """Return each part in use, with its value (None for the pooled one) and its rows' mask."""
        values = as_text(rows[self.by])
        own = [(v, part, values.eq_missing(v).to_numpy()) for v, part in self.segments.items()]
        rest = ~values.is_in(list(self.segments)).fill_null(False).to_numpy()
        return [entry for entry in (*own, (None, self.pooled, rest)) if entry[2].any()]

    def predict(self, rows: pl.DataFrame, sample: Sample) -> Floats:
        raw = np.empty(rows.height)
        for _, part, chosen in self.assign(rows):
            raw[chosen] = part.predict(where(rows, chosen), sample)
        return raw

    def contributions(self, rows: pl.DataFrame) -> dict[str, Floats] | None:
        joined: dict[str, Floats] = {name: np.zeros(rows.height) for name in self.features}
        for _, part, chosen in self.assign(rows):
            if not (own := part.predictor.contributions(where(rows, chosen))):
                return None
            for name, values in own.items():
                joined[name][chosen] = slope_of(part.calibration) * values
        return joined

    def formula(self, writer: Formula) -> str:
        def pd(part: SegmentModel) -> str:
            return writer.calibrated(part.predictor.formula(writer), part.calibration, 0)

        branches = {value: pd(part) for value, part in self.segments.items()}
        return writer.by_value(self.by, branches, pd(self.pooled))

    def sheets(self, steps: list[Adjustment], scaling: Points) -> dict[str, Sheet]:
        parts = {f"{self.by} = {value}": part for value, part in self.segments.items()}
        sheets: dict[str, Sheet] = {}
        for label, part in (parts | {f"any other {self.by}": self.pooled}).items():
            for title, own in part.predictor.sheets([*part.calibration, *steps], scaling).items():
                sheets.setdefault(title, []).extend([Notice(f"Segment: {label}"), *own])
        return sheets

    def replaced_in(self, sample: Sample) -> Counts:
        rows = sample.rows
        counts: Counts = {}
        for value, part, chosen in self.assign(rows):
            if value is None:
                counts[self.by, "segment without a model: scored unsegmented"] = int(chosen.sum())
            own = replace(sample, rows=where(rows, chosen))
            for key, count in part.predictor.replaced_in(own).items():
                counts[key] = counts.get(key, 0) + count
        return counts
