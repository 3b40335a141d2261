"""Prefect flows, and the commands that start them. The functions named here are public."""

from .entries import backtest, develop, project, recalibrate

__all__ = ["backtest", "develop", "project", "recalibrate"]
