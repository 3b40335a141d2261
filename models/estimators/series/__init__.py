"""Regression, smoothing and search on short time series."""
