"""Simulated portfolios with known parameters."""
