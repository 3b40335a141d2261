"""Choosing the variables of a default-flag model."""
