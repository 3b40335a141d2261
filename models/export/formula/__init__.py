"""The one description of a model's arithmetic, from raw columns to PD, which each format prints."""
