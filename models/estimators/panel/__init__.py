"""Probit and tobit with random effects."""
