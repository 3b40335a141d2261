"""The default demo: scorecards on a simulated corporate panel."""

from pathlib import Path

from ...models.simulation.corporate import simulate_portfolio
from ..storage.spreadsheet import write_csv


def write(folder: Path) -> None:
    simulated = simulate_portfolio()
    write_csv(simulated.firms, folder / "simulated_firms.csv")
    write_csv(simulated.macro, folder / "simulated_macro.csv")
