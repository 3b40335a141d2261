"""The model families, by kind of outcome, each with its own exhibits."""
