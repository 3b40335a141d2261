"""Apply a model to a file: PDs at its own horizon, and forecasts for later ones."""
