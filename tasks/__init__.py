"""Prefect tasks, and everything that reads or writes."""
