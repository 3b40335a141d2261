"""Simulated extracts with a known truth, the faults that spoil them, and the judge of a result."""
