"""Hand a model to people who do not run Python."""
