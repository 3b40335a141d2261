"""Judging a model of the default rate."""
