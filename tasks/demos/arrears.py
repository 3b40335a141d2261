"""Six panel models on a simulated quarterly credit register."""

from pathlib import Path

from ...models.simulation.register import simulate_register
from ..storage.spreadsheet import write_csv


def write(folder: Path) -> None:
    simulated = simulate_register()
    write_csv(simulated.arrears, folder / "simulated_register.csv")
    write_csv(simulated.accounts, folder / "simulated_accounts.csv")
