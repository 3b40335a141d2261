"""The provisions demo: two quarters of a simulated bank. It has rules in place of a study."""

from pathlib import Path

from ...models.simulation.bank import simulate_bank
from ..storage.spreadsheet import write_csv


def write(folder: Path) -> None:
    for quarter, (facilities, curves) in enumerate(simulate_bank(), start=1):
        write_csv(facilities, folder / f"simulated_facilities_q{quarter}.csv")
        write_csv(curves, folder / f"simulated_curves_q{quarter}.csv")
