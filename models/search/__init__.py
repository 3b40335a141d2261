"""Tune settings on validation folds with Optuna."""
