"""The macro demo: models of a simulated monthly default rate, with scenarios to project."""

from pathlib import Path

from ...models.simulation.macro import simulate_rates
from ..storage.spreadsheet import write_csv


def write(folder: Path) -> None:
    simulated = simulate_rates()
    files = {
        "rates": simulated.rates,
        "monthly": simulated.monthly,
        "quarterly": simulated.quarterly,
    }
    for name, frame in (files | simulated.scenarios).items():
        write_csv(frame, folder / f"simulated_{name}.csv")
