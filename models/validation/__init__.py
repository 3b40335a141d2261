"""Measures and statistical tests of PDs, as pure functions of (outcome, PD, weight)."""
