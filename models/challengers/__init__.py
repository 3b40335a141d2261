"""Splines and boosted trees: how they are fitted, and their form in a model file."""
