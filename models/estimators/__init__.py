"""Numerics on arrays, and the public estimators."""
