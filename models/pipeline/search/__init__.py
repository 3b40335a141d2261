"""Tuning settings with Optuna."""
