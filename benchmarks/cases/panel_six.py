"""All six panel models with random effects: from the register's rows to graded models."""

from collections.abc import Iterator
from datetime import date

from obligor.models.model.family import family_of
from obligor.models.model.splitting import training_as_of
from obligor.models.pipeline.fitting import fit

from ..measuring import Finding, measure
from ..registers import STUDY, register, sample_of


def run(scale: float) -> Iterator[Finding]:
    simulated = register(scale)

    def fit_all() -> list[tuple[int, int]]:
        sample, sizes = sample_of(simulated), []
        for name, spec in STUDY.specifications.items():
            own = family_of(spec).reshape(spec, sample)
            found = fit(name, spec, training_as_of(own, STUDY, date.max))
            assert found.model.converged, f"{name} did not converge"
            sizes.append((found.train.rows.height, len(found.model.predictor.coefficients)))
        return sizes

    measured = measure(fit_all)
    rows, columns = zip(*measured.result, strict=True)
    what = f"Six panel models, {max(rows):,} rows, {min(columns)} to {max(columns)} columns"
    yield Finding(what, measured.seconds, "s", at_most=120)
    yield Finding("Their peak memory", measured.gigabytes, "GB", at_most=4)
