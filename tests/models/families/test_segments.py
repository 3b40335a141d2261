"""`segment_by`: each segment's own model, the fall-back, and the comparison with no segments."""

import numpy as np
import polars as pl
import pytest
from scipy import special
from sklearn.metrics import f1_score, roc_auc_score

from obligor.conf.errors import InputError
from obligor.models.assessment.performance import assess
from obligor.models.model.model import Model
from tests.studies import fit_first, study_of


def simulate(count=6000):
    """`x` raises the PD in sector 1 and lowers it in sector 2. Sector 3 is tiny."""
    random = np.random.default_rng(4)
    sector, x = random.choice([1, 2, 3], count, p=[0.5, 0.49, 0.01]), random.normal(size=count)
    pd = special.expit(np.where(sector == 2, -3.2 - x, -1.8 + 1.2 * x))
    keys = {"firm": np.arange(count) // 12, "year": 2010 + np.arange(count) % 12}
    flags = (random.random(count) < pd) * 1
    return pl.DataFrame(keys | {"sector": sector, "x": x, "defaulted": flags})


FIRMS = simulate()


def fitted(firms=FIRMS, **spec):
    study = study_of({"model": "logit"} | spec, features=["x"], scale={"floor": 0})
    return *fit_first(firms, study), study.specifications["only"]


def pds(model, rows):
    return model.score(rows)["pd"].to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize("calibration", ["prior", "bins"])
def test_a_segment_is_scored_as_by_a_model_of_its_rows_alone(calibration):
    spec = {"undersampling": {"ratio": 2}, "calibration": calibration}
    model = Model.from_json(fitted(segment_by="sector", **spec)[0].model.to_json())
    for sector in (1, 2):
        own = FIRMS.filter(pl.col("sector") == sector)
        assert pds(model, own) == pytest.approx(pds(fitted(own, **spec)[0].model, own), rel=1e-9)
        assert pds(model, own).mean() == pytest.approx(own["defaulted"].mean(), rel=0.15)


def test_small_unseen_and_missing_segments_fall_back_and_say_so():
    fit = fitted(segment_by="sector")[0]
    rows = pl.DataFrame({"sector": [3, 99, None], "x": [0.5, 1.0, -1.0]})
    assert pds(fit.model, rows) == pytest.approx(pds(fitted()[0].model, rows))
    (notice,) = fit.estimate.notices
    assert notice.level == "amber"
    assert notice.text.startswith("The segment sector = 3 uses the unsegmented model")


def test_a_score_depends_on_neither_the_batch_nor_the_type_of_the_code():
    model, rows = fitted(segment_by="sector")[0].model, FIRMS.head(12)
    singly = [pds(model, row)[0] for row in rows.cast({"sector": pl.Float64}).iter_slices(1)]
    assert singly == pds(model, rows).tolist()


def test_a_central_tendency_is_the_portfolios_not_each_segments():
    train = fitted(segment_by="sector", calibration={"central_tendency": 0.03})[0].train
    first, second = (train.pd[train.rows["sector"].to_numpy() == k].mean() for k in (1, 2))
    assert train.pd.mean() == pytest.approx(0.03)
    assert first > 2 * second


def test_segments_are_judged_beside_the_unsegmented_model():
    fit, holdout, spec = fitted(segment_by="sector")
    tables = {getattr(e, "title", ""): e for e in assess(spec, fit, None, holdout).exhibits}
    found = {row["Segment"]: row for row in tables["Segments on the test rows"].frame.to_dicts()}
    rows = FIRMS.filter(pl.col("year") >= 2020, pl.col("sector") == 2)
    for column, model in (("AUC", fit.model), ("Unsegmented AUC", fitted()[0].model)):
        expected = roc_auc_score(rows["defaulted"], pds(model, rows))
        assert found["sector = 2"][column] == pytest.approx(expected)
    assert found["All rows"]["p-value"] < 0.01
    own = tables["Classification by segment"].frame.filter(Segment="sector = 2")
    flagged = np.asarray(pds(fit.model, rows)) >= fit.model.cutoff
    assert own["F1"].item() == pytest.approx(f1_score(rows["defaulted"], flagged))
    folds = tables["Segments on the validation folds"].frame.row(-1, named=True)
    assert folds["AUC"] > folds["Unsegmented AUC"] + 0.05


def test_a_continuous_column_is_refused():
    with pytest.raises(InputError, match="at most 100 segments"):
        fitted(segment_by="x")
