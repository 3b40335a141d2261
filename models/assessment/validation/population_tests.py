"""The half of the validation suite that needs no outcome: stability and migration."""

from dataclasses import replace

import numpy as np
import polars as pl
from scipy import special

from ....conf.thresholds import Thresholds
from ...data.columns import ID, OBLIGOR, PERIOD, WEIGHT, Y, numbers, where
from ...data.periods.calendar import MONTHS, period_label
from ...exhibits import Axis, Chart, Exhibit, Notice, Panel, Series, Table
from ...model.reference import Reference
from ...statistics.grades import concentration, concentration_test
from ...statistics.migration import Migration
from ...statistics.power import GrossError, reversal_p_value
from ...statistics.stability import Distribution, psi_test
from ...statistics.traffic_lights import StatisticalTest, table_of_tests
from ...stored import Floats
from .book import GRADE, SCORE, Book, Findings

_NOTABLE_DRIFT = 0.25
"""In notches. A season or a cycle that moves everyone also fails the migration z-tests."""


def _psi(
    name: str,
    before: Distribution,
    values: pl.Series,
    weight: Floats,
    limits: Thresholds,
    *,
    cyclical: bool,
) -> StatisticalTest:
    """Test stability by PSI. `cyclical` values are meant to move, so only missing ones fail."""
    now = before.count(values, weight)
    test = psi_test(name, np.array(before.counts), now, limits)
    missing, then = now[-1] / now.sum(), before.counts[-1] / sum(before.counts)
    if test.failed and abs(missing - then) >= 0.05:
        note = f"{missing:.0%} missing, against {then:.0%} at development"
        return StatisticalTest(name, test.statistic, test.p_value, test.status, note)
    if test.failed and cyclical:
        return replace(test.for_information(), reason="it is meant to move with the cycle")
    if test.status == "amber" and (test.statistic or 0) <= before.usual_psi:
        note = f"periods of the development reached {before.usual_psi:.2f}"
        return replace(test, status="green", reason=note)
    return test


def _range_tests(rows: pl.DataFrame, reference: Reference) -> list[StatisticalTest]:
    """Test whether each macro input lies within the range that the model was fitted on."""
    tests = []
    for name, (low, high) in reference.ranges.items():
        label, values = f"Range of {name}", numbers(rows, name)
        if np.isnan(values).any():
            tests.append(StatisticalTest(label, None, None, "red", "its latest value is missing"))
            continue
        furthest = float(values[np.argmax(abs(values - (low + high) / 2))])
        status = "green" if low <= furthest <= high else "amber"
        note = f"{low:.4g} to {high:.4g} at development"
        tests.append(StatisticalTest(label, furthest, None, status, note))
    return tests


def stability_findings(book: Book, reference: Reference, limits: Thresholds) -> Findings:
    rows = book.newest
    weight = numbers(rows, WEIGHT)
    now = np.bincount(rows[GRADE], weight, len(book.grades)).astype(float)
    before, name = np.array(reference.grades), "PSI of the score"
    score = (
        _psi(name, reference.score, rows[SCORE], weight, limits, cyclical=bool(reference.cyclical))
        if reference.score
        else StatisticalTest.skipped(name, "the development scores are not known")
    )
    herfindahl = concentration(now, limits)
    tests = [score, herfindahl, concentration_test(now, before, limits)]
    inputs = [
        _psi(f"PSI of {n}", d, rows[n], weight, limits, cyclical=n in reference.cyclical)
        for n, d in reference.inputs.items()
    ]
    inputs += _range_tests(rows, reference)
    shares = [
        Series("bars", book.grades, counts / counts.sum(), label)
        for label, counts in (("Development", before), ("Newest rows", now))
        if counts.sum()
    ]
    exhibits: list[Exhibit] = [
        Notice(
            f"Stability is measured on the rows of {book.span(rows)}, with or without an outcome."
        ),
        Chart("Share of each grade", [Panel(shares, Axis("Grade"), Axis("Share", percent=True))]),
    ]
    if inputs:
        note = f"A PSI is amber from {limits.amber_psi:g} and red from {limits.red_psi:g}."
        exhibits.append(table_of_tests("Stability of the inputs", inputs, note))
    figures = {"psi": score.statistic, "herfindahl": herfindahl.statistic}
    metrics = {key: value for key, value in figures.items() if value is not None}
    return Findings(tests, [], inputs, metrics, {"Stability": exhibits})


def _compared_moves(migration: Migration) -> Floats:
    """Return the obligors in each cell and in the neighbour that it is tested against."""
    start, end = np.indices(migration.moves.shape)
    return migration.moves + migration.moves[start, end + np.sign(start - end)]


def _move_tests(
    migration: Migration, grades: list[str], limits: Thresholds
) -> list[StatisticalTest]:
    z, p_values = migration.z.tolist(), migration.p_values.tolist()
    compared = _compared_moves(migration).tolist()
    return [
        StatisticalTest.of(
            f"Move from {grades[i]} to {grades[j]}", z[i][j], p_values[i][j], limits
        ).with_power(GrossError.GROUPS, reversal_p_value(compared[i][j]), limits.amber_p)
        for i, j in np.argwhere(~np.isnan(z))
    ]


def _summary(name: str, migration: Migration, limits: Thresholds) -> StatisticalTest:
    """Test the least likely move that neither the grades' sizes nor a common drift explain."""
    tested = ~np.isnan(migration.z)
    if not tested.any():
        return StatisticalTest.skipped(name, "no obligor changed its grade")
    count, z = int(tested.sum()), migration.z[tested & ~migration.explained_by_size]
    note = f"the smallest p of {count} moves (Bonferroni), leaving out those into a larger grade"
    test = StatisticalTest(name, None, 1.0, "green", note)
    if len(z):
        test = StatisticalTest.of(name, z.min(), special.ndtr(z.min()), limits, note)
        test = test.bonferroni(count, limits)
    gross = count * reversal_p_value(_compared_moves(migration)[tested].max())
    test = test.with_power(GrossError.GROUPS, gross, limits.amber_p)
    if test.failed and abs(drift := migration.drift) >= _NOTABLE_DRIFT:
        way = "down" if drift > 0 else "up"
        note = f"the whole portfolio moved {way}, by {abs(drift):.1f} grades on average"
        return replace(test.for_information(), reason=note)
    return test


def migration_findings(book: Book, limits: Thresholds) -> Findings:
    """Test the latest moves between grades over a year, or over the horizon if that is shorter."""
    name = "Migration z-tests"
    if not book.has_time or ID not in book.rows.columns:
        return Findings([StatisticalTest.skipped(name, "they need an obligor and a time column")])
    step = max(min(book.horizon, 12) // MONTHS[book.frequency], 1)
    last = book.rows.select(pl.max(PERIOD)).item()
    first, end = (period_label(period, book.frequency) for period in (last - step, last))
    rows = where(book.rows, pl.col(PERIOD).is_in([last - step, last]))
    within = book.horizon <= step * MONTHS[book.frequency]
    migration = Migration.of(
        *(rows[column].to_numpy() for column in (OBLIGOR, PERIOD, GRADE)),  # pyright: ignore[reportArgumentType]
        size=len(book.grades),
        step=step,
        defaulted=numbers(rows, Y) == 1 if within else None,
        weight=numbers(rows, WEIGHT),
    )
    if not migration.moves.any():
        return Findings(
            [StatisticalTest.skipped(name, f"no obligor is rated in both {first} and {end}")]
        )
    tests = _move_tests(migration, book.grades, limits)
    summary = _summary(name, migration, limits)
    down, up = migration.bandwidth
    metrics = {"bandwidth_downgrades": down, "bandwidth_upgrades": up}
    if migration.mobility is not None:
        metrics["mobility"] = migration.mobility
    figures = {
        "Weighted bandwidth of downgrades": down,
        "Weighted bandwidth of upgrades": up,
        "SVD mobility": migration.mobility,
    }
    note = (
        "Bandwidth is the notches moved over the most that could have been. Mobility is among "
        "performing obligors: its matrix holds neither default nor exit."
    )
    cells = table_of_tests("Migration z-tests", tests).frame.drop("Note")
    how = "A small p says that a move is more common than the shorter move beside it."
    exhibits: list[Exhibit] = [
        migration.table(book.grades, f"Migration from {first} to {end}"),
        Table("Size of the moves", pl.DataFrame([figures]), note, dict.fromkeys(figures, ".3f")),
        Table(name, cells, how, folded=True),
    ]
    if not within:
        text = "The horizon is longer than this move, so defaults are counted with those who left."
        exhibits.insert(0, Notice(text))
    return Findings([summary], tests, [], metrics, {"Migration": exhibits})
