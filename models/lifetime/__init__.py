"""Lifetime PDs on top of a fitted model: their step, their exhibits and their sheet."""
